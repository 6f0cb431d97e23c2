"""The estimators and the solver beside theory: the tables of docs/validation.md."""

import json
from typing import Any

import numpy as np

import gradroute
from benchmarks.common import REFERENCE, Rows, show
from benchmarks.common import gradroute as command
from gradroute import theory

QUEUES = ["M/D/1", "M/M/1", "D/M/1", "U/M/1"]
PAIR = ["time-contraction", "customer-removal"]


def optima() -> Rows:
    for case, expected in json.loads((REFERENCE / "expected.json").read_text())[
        "scenarios"
    ].items():
        found = command("optimum", REFERENCE / f"{case}.toml").facts
        difference = found["optimal_delay"] / expected["optimal_delay"] - 1
        yield [
            case,
            f"{found['optimal_delay'] * 1e3:.5f}",
            f"{difference:+.0e}",
            f"{found['certified_gap']:.1e}",
        ]


def rms_errors() -> Rows:
    for queue in QUEUES:
        rows = gradroute.study([queue], [0.7], [100, 1000], PAIR, replications=20_000).rows
        yield [queue, *(f"{rows[index]['relative_rms']:.3f}" for index in (0, 2, 1, 3))]


def biases() -> Rows:
    rows = gradroute.study(QUEUES, [0.7], [100_000], replications=100).rows
    for name in dict.fromkeys(row["estimator"] for row in rows):
        own = [row for row in rows if row["estimator"] == name]
        yield [
            name,
            *(
                f"{100 * row['relative_bias']:+.1f} ± {100 * row['bias_standard_error']:.1f}"
                for row in own
            ),
        ]


def coverage() -> Rows:
    for row in gradroute.study(["M/M/1"], [0.5], [10_000], replications=4000).rows:
        yield [row["estimator"], f"{row['coverage']:.1%}"]


def _sensitivity(slowness: list[float], rate: float, **what: Any) -> Any:
    rng, count = np.random.default_rng(1), 20_000_000
    arrival = np.cumsum(rng.exponential(1 / rate, count))
    estimator = gradroute.Sensitivity(
        gradroute.Queues(np.array([len(slowness)]), np.ones(1)), **what
    )
    estimator.observe(gradroute.SingleQueue(slowness).serve(arrival, rng.exponential(1, count)))
    return np.ravel(estimator.estimate(arrival[-1:]))


def moments() -> Rows:
    for order in (1, 2, 3):
        found = [
            _sensitivity([1], 0.5, by=by, order=order) for by in ("service-time", "arrival-rate")
        ]
        yield [
            order,
            f"{theory.mm1_moment_gradient(0.5, order):g}",
            *(f"{v:.4g} ± {e:.2g}" for v, e in found),
        ]


def two_servers(load: float = 0.5) -> Rows:
    for ratio in (1, 3, 10):
        rate = load * (1 + 1 / ratio)
        found = [
            _sensitivity([1, ratio], rate, by="arrival-rate") * [-(rate**2), rate**2],
            _sensitivity([1, ratio], rate, by="service-time"),
        ]
        exact = zip(
            found,
            theory.two_server_gradients(load, ratio),
            theory.two_server_bias(load, ratio),
            strict=True,
        )
        cells = [
            (f"{bias + 0.0:.4f}", f"{truth - value:.4f} ± {error:.4f}")
            for (value, error), truth, bias in exact
        ]
        yield [ratio, *cells[0], *cells[1]]


if __name__ == "__main__":
    show("The optimum", ["case", "delay (ms)", "relative to cvxpy", "certified gap"], optima())
    show(
        "RMS error at ρ = 0.7",
        ["queue", "contraction, N = 100", "1000", "removal, N = 100", "1000"],
        rms_errors(),
    )
    show("Limiting bias at ρ = 0.7, in percent", ["estimator", *QUEUES], biases())
    show("Coverage of 95% intervals", ["estimator", "coverage"], coverage())
    show(
        "Moments of M/M/1 at ρ = 0.5",
        ["k", "exact", "by service time", "by arrival rate"],
        moments(),
    )
    show(
        "Two servers at ρ = 0.5",
        ["speed ratio", "bias by α, exact", "measured", "by θ, exact", "measured"],
        two_servers(),
    )
