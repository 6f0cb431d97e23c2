"""Heavy-tailed sources, sizes and classes, against what they are meant to offer."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_mean_near
from offering import offered_packets
from scipy import stats

import gradroute
from gradroute import Distribution, Network, Traffic, theory
from gradroute.model.distributions import Pareto, mixture, sample_remainders
from gradroute.model.traffic import Arrivals
from gradroute.traffic import randomness
from gradroute.traffic.generator import PacketGenerator
from gradroute.traffic.process import BLOCK

DEMAND = np.array([[0, 900.0, 300.0], [600.0, 0, 0], [0, 200.0, 0]])
ONE_BIT = Distribution.fixed(1.0)
RANGES = Distribution(((0.7, 0.0, 4.0, 0.0), (0.3, 4.0, 60.0, 0.0)))


def flows(size, peak=50.0):
    return Arrivals("flows", flow_size=size, peak=peak)


@pytest.mark.parametrize(
    "arrivals",
    [
        flows(Pareto(20.0, 1.2)),
        flows(Pareto(1.5, 1.8)),
        flows(Distribution.log_normal(20.0, 10.0)),
        flows(RANGES),
        Arrivals("on-off", burst=20, duty=0.3, shape=1.3),
    ],
)
def test_a_source_offers_its_demand_from_the_first_instant(arrivals):
    """A heavy-tailed source that began idle would take far longer than this to reach its rate."""
    demand = np.full((30, 30), 40.0) * np.linspace(0.5, 1.5, 30) * (1 - np.eye(30))
    traffic = Traffic(demand, ONE_BIT, arrivals)
    counts = []
    for seed in range(30):
        time = offered_packets(traffic, 1.5, seed).time
        counts.append([(time < 0.05).sum() / 0.05, (time > 0.5).sum()])
    for window in np.transpose(counts):
        assert_mean_near(window, demand.sum())


def test_flows_have_their_sizes_peak_rate_and_poisson_starts():
    traffic = Traffic(DEMAND, ONE_BIT, flows(Pareto(30.0, 2.5)))
    packets = offered_packets(traffic, 150.0)
    order = np.argsort(packets.flow, kind="stable")
    time, flow, pair = packets.time[order], packets.flow[order], packets.pair[order]
    within = np.diff(flow) == 0
    np.testing.assert_allclose(np.diff(time)[within], 1 / 50)
    assert (np.diff(pair)[within] == 0).all()
    _, first, lengths = np.unique(flow, return_index=True, return_counts=True)
    whole = (time[first] > 1) & (time[first] < 100)
    assert stats.kstest(np.diff(np.sort(time[first][whole])) * 2000 / 30, "expon").pvalue > 1e-4
    for longer_than in (20, 40, 80):
        expected = (18 / (longer_than + 0.5)) ** 2.5
        test = stats.binomtest(int((lengths[whole] > longer_than).sum()), whole.sum(), expected)
        assert test.pvalue > 1e-4


def test_the_variance_of_pareto_flows_is_that_of_the_infinite_server_queue():
    """Var(packets in t) = 2 λ ∫₀ᵗ (t − u) E(X − u)⁺ du, for one packet in each unit of X."""
    size, pairs = Pareto(6.0, 1.4), 40 * 39
    traffic = Traffic(0.2 * (1 - np.eye(40)), ONE_BIT, flows(size, peak=1.0))
    runs = [offered_packets(traffic, 1000.0, seed) for seed in range(4)]
    for window in (30.0, 1000.0):
        counts = [np.unique(run.pair[run.time < window], return_counts=True)[1] for run in runs]
        counts = np.concatenate([np.pad(each, (0, pairs - len(each))) for each in counts])
        u = np.linspace(0, window, 100_001)
        tail = size.least**1.4 * np.maximum(u, size.least) ** -0.4 / 0.4
        excess = np.where(u < size.least, size.mean - u, tail)
        variance = 2 * 0.2 / size.mean * np.trapezoid((window - u) * excess, u)
        squares = (counts - 0.2 * window) ** 2
        assert abs(squares.mean() - variance) < 4.5 * stats.sem(squares) < 0.6 * variance


def test_pareto_spells_have_their_tail():
    """With thousands of packets a spell, its length shows between the pauses."""
    arrivals = Arrivals("on-off", burst=600, duty=0.5, shape=1.7)
    time = offered_packets(Traffic(np.array([[0, 1.0], [0, 0]]), ONE_BIT, arrivals), 6e5).time
    pauses = np.flatnonzero(np.diff(time) > 50)
    least = Pareto(300.0, 1.7).least
    for spells in (np.diff(time)[pauses], time[pauses[1:]] - time[pauses[:-1] + 1]):
        assert len(spells) > 300
        assert stats.kstest(spells, stats.pareto(1.7, scale=least).cdf).pvalue > 1e-4


def test_a_pause_beyond_the_range_of_the_clock_is_silence():
    """At this shape most first spells last over 1e16 packet gaps, and a quarter are on."""
    arrivals = Arrivals("on-off", shape=1.01)
    traffic = Traffic(np.array([[0, 1.0], [0, 0]]), ONE_BIT, arrivals)
    counts = [len(offered_packets(traffic, 1000.0, seed).time) for seed in range(40)]
    assert stats.binomtest(sum(count > 2000 for count in counts), 40, 0.25).pvalue > 1e-4
    assert min(counts) == 0


def test_a_long_burst_is_made_a_little_at_a_time():
    arrivals = Arrivals("on-off", burst=1e6, duty=1e-4, shape=1.5)
    rates = np.array([[0, 1.0], [0, 0]])
    generator = PacketGenerator(
        rates, Traffic(rates, ONE_BIT, arrivals), 0.0, np.random.default_rng(1)
    )
    blocks = [generator.next_block() for _ in range(8)]
    assert max(len(block.time) for block in blocks) <= 4 * BLOCK + 1
    gaps = np.diff(np.concatenate([block.time[:-1] for block in blocks]))
    assert_mean_near(gaps[gaps < 1], 1e-4)


@pytest.mark.parametrize(
    "size",
    [
        Pareto(5.0, 4.5),
        RANGES,
        Distribution.log_normal(5.0, 1.0),
        Distribution.hyperexponential(5.0, 3.0),
    ],
)
def test_what_is_left_of_a_size_has_the_mean_of_renewal_theory(size):
    scv = 1 / (size.shape * (size.shape - 2)) if isinstance(size, Pareto) else size.scv
    left = sample_remainders(size, np.random.default_rng(1), 200_000)
    assert_mean_near(left, size.mean * (1 + scv) / 2)


def drawn_for_packets(size):
    keys, values = np.empty(100_000, np.uint64), np.empty(100_000)
    randomness.fill_keys(np.uint64(5), keys)
    randomness.fill_sizes(size.table(), keys, values)
    return values


def test_packet_sizes_follow_their_distributions():
    sizes, counts = np.unique(drawn_for_packets(Distribution.imix()), return_counts=True)
    assert sizes.tolist() == [320, 4608, 12000]
    assert stats.chisquare(counts, np.array([7, 4, 1]) * 1e5 / 12).pvalue > 1e-4
    size, exact = Distribution.log_normal(800, 2), stats.lognorm(np.log(3) ** 0.5, 0, 800 / 3**0.5)
    assert (size.mean, size.scv) == pytest.approx((exact.mean(), exact.var() / 800**2))
    mixed = mixture([size, Distribution.uniform(0, 100)], [1, 3])
    for draw in (drawn_for_packets, lambda each: each.sample(np.random.default_rng(1), 100_000)):
        assert stats.kstest(draw(size), exact.cdf).pvalue > 1e-4
        both = stats.kstest(draw(mixed), lambda x: (exact.cdf(x) + 3 * np.minimum(x / 100, 1)) / 4)
        assert both.pvalue > 1e-4
    many = Distribution.discrete(list(range(1, 38)), list(range(1, 38)))
    counts = np.bincount(drawn_for_packets(many).astype(int))[1:]
    assert stats.chisquare(counts, np.arange(1, 38) * 1e5 / 703).pvalue > 1e-4


TRIANGLE = Network.from_links([("a", "b", 4e5), ("b", "c", 4e5), ("c", "a", 4e5)])
CLASSES = [
    {"pairs": [["a", "b"]], "arrivals": "deterministic", "size": "fixed"},
    {"sources": "a", "size": "imix"},
    {"targets": ["a"], "arrivals": {"process": "flows", "flow_size": "exponential"}},
]


@pytest.mark.parametrize("factor", [1.0, 0.5])
def test_each_class_has_its_own_packets_and_every_pair_its_demand(factor):
    settings = {"traffic.classes": CLASSES, "traffic.size.mean": 300}
    traffic = gradroute.load_scenario(TRIANGLE, settings, demand=100 * DEMAND).traffic
    demand = 100 * DEMAND * np.array([factor, 1, 1])[:, None]
    packets = offered_packets(replace(traffic, demand=demand), 600.0)
    assert (np.diff(packets.time) >= 0).all()
    own = {(s, t): packets.pair == t << 16 | s for s, t in np.argwhere(demand).tolist()}
    for pair, mine in own.items():
        bits = np.bincount((packets.time[mine] / 10).astype(int), packets.size[mine]) / 10
        assert bits.mean() == pytest.approx(demand[pair], abs=4.5 * stats.sem(bits) + 2)
    np.testing.assert_allclose(np.diff(packets.time[own[0, 1]]), 1000 / demand[0, 1])
    assert set(packets.size[own[0, 2]]) == {320, 4608, 12000}
    assert_mean_near(packets.size[own[2, 1]], 300)
    assert ((packets.flow != 0) == own[1, 0]).all()


@pytest.mark.parametrize("resize", [False, True])
def test_classes_on_their_own_links_each_match_pollaczek_khinchine(resize):
    chains = [("a", "b", 1e4), ("c", "x", 1e9), ("x", "d", 1e4)]
    settings = {
        "traffic.classes": [{"sources": "c", "size": {"distribution": "fixed", "mean": 4000}}],
        "traffic.size.mean": 500,
        "traffic.resize_each_hop": resize,
        "routing.period": 40_000,
        "run.updates": 1,
    }
    network, demand = Network.from_links(chains), {("a", "b"): 5000, ("c", "d"): 6000}
    scenario = gradroute.load_scenario(network, settings, demand=demand)
    runs = [gradroute.run(scenario, seed=seed).pairs for seed in range(6)]
    exact = [0.05 * theory.mg1_delay(0.5, 1), 0.4 * theory.mg1_delay(0.6, 0)]
    assert runs[0]["model_delay"] == pytest.approx(exact, rel=1e-4)
    for pair in (0, 1):
        assert_mean_near([run["measured_delay"][pair] for run in runs], exact[pair], sigmas=6)
