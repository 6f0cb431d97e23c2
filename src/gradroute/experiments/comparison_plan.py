"""The runs of a comparison or a sweep, on common random numbers, and the rows that they give."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gradroute.control.conditions import Conditions
from gradroute.estimators.registry import ESTIMATORS, estimator_name
from gradroute.experiments.advice import advise
from gradroute.experiments.grid import Point
from gradroute.experiments.jobs import Job
from gradroute.experiments.plans import ResumablePlan
from gradroute.experiments.simulation import run
from gradroute.experiments.statistics import paired_differences, summarise_runs
from gradroute.formats.writing import plain_data
from gradroute.model import limits
from gradroute.model.errors import InputError, unknown
from gradroute.policies.registry import policy_name
from gradroute.results import run_store, storage
from gradroute.results.types import Comparison, Row, RunResult
from gradroute.scenario.code import plugin_fingerprint
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.storing import fingerprint, inputs_fingerprint
from gradroute.user_code.choices import distinctly_labelled, label_of, unlabelled
from gradroute.user_code.fingerprint import Fingerprint

MAIN_POLICIES = (
    "second-derivative", "gallager", "gradient-projection", "marginal-arpa",
    "shortest-path", "ecmp", "ospf", "optimal",
)  # fmt: skip

Choices = Sequence[Any] | Mapping[str, Any]


@dataclass(frozen=True)
class Cell:
    """One row to be: a policy and an estimator at a point of the grid."""

    point: int
    labels: Row
    jobs: list[Job]
    code: Fingerprint


class Plan(ResumablePlan[Comparison]):
    """Every run of a comparison or sweep, each with a key that identifies its inputs."""

    def __init__(
        self,
        points: list[Point],
        policies: Choices | None,
        estimators: Choices | None,
        replications: int,
        baseline: Any,
    ) -> None:
        scenario, self._varied = points[0][1], list(points[0][0])
        kind = "sweep" if self._varied else "compare"
        for key, given in [("routing.policy", policies), ("routing.estimator", estimators)]:
            if given and key in self._varied:
                raise InputError(f"{key} is varied and also given as a list; choose one")
        policies = policies or (None if self._varied else MAIN_POLICIES)
        policies, estimators = (
            distinctly_labelled(each or [None]) for each in (policies, estimators)
        )
        if not 1 <= replications <= limits.RUNS / (len(points) * len(policies) * len(estimators)):
            raise InputError(f"replications must be at least 1, and runs at most {limits.RUNS:,}")
        self._cells = [
            _cell(number, values, contender, replications)
            for number, (values, each) in enumerate(points)
            for contender in each.contenders(policies, estimators)
        ]
        self._baseline = _baseline_label(baseline, policies, self._cells)
        self._replications = replications
        # Policies, replications and grid values may be added to a folder; the scenario is fixed.
        identities = [
            storage.identity_of(kind, inputs_fingerprint(each), self._varied) for _, each in points
        ]
        jobs = (job for cell in self._cells for job in cell.jobs)
        super().__init__(kind, scenario, jobs, identities)
        conditions = Conditions.initial(scenario)
        if not self._varied:
            conditions.require_feasible()
        self.warnings = [str(note) for note in advise(scenario, conditions)]

    def _store(self, folder: Path, key: str, outcome: RunResult) -> None:
        run_store.store_run(folder, key, outcome)

    def _stored(self, folder: Path, key: str) -> RunResult | None:
        return run_store.stored_run(folder, key)

    def _not_reused(self, folder: Path) -> list[str]:
        return [
            f"The stored runs of {_method(cell)} were not reused: there is no telling whether "
            f"what it gets through {cell.code.uncacheable} has changed."
            for cell in self._cells
            if cell.code.uncacheable and run_store.run_path(folder, cell.jobs[0].key).exists()
        ]

    def _shared_state(self) -> list[str]:
        return [
            f"Running {_method(cell)} changed a class attribute, a global or a global random "
            "generator that it uses, so one run may have affected the next. Keep state on self."
            for cell in self._cells
            if plugin_fingerprint(cell.jobs[0].scenario) != cell.code
        ]

    def _assemble(self, outcomes: dict[str, Any], heading: Row, cautions: list[str]) -> Comparison:
        rows, runs = [], []
        for cell in self._cells:
            own = {job.key: outcomes[job.key] for job in cell.jobs}
            done = {key: run for key, run in own.items() if isinstance(run, RunResult)}
            errors = [error for error in own.values() if isinstance(error, str)]
            runs.append(list(done.values()))
            rows.append(cell.labels | summarise_runs(runs[-1], errors) | {"runs": list(done)})
        self._add_differences(rows, runs)
        summaries = [run.summary for each in runs for run in each]
        warnings = [text for each in summaries for text in each["warnings"]]
        assumed = [text for each in summaries for text in each["assumptions"]]
        noted = {str(note) for cell in self._cells for note in cell.jobs[0].scenario.notes}
        by_policies = dict.fromkeys(text for text in assumed if text not in noted)
        summary = heading | {
            "varied": self._varied,
            "replications": self._replications,
            "assumptions": [*map(str, self.scenario.notes), *by_policies],
            "warnings": list(dict.fromkeys([*warnings, *cautions])),
            "rows": rows,
        }
        return Comparison(plain_data(summary), runs)

    def _add_differences(self, rows: list[Row], runs: list[list[RunResult]]) -> None:
        """Set each row against the baseline at its own point of the grid."""
        for _, group in itertools.groupby(range(len(rows)), lambda index: self._cells[index].point):
            indices = list(group)
            base = min(indices, key=lambda index: self._unfit_as_baseline(rows[index]))
            names = {f"baseline_{key}": rows[base][key] for key in ("policy", "estimator")}
            for index in indices:
                rows[index] |= paired_differences(runs[index], runs[base]) | names

    def _unfit_as_baseline(self, row: Row) -> tuple[bool, ...]:
        named = self._baseline is None or row["policy"] == self._baseline
        return not named, row["status"] != "stable", row["policy"] != "shortest-path"


def _baseline_label(baseline: Any, policies: list[Any], cells: list[Cell]) -> str | None:
    if baseline is None:
        return None
    if not isinstance(baseline, str):
        baseline = label_of(next((e for e in policies if unlabelled(e) is baseline), baseline))
    names = list(dict.fromkeys(cell.labels["policy"] for cell in cells))
    if baseline not in names:
        raise unknown("baseline", baseline, names)
    return baseline


def _method(cell: Cell) -> str:
    policy, estimator = cell.labels["policy"], cell.labels["estimator"]
    return policy if estimator in ESTIMATORS else f"{policy} with {estimator}"


def _light_run(scenario: Scenario, keep_detail: bool) -> RunResult:
    return run(scenario).lightened(keep_detail=keep_detail)


def _cell(point: int, values: Row, scenario: Scenario, replications: int) -> Cell:
    routing, first_seed = scenario.settings.routing, scenario.settings.run.seed
    names = {"policy": policy_name(routing.policy), "estimator": estimator_name(routing.estimator)}
    inputs, code = fingerprint(scenario), plugin_fingerprint(scenario)
    if code.uncacheable:  # two values of an option may then have one fingerprint
        inputs += repr(values)
    jobs = [
        Job(
            storage.identity_of(inputs, number),
            scenario.choosing(seed=first_seed + number),
            partial(_light_run, keep_detail=not number),
        )
        for number in range(replications)
    ]
    return Cell(point, values | names, jobs, code)
