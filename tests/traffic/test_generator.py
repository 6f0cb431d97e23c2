import numpy as np
import pytest
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st

from gradroute import Traffic
from gradroute.model.traffic import Arrivals
from gradroute.traffic.generator import PacketGenerator
from gradroute.traffic.on_off import _nonzero_poisson
from gradroute.traffic.sorting import TimeSorter

RATES = np.array([[0, 5.0, 1.0], [2.0, 0, 0], [0, 0.5, 0]])


@pytest.mark.parametrize(
    ("process", "time", "pair", "key"),
    [
        ("poisson", 7849.6638580696745, 2, 9483456618836547863),
        ("deterministic", 7830.999124010206, 1, 7947895622725926925),
        ("uniform", 7831.388707773973, 65536, 135906188438287558),
        ("on-off", 7883.039987040952, 1, 5767976997456247863),
    ],
)
def test_a_seed_offers_the_packets_that_it_did_in_the_first_release(process, time, pair, key):
    traffic = Traffic(RATES, arrivals=Arrivals(process))
    generator = PacketGenerator(RATES, traffic, 3.0, np.random.Generator(np.random.SFC64(1)))
    block = [generator.next_block() for _ in range(3)][-1]
    assert (block.pair[999], block.key[999]) == (pair, key)
    assert block.time[999] == pytest.approx(time, rel=1e-13)


@given(seeds, st.sampled_from([1e-3, 0.1, 1.0, 5.0]))
def test_pauses_are_those_that_numpy_draws(seed, scale):
    ours, numpys = np.random.default_rng(seed), np.random.default_rng(seed)
    means = np.random.default_rng(seed + 1).exponential(scale, 2000)
    counts = np.zeros(len(means))
    places, counts[places] = _nonzero_poisson(means, ours)
    np.testing.assert_array_equal(counts, numpys.poisson(means))
    assert ours.random() == numpys.random()


@given(seeds, st.integers(0, 3000), st.sampled_from([1, 40]), st.sampled_from([1, 15]))
def test_the_time_sorter_is_a_stable_sort(seed, count, bunching, digits):
    times = np.random.default_rng(seed).random(count).round(digits) ** bunching
    np.testing.assert_array_equal(TimeSorter().order(times), np.argsort(times, kind="stable"))
    ties = np.random.default_rng(seed + 1).random(count).round(1)
    early, late = TimeSorter().before(0.5, times, ties)
    np.testing.assert_array_equal(early, np.lexsort((ties, times))[: (times < 0.5).sum()])
    np.testing.assert_array_equal(late, np.flatnonzero(times >= 0.5))
