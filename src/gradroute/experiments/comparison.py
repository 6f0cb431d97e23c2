"""Comparisons and sweeps: many runs on the same offered packets, stored as they finish."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gradroute.experiments.comparison_plan import Choices, Plan
from gradroute.experiments.grid import grid_points
from gradroute.experiments.simulation import ScenarioLike, as_scenario
from gradroute.model.network import Network
from gradroute.results.types import Comparison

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
    return plan.carry_out(jobs, scheduler, Path(out) if out else None, overwrite)[0]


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
    return plan.carry_out(jobs, scheduler, Path(out) if out else None, overwrite)[0]
