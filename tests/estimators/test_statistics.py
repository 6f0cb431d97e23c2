"""The estimators against queueing theory and published figures."""

import numpy as np
import pytest

import gradroute
from gradroute import Queues, Sensitivity, SingleQueue, theory

PAIR = ["time-contraction", "customer-removal"]


def by_estimator(queue, load, busy_periods, replications, estimators=None):
    rows = gradroute.study(
        [queue], [load], [busy_periods], estimators, replications=replications
    ).rows
    return {row["estimator"]: row for row in rows}


def assert_bias(row, expected, slack=0.0):
    assert abs(row["relative_bias"] - expected) < 4 * row["bias_standard_error"] + slack


@pytest.mark.parametrize(
    ("queue", "short", "long"),
    [
        ("M/D/1", (0.35, 0.36), (0.125, 0.127)),
        ("M/M/1", (0.51, 0.51), (0.20, 0.20)),
        ("D/M/1", (0.49, 0.50), (0.18, 0.26)),
        ("U/M/1", (0.50, 0.50), (0.18, 0.20)),
    ],
)
def test_rms_errors_at_load_07(queue, short, long):
    for busy_periods, replications, published in [(100, 12_000, short), (1000, 3000, long)]:
        rows = by_estimator(queue, 0.7, busy_periods, replications, PAIR)
        assert [rows[name]["relative_rms"] for name in PAIR] == pytest.approx(published, rel=0.12)


@pytest.mark.parametrize(
    ("queue", "removal_bias"), [("M/D/1", 0), ("M/M/1", 0), ("D/M/1", -0.20), ("U/M/1", -0.09)]
)
def test_limiting_bias(queue, removal_bias):
    rows = by_estimator(queue, 0.7, 20_000, 60, PAIR)
    assert_bias(rows["time-contraction"], 0)
    assert_bias(rows["customer-removal"], removal_bias, slack=0.005 * bool(removal_bias))


@pytest.mark.parametrize("queue", ["M/H/1", "M/U/1", "M/M/3"])
def test_other_queues_show_no_bias_where_the_estimator_applies(queue):
    rows = by_estimator(queue, 0.6, 20_000, 40)
    assert len(rows) == (3 if queue == "M/M/3" else 6)
    for name in set(rows) - {"agnew", "kleinrock"}:
        assert_bias(rows[name], 0)


def test_the_mg1_formula_is_efficient_where_it_holds_and_far_out_where_it_does_not():
    row = by_estimator("M/D/1", 0.7, 1000, 1500, ["mg1"])["mg1"]
    assert row["cramer_rao"] == pytest.approx(0.074, abs=0.0005)
    assert row["relative_rms"] == pytest.approx(row["cramer_rao"], rel=4 / np.sqrt(2 * 1500))
    assert_bias(by_estimator("D/M/1", 0.7, 20_000, 20, ["mg1"])["mg1"], 0.97, slack=0.005)


def test_intervals_cover_the_exact_value():
    for row in by_estimator("M/M/1", 0.5, 10_000, 600).values():
        assert 0.90 <= row["coverage"] <= 0.98, row["estimator"]


def sensitivity(slowness, rate, count=1_500_000, **what):
    rng = np.random.default_rng(1)
    arrival = np.cumsum(rng.exponential(1 / rate, count))
    estimator = Sensitivity(Queues(np.array([len(slowness)]), np.ones(1)), **what)
    estimator.observe(SingleQueue(slowness).serve(arrival, rng.exponential(1, count)))
    return np.ravel(estimator.estimate(arrival[-1:]))


@pytest.mark.parametrize("by", ["arrival-rate", "service-time"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_moments_match_zazanis(by, order):
    value, error = sensitivity([1], 0.5, by=by, order=order)
    assert abs(value - theory.mm1_moment_gradient(0.5, order)) < 4 * error < 0.15 * value


def test_waiting_time_sensitivity():
    value, error = sensitivity([1], 0.5, of="waiting-time", by="service-time")
    assert abs(value - theory.mm1_moment_gradient(0.5, 1) + 1) < 4 * error < 0.05 * value


@pytest.mark.parametrize("ratio", [1, 8])
def test_two_server_bias_matches_fu_and_hu(ratio):
    load = 0.4
    rate = load * (1 + 1 / ratio)
    measured = [
        sensitivity([1, ratio], rate, by="arrival-rate") * [-(rate**2), rate**2],
        sensitivity([1, ratio], rate, by="service-time"),
    ]
    exact, biases = theory.two_server_gradients(load, ratio), theory.two_server_bias(load, ratio)
    for (value, error), truth, bias in zip(measured, exact, biases, strict=True):
        assert abs(truth - value - bias) < 4 * error
        assert bias == 0 if ratio == 1 else abs(bias) > 10 * error
