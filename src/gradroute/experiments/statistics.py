"""Summarising replications: means, 95% confidence intervals and paired differences."""

from collections.abc import Sequence

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.results.types import Row, RunResult

MEASURES = (
    "measured_delay", "delay_p95", "delay_p99", "model_delay", "gap", "loss",
    "max_utilization", "settled_1pct", "settled_5pct", "churn",
    "reordered", "fairness", "pair_delay_max", "completion_time", "slowdown",
    "cost", "model_fit", "formula_share",
    "completion_time_p50", "completion_time_p95", "completion_time_p99",
    "goodput", "retransmitted", "flows_unfinished", "flow_fairness", "control_traffic",
)  # fmt: skip
PAIRED = ("measured_delay", "gap", "cost", "completion_time", "goodput")


def half_width(samples: Floats) -> Floats:
    """The half-width of the 95% t-interval for the mean along axis 0; NaN for one sample."""
    from scipy.special import stdtrit

    count = len(samples)
    if count < 2:
        return np.full(samples.shape[1:], np.nan)
    with np.errstate(invalid="ignore"):
        return stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count)


def _estimate(name: str, samples: Floats) -> Row:
    """The mean and its interval, but only if every replication has a value, to avoid bias."""
    if not len(samples) or np.isnan(samples).any():
        return {name: None, f"{name}_interval": None}
    mean, half = float(samples.mean()), float(half_width(samples))
    return {name: mean, f"{name}_interval": None if np.isnan(half) else [mean - half, mean + half]}


def _values(runs: Sequence[RunResult], name: str) -> Floats:
    return np.array([run.summary.get(name) for run in runs], dtype=float)


def summarise_runs(runs: Sequence[RunResult], errors: Sequence[str]) -> Row:
    """One row of a comparison, from its finished `runs` and the `errors` of those that failed."""
    unstable = sum(not run.summary["stable"] for run in runs)
    row: Row = {
        "status": "unstable" if unstable else "stable" if runs else "failed",
        "replications": len(runs),
        "unstable": unstable,
        "failed": len(errors),
        "error": errors[0] if errors else None,
        "optimal_delay": runs[0].summary["optimal_delay"] if runs else None,
    }
    for name in MEASURES:
        row |= _estimate(name, _values([] if unstable else runs, name))
    return row


def _differences(runs: Sequence[RunResult], baseline: Sequence[RunResult], name: str) -> Floats:
    """Each run less the baseline's run of the same seed, which was offered the same packets."""
    by_seed = {run.summary["seed"]: run for run in baseline}
    stable = all(run.summary["stable"] for run in [*runs, *baseline])
    own = [run for run in runs if stable and run.summary["seed"] in by_seed]
    return _values(own, name) - _values([by_seed[run.summary["seed"]] for run in own], name)


def paired_differences(runs: Sequence[RunResult], baseline: Sequence[RunResult]) -> Row:
    """The mean differences from the `baseline` runs, paired by seed, with their intervals."""
    row: Row = {}
    for name in PAIRED:
        row |= _estimate(f"{name}_difference", _differences(runs, baseline, name))
    return row


def clearly_differ(runs: Sequence[RunResult], others: Sequence[RunResult], name: str) -> bool:
    """Whether the paired difference in the measure `name` is significant at 95%."""
    differences = _differences(runs, others, name)
    return len(differences) > 1 and bool(abs(differences.mean()) > half_width(differences))
