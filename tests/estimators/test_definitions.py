from dataclasses import astuple, replace
from itertools import pairwise

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st

from gradroute import (
    CustomerAddition,
    InputError,
    QueueRecord,
    Queues,
    Sensitivity,
    SingleQueue,
    make_estimator,
)
from gradroute.estimators.base import Estimate
from gradroute.estimators.registry import ESTIMATORS
from gradroute.measurement.monitor import Forgetting

ONE = Queues.single(1, 1.0)


def system_times(arrival, service, servers=1):
    free, times = [0.0] * servers, []
    for now, work in zip(arrival, service, strict=True):
        first = int(np.argmin(free))
        free[first] = max(free[first], now) + work
        times.append(free[first] - now)
    return np.array(times)


def short_record(seed, count=40):
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.exponential(rng.uniform(0.7, 3), count)), rng.exponential(1, count)


def value_of(estimator, arrival, service, elapsed=None, servers=1):
    estimator.observe(SingleQueue([1.0] * servers).serve(arrival, service))
    return estimator.estimate(np.array([elapsed or arrival[-1]])).value[0]


@given(seeds, st.integers(1, 3))
def test_contraction_equals_compressing_time(seed, servers):
    arrival, service = short_record(seed)
    arrival /= servers

    def delay(speed):
        return speed * system_times(arrival / speed, service, servers).mean()

    estimator = make_estimator("time-contraction", Queues(np.array([servers]), np.ones(1)))
    expected = (delay(1 + 1e-7) - delay(1)) / 1e-7
    assert value_of(estimator, arrival, service, servers=servers) == pytest.approx(
        expected, rel=1e-5
    )


@given(seeds, st.booleans())
def test_removal_equals_deleting_each_packet(seed, equal_sizes):
    arrival, service = short_record(seed, 150)
    service = np.ones(150) if equal_sizes else service
    total = system_times(arrival, service).sum()
    saved = [
        total - system_times(np.delete(arrival, n), np.delete(service, n)).sum() for n in range(150)
    ]
    found = value_of(make_estimator("customer-removal", ONE), arrival, service)
    assert found == pytest.approx(np.mean(saved), rel=1e-10)


def mean_cost_of_inserting(arrival, service, size, end):
    """Exact: the extra delay is piecewise linear in the insertion time, with known corners."""
    base = system_times(arrival, service)
    idle = np.cumsum(np.maximum(arrival - np.append(0, (arrival + base)[:-1]), 0))
    work_before = np.cumsum(service) - service
    kinks = ((idle - size)[:, None] + work_before[None, :]).ravel()
    corners = np.unique(np.clip([0, end, *arrival, *(arrival + base), *kinks], 0, end))
    total = 0.0
    for start, stop in pairwise(corners):
        place = np.searchsorted(arrival, time := (start + stop) / 2)
        inserted = system_times(np.insert(arrival, place, time), np.insert(service, place, size))
        total += (stop - start) * (inserted.sum() - base.sum())
    return total / end


@given(seeds, st.sampled_from([([1.0], [1.0]), ([2.5, 0.3], [1.0, 3.0])]))
def test_addition_equals_inserting_a_packet(seed, mix):
    arrival, service = short_record(seed, 15)
    end = (arrival + system_times(arrival, service)).max() + 1.5
    expected = np.average(
        [mean_cost_of_inserting(arrival, service, x, end) for x in mix[0]], weights=mix[1]
    )
    assert value_of(CustomerAddition(ONE, *mix), arrival, service, end) == pytest.approx(
        expected, rel=1e-9
    )


@given(seeds)
def test_addition_learns_a_single_size_exactly(seed):
    arrival, service = short_record(seed, 15)[0], np.full(15, 0.8)
    end = (arrival + system_times(arrival, service)).max()
    found = value_of(make_estimator("customer-addition", ONE), arrival, service, end)
    assert found == pytest.approx(mean_cost_of_inserting(arrival, service, 0.8, end), rel=1e-9)


@given(seeds)
def test_agnew_counts_the_packets_found(seed):
    arrival, service = short_record(seed)
    leaves = arrival + system_times(arrival, service)
    found = np.array([(leaves[:n] > arrival[n]).sum() for n in range(len(arrival))])
    expected = service.mean() * np.mean((1 + found) * (1 + found / 2))
    assert value_of(make_estimator("agnew", ONE), arrival, service) == pytest.approx(expected)


@given(seeds, st.sampled_from(["system-time", "waiting-time"]), st.integers(1, 3))
def test_moment_sensitivities_equal_finite_differences(seed, of, order):
    arrival, service = short_record(seed)

    def moment(speed, stretch):
        times = system_times(arrival / speed, service * stretch)
        return np.mean((times - (of == "waiting-time") * service * stretch) ** order)

    rate, h = len(arrival) / arrival[-1], 1e-7
    for by, expected in [
        ("arrival-rate", (moment(1 + h, 1) - moment(1, 1)) / (h * rate)),
        ("service-time", (moment(1, 1 + h) - moment(1, 1)) / h),
    ]:
        found = value_of(Sensitivity(ONE, of, by, order), arrival, service)
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-6)


def rows(record, selection):
    return QueueRecord(*(column[selection] for column in astuple(record)))


@pytest.mark.parametrize("name", ESTIMATORS)
@given(seed=seeds)
def test_chunking_and_other_links_change_nothing(name, seed):
    rng, elapsed = np.random.default_rng(seed), np.full(3, 2000.0)
    alone = [SingleQueue().serve(*short_record(seed + link, 300)) for link in range(2)]
    labelled = [
        replace(each, link=each.link + n, channel=each.channel + n) for n, each in enumerate(alone)
    ]
    joined = QueueRecord(*map(np.concatenate, zip(*map(astuple, labelled), strict=True)))
    merged = rows(joined, np.argsort(joined.arrival))
    estimator = make_estimator(name, Queues.single(3, 1.0))
    for start, stop in pairwise([0, *np.sort(rng.integers(0, 600, 12)), 600]):
        estimator.observe(rows(merged, slice(start, stop)))
    together = np.array(estimator.estimate(elapsed))
    for link, record in enumerate(alone):
        whole = make_estimator(name, ONE)
        whole.observe(record)
        np.testing.assert_array_equal(together[:, link], np.ravel(whole.estimate(elapsed[:1])))
    assert np.isnan(together[:, 2]).all()


def test_the_single_queue_is_the_same_in_any_chunks():
    arrival, service = short_record(3, 500)
    whole, queue = SingleQueue([1, 2]).serve(arrival, service), SingleQueue([1, 2])
    parts = [astuple(queue.serve(arrival[n : n + 7], service[n : n + 7])) for n in range(0, 500, 7)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), astuple(whole))


def test_fast_and_general_contraction_give_the_same_error():
    record, answers = SingleQueue().serve(*short_record(1, 2000)), []
    for servers in ([1, 1], [1, 2]):
        estimator = make_estimator("time-contraction", Queues(np.array(servers), np.ones(2)))
        estimator.observe(record)
        answers.append(np.array(estimator.estimate(np.ones(2)))[:, 0])
    np.testing.assert_allclose(*answers, rtol=1e-6)


def test_removal_stays_bounded_and_right_in_an_endless_busy_period():
    rng, count = np.random.default_rng(1), 100_000
    arrival, service = np.append(0, np.linspace(1e-6, 1, count - 1)), rng.uniform(0.5, 1, count)
    service[0] = 5
    estimator = make_estimator("customer-removal", ONE)
    expected = system_times(arrival, service) + service * np.arange(count)[::-1]
    assert value_of(estimator, arrival, service) == pytest.approx(expected.mean(), rel=1e-6)
    assert estimator._heaps.shape[1] < count / 4


def test_single_server_estimators_refuse_bundles():
    with pytest.raises(InputError, match="single-server"):
        make_estimator("customer-removal", Queues(np.array([2]), np.ones(1)))


def test_forgetting_weights_windows_by_packets_and_age():
    memory, calm = Forgetting(0.5, 1), np.zeros(1, dtype=bool)
    memory.blend(Estimate(np.array([2.0]), np.array([0.3])), np.array([100.0]), calm)
    value, error = memory.blend(Estimate(np.array([5.0]), np.array([0.4])), np.array([50.0]), calm)
    assert (value[0], error[0]) == pytest.approx((3.5, 0.25))
