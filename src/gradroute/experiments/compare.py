"""Comparisons and sweeps: many runs on common random numbers, stored as they finish."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gradroute._util import limits
from gradroute._util.errors import InputError, unknown
from gradroute._util.notes import Note, note_fields, notes_in
from gradroute.estimators.registry import ESTIMATORS, estimator_name
from gradroute.execution.jobs import Job
from gradroute.execution.plans import ResumablePlan
from gradroute.experiments.statistics import paired_differences, summarise_runs
from gradroute.io.toml_file import tidy_key
from gradroute.io.writing import json_text, plain_data
from gradroute.model.network import Network
from gradroute.plugins.choices import distinctly_labelled, label_of, unlabelled
from gradroute.policies.registry import policy_name
from gradroute.results import run_store, saving
from gradroute.results.types import Comparison, Row, RunResult
from gradroute.scenario.conditions import Conditions
from gradroute.scenario.loading import load_scenario
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.storing import fingerprint, inputs_fingerprint, plugin_fingerprint
from gradroute.simulation.advice import advise
from gradroute.simulation.api import ScenarioLike, as_scenario, run

Point = tuple[Row, Scenario]
"""The values of the varied keys, and the scenario that they give."""


def grid_points(
    source: str | os.PathLike[str] | Network,
    vary: Mapping[str, Sequence[Any]],
    settings: Mapping[str, Any] | None = None,
    demand: Any = None,
) -> list[Point]:
    """Every combination of the values in `vary`, with the last key changing fastest."""
    if not vary or not all(map(_is_list_of_values, vary.values())):
        raise InputError("a sweep needs at least one key, each with a list of values")
    if math.prod(map(len, vary.values())) > limits.RUNS:
        raise InputError(f"the grid has more than the limit of {limits.RUNS:,} points")
    keys = [key if ".options." in key else tidy_key(key) for key in vary]
    axes = [_axis(key, values) for key, values in zip(keys, vary.values(), strict=True)]
    points = []
    for pairs in itertools.product(*axes):
        shown, given = (dict(zip(keys, each, strict=True)) for each in zip(*pairs, strict=True))
        points.append((shown, load_scenario(source, {**(settings or {}), **given}, demand=demand)))
    return points


def _is_list_of_values(given: object) -> bool:
    return isinstance(given, Sized) and not isinstance(given, str) and len(given) > 0


def _axis(key: str, values: Sequence[Any]) -> list[tuple[Any, Any]]:
    """Each value of a varied key, as (what a row shows, what the scenario gets)."""
    if key in ("routing.policy", "routing.estimator", "optimum.model"):
        return [(label_of(each), each) for each in distinctly_labelled(values)]
    if not key.startswith("routing.options"):
        return [(each, each) for each in plain_data(list(values))]
    given = [each.item() if isinstance(each, np.generic) else each for each in values]
    return [(_shown(each, number), each) for number, each in enumerate(given, 1)]


def _shown(option: Any, number: int) -> Any:
    if isinstance(option, float) and not math.isfinite(option):
        return str(option)
    try:
        json_text(option)
    except (TypeError, ValueError):
        return f"{label_of(option)} #{number}"
    return plain_data(option)


MAIN_POLICIES = (
    "second-derivative", "gallager", "gradient-projection", "marginal-arpa",
    "shortest-path", "ecmp", "ospf", "optimal",
)  # fmt: skip

Choices = Sequence[Any] | Mapping[str, Any]


@dataclass(frozen=True)
class Cell:
    """The jobs of one row: a policy and an estimator at one point of the grid."""

    point: int
    labels: Row
    jobs: list[Job]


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
            _cell(number, values, variant, replications)
            for number, (values, each) in enumerate(points)
            for variant in each.contenders(policies, estimators)
        ]
        self._baseline = _baseline_label(baseline, policies, self._cells)
        self._replications = replications
        # Policies, replications and grid values may be added to a folder; the scenario is fixed.
        identities = [
            saving.identity_of(kind, inputs_fingerprint(each), self._varied) for _, each in points
        ]
        jobs = (job for cell in self._cells for job in cell.jobs)
        variants = [(_method(cell), cell.jobs[0]) for cell in self._cells]
        super().__init__(kind, scenario, jobs, variants, identities)
        conditions = Conditions.initial(scenario)
        if not self._varied:
            conditions.require_feasible()
        self._points = [values for values, _ in points]
        advice = advise(scenario, conditions)
        self.warnings = self._by_point([[] if cell.point else advice for cell in self._cells])
        self.notes = self._by_point([cell.jobs[0].scenario.notes for cell in self._cells])

    def _by_point(self, notes: Sequence[Sequence[Note]]) -> list[Note]:
        """Each cell's `notes`. One that only some points of the grid have says which."""
        where: dict[Note, set[int]] = {}
        for cell, own in zip(self._cells, notes, strict=True):
            for note in own:
                where.setdefault(note, set()).add(cell.point)
        return [
            note
            if len(at) == len(self._points)
            else Note(
                f"With {_named(self._points, at)}: {note.text}", note.key, note.code, note.severity
            )
            for note, at in where.items()
        ]

    def _store(self, folder: Path, key: str, outcome: RunResult) -> None:
        run_store.store_run(folder, key, outcome)

    def _stored(self, folder: Path, key: str) -> RunResult | None:
        return run_store.stored_run(folder, key)

    def _assemble(self, outcomes: dict[str, Any], heading: Row, cautions: list[Note]) -> Comparison:
        rows, runs = [], []
        for cell in self._cells:
            own = {job.key: outcomes[job.key] for job in cell.jobs}
            done = {key: run for key, run in own.items() if isinstance(run, RunResult)}
            errors = [error for error in own.values() if isinstance(error, str)]
            runs.append(list(done.values()))
            rows.append(cell.labels | summarise_runs(runs[-1], errors) | {"runs": list(done)})
        self._add_differences(rows, runs)
        of_runs = [
            [*cell.jobs[0].scenario.notes, *(note for run in own for note in notes_in(run.summary))]
            for cell, own in zip(self._cells, runs, strict=True)
        ]
        summary = heading | {
            "varied": self._varied,
            "replications": self._replications,
            **note_fields([*self._by_point(of_runs), *cautions]),
            "rows": rows,
        }
        return Comparison(plain_data(summary), runs)

    def _add_differences(self, rows: list[Row], runs: list[list[RunResult]]) -> None:
        """Add each row's paired differences from the baseline at the same point of the grid."""
        for _, group in itertools.groupby(range(len(rows)), lambda index: self._cells[index].point):
            indices = list(group)
            base = min(indices, key=lambda index: self._unfit_as_baseline(rows[index]))
            names = {f"baseline_{key}": rows[base][key] for key in ("policy", "estimator")}
            for index in indices:
                rows[index] |= paired_differences(runs[index], runs[base]) | names

    def _unfit_as_baseline(self, row: Row) -> tuple[bool, ...]:
        named = self._baseline is None or row["policy"] == self._baseline
        return not named, row["status"] != "stable", row["policy"] != "shortest-path"


_MAX_POINTS_NAMED = 4


def _named(points: list[Row], chosen: set[int]) -> str:
    """The `chosen` points of a grid, by the values of one key if that is enough to tell them."""
    keys = list(points[0])
    for key in keys:
        values = {str(points[number][key]) for number in chosen}
        if sum(str(point[key]) in values for point in points) == len(chosen):
            keys = [key]
            break
    each = (" and ".join(f"{key} = {points[n][key]}" for key in keys) for n in sorted(chosen))
    named = list(dict.fromkeys(each))
    more = len(named) - _MAX_POINTS_NAMED
    return ", or ".join(named[:_MAX_POINTS_NAMED]) + (f", or {more:,} more" if more > 0 else "")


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
            saving.identity_of(inputs, number),
            scenario.choosing(seed=first_seed + number),
            partial(_light_run, keep_detail=not number),
        )
        for number in range(replications)
    ]
    return Cell(point, values | names, jobs)


REPLICATIONS = 3


def compare(
    scenario: ScenarioLike,
    policies: Choices | None = None,
    estimators: Choices | None = None,
    *,
    replications: int = REPLICATIONS,
    baseline: Any = None,
    jobs: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Comparison:
    """Run every policy with every estimator, on the same offered packets for each seed.

    Args:
        scenario: A `Scenario`, or what `load_scenario` takes.
        policies: Names, `Policy` classes, instances, partials or factories: a list, or a mapping
            from the labels that the rows should have. By default "second-derivative",
            "gallager", "gradient-projection", "marginal-arpa", "shortest-path", "ecmp", "ospf"
            and "optimal".
        estimators: The same for estimators. By default, the scenario's own.
        replications: Seeds for each row, counted up from the scenario's.
        baseline: The policy, or its label, that differences are taken from. By default
            "shortest-path" if it is there and stable, or else the first stable row.
        jobs: Local processes. The rows do not depend on it.
        scheduler: The address of a Dask scheduler, or a cluster or client, to run on instead.
        out: A folder that keeps each run as it finishes. A run that is there already is reused
            if its inputs and its code are known to be the same.
        overwrite: Whether `out` may hold the results of other work, which are then replaced.

    Returns:
        A `Comparison`. A run that fails is reported in its row, and the others go on.

    Raises:
        InputError: An argument or option is wrong, `out` is taken, or every run failed.
    """
    plan = Plan([({}, as_scenario(scenario))], policies, estimators, replications, baseline)
    return plan.execute(jobs, scheduler, Path(out) if out else None, overwrite)[0]


def sweep(
    source: str | os.PathLike[str] | Network,
    vary: Mapping[str, Sequence[Any]],
    policies: Choices | None = None,
    estimators: Choices | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    demand: Any = None,
    replications: int = REPLICATIONS,
    baseline: Any = None,
    jobs: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Comparison:
    """`compare` at every point of a grid of scenario keys.

    Args:
        source: A path, a bundled name or a `Network`, as for `load_scenario`. It is loaded again
            at each point, so it cannot be a `Scenario`.
        vary: The values of each key, such as `{"traffic.load": [0.5, 0.7]}`.
        policies: As for `compare`, but by default the scenario's own.
        settings: Keys that are the same at every point.
        demand: A traffic matrix, as for `load_scenario`.

    The rest are the arguments of `compare`.

    Returns:
        A `Comparison` whose rows also have the value of every varied key.

    Raises:
        InputError: A key or a value is wrong, `out` is taken, or every run failed.
    """
    points = grid_points(source, vary, settings, demand)
    plan = Plan(points, policies, estimators, replications, baseline)
    return plan.execute(jobs, scheduler, Path(out) if out else None, overwrite)[0]
