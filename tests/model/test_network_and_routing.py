import copy
import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import EXPECTED, assert_mean_near, intact, random_network, seeds
from hypothesis import given
from scipy import stats

from gradroute import Distribution, InputError, Link, Network, load_scenario, theory
from gradroute._util import units
from gradroute._util.arrays import greatest
from gradroute.model import paths
from gradroute.model.costs import ExtendedCost, QueueCost, SelfishCost
from gradroute.model.routing import Flows, checked_tables, tables_from_flows


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("50 kbit/s", units.rate_unit, 5e4),
        ("10Gbps", units.rate_unit, 1e10),
        ("1 Mb/s", units.rate_unit, 1e6),
        ("1 MB/s", units.rate_unit, 8e6),
        ("2.5 mbps", units.rate_unit, 2.5e6),
        ("100M", units.rate_unit, 1e8),
        ("1500 B", units.size_unit, 12000),
        ("1 KiB", units.size_unit, 8192),
        ("1 kb", units.size_unit, 1000),
        ("250 µs", units.time_unit, 2.5e-4),
        ("5 min", units.time_unit, 300),
    ],
)
def test_units(text, unit, value):
    assert units.parse(text, unit) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["10 MB", "10 MBPS", "5 ms", "nan", "-1", "0", "1e999", "1,5 M", True]
)
def test_doubtful_rates_are_refused(text):
    with pytest.raises(InputError):
        units.parse(text, units.rate_unit)


def test_networkx_round_trip_keeps_parallel_links_and_attributes():
    links = [Link("a", "b", "1 Mbit/s", "2 ms", 5, 2), Link("a", "b", 7e3), Link("b", "c", 9e3)]
    network = Network.from_links(links, nodes=["alone"], positions={"a": (1, 2)})
    again = Network.from_networkx(network.to_networkx())
    assert network.link_count == 6
    assert again.nodes == network.nodes
    assert sorted(map(str, again.links())) == sorted(map(str, network.links()))
    np.testing.assert_array_equal(again.positions, network.positions)


def test_an_undirected_graph_is_duplex_and_needs_capacities():
    assert Network.from_networkx(nx.path_graph(3), capacity="1 kbit/s").link_count == 4
    with pytest.raises(InputError, match="no capacity"):
        Network.from_networkx(nx.path_graph(3))


@pytest.mark.parametrize(
    ("size", "mean", "scv"),
    [
        (Distribution.exponential(3), 3, 1),
        (Distribution.uniform(0, 6), 3, 1 / 3),
        (Distribution.hyperexponential(3, 9), 3, 9),
        (Distribution.discrete([1, 5], [1, 1]), 3, 4 / 9),
    ],
)
def test_distributions_have_their_moments(size, mean, scv):
    assert (size.mean, size.scv) == pytest.approx((mean, scv))
    sample = size.sample(np.random.default_rng(1), 400_000)
    assert_mean_near(sample, mean)
    assert_mean_near(sample**2, mean**2 * (1 + scv))


@given(seeds)
def test_distances_match_networkx(seed):
    network = random_network(np.random.default_rng(seed), 12, 10)
    found = paths.distances(network.graph, network.delay)
    for source, row in nx.all_pairs_dijkstra_path_length(network.to_networkx(), weight="delay"):
        expected = [row[name] for name in network.nodes]
        np.testing.assert_allclose(found[:, network.node_index(source)], expected)


@given(seeds)
def test_tables_from_cyclic_flows_are_valid_and_add_no_flow(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, 9, 9)
    rates = rng.random((9, 9))
    tables = [
        paths.shortest_tables(network.graph, rng.random(network.link_count) ** 4) for _ in range(4)
    ]
    mixed = np.mean([Flows(network.graph, each, rates).by_destination for each in tables], axis=0)
    routing = checked_tables(tables_from_flows(network.graph, mixed, tables[0]), intact(network))
    assert (Flows(network.graph, routing, rates).by_destination <= mixed + 1e-12).all()


def test_flows_round_a_loop_sum_its_series():
    network = Network.from_links([("a", "b", 1), ("b", "a", 1), ("b", "c", 1)], directed=True)
    routing, rates = np.zeros((3, 3)), np.zeros((3, 3))
    routing[2], rates[2, 0] = [1, 0.5, 0.5], 1
    np.testing.assert_allclose(Flows(network.graph, routing, rates).total, [2, 1, 1])


@pytest.mark.parametrize(
    "wrap", [lambda cost: cost, lambda cost: ExtendedCost(cost, 0.5), SelfishCost]
)
def test_slope_is_the_derivative_of_value(wrap):
    network = Network.from_links([Link("a", "b", 1e4, servers=m) for m in (1, 2, 7)], directed=True)
    cost, flow = wrap(QueueCost(network, 1000, scv=3)), np.array([8.0, 3.0, 9.0])
    difference = (cost.value(flow + 1e-5) - cost.value(flow - 1e-5)) / 2e-5
    np.testing.assert_allclose(cost.slope(flow), difference, rtol=1e-6)


@pytest.mark.parametrize(
    ("queue", "formula"),
    [
        ("M/D/1", lambda load: theory.mg1_gradient(load, 0)),
        ("M/M/1", lambda load: theory.mmm_gradient(load, 1)),
        ("D/M/1", lambda load: theory.gm1_gradient(load, "deterministic")),
        ("U/M/1", lambda load: theory.gm1_gradient(load, "uniform")),
    ],
)
def test_closed_forms_match_the_reference(queue, formula):
    for load, exact in EXPECTED["delay_gradient"][queue].items():
        assert formula(float(load)) == pytest.approx(exact, rel=1e-5)


def test_mmm_matches_its_birth_death_chain():
    servers, load = 4, 0.8
    weights = np.cumprod([1] + [load * servers / min(n, servers) for n in range(1, 400)])
    mean_number = weights @ np.arange(400) / weights.sum()
    assert theory.mmm_delay(load, servers) == pytest.approx(mean_number / (load * servers))


def test_two_server_gradients_differentiate_fu_and_hu_7():
    def delay(gap, theta, ratio=3):
        rates = 1 / theta, 1 / (ratio * theta)
        load, k = 1 / (gap * sum(rates)), (ratio + 1 / ratio) / 2
        return sum(rates) / (2 * rates[0] * rates[1]) / ((1 - load) * (1 + k * load))

    gap, h = 1 / (0.6 * 4 / 3), 1e-6
    expected = [delay(gap + h, 1) - delay(gap - h, 1), delay(gap, 1 + h) - delay(gap, 1 - h)]
    assert theory.two_server_gradients(0.6, 3) == pytest.approx(np.array(expected) / (2 * h))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_moments_are_those_of_an_exponential_system_time(order):
    assert theory.mm1_moment(0.6, order) == pytest.approx(stats.expon(scale=2.5).moment(order))


def test_a_link_unpacks_as_six_values_and_keeps_its_weight():
    (link,) = Network.from_links([Link("a", "b", 5, weight=3)], directed=True).links()
    assert tuple(link) == ("a", "b", 5, 0, None, 1) == link
    for twin in (pickle.loads(pickle.dumps(link)), copy.deepcopy(link), link._replace(delay=0)):
        assert (twin, twin.weight) == (link, 3)
    assert link != link._replace(weight=4)
    assert Link(*link) != link == Link(**link._asdict())


def test_positions_go_by_the_nodes_as_they_were_given():
    network = Network.from_links([(1, 2, 5), (2, 3, 5)], positions={1: (0, 1), "2": (2, 3, 4)})
    np.testing.assert_array_equal(network.positions, [(0, 1), (2, 3), (np.nan, np.nan)])


@pytest.mark.parametrize(
    "make",
    [
        lambda: Network.from_links([("a", "b")]),
        lambda: Network.from_links([5]),
        lambda: Network.from_links([("a", "b", 5)], positions={"a": 1}),
        lambda: Network.from_links([("a", "b", 5)], positions={"a": ("north", "west")}),
        lambda: Distribution.fixed(-5),
        lambda: Distribution.exponential(0),
        lambda: Distribution.uniform(0, np.inf),
        lambda: Distribution.hyperexponential(np.nan, 2),
        lambda: Distribution.log_normal(-1, 2),
        lambda: Distribution.discrete([1000, 10], [2, -1]),
        lambda: Distribution.discrete([1000, -10], [1, 1]),
        lambda: Distribution.discrete([0, 10], [1, 0]),
        lambda: load_scenario("ring:3", demand=np.full((3, 3), 1e308)),
    ],
)
def test_impossible_links_places_sizes_and_demands_are_bad_input(make):
    with pytest.raises(InputError):
        make()


def test_a_discrete_mix_takes_arrays():
    assert Distribution.discrete(np.array([0, 5]), np.array([1, 4])).mean == 4


@pytest.mark.parametrize("most", [0, 1, 7, 45, 60, 99])
def test_the_greatest_few_are_those_that_a_stable_sort_puts_first(most):
    values = np.random.default_rng(most).choice([np.nan, -1, 0, 2, 2.5, np.inf], 60)
    expected = np.argsort(-values, kind="stable")[:most]
    np.testing.assert_array_equal(greatest(values, most), expected)
