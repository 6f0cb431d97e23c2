"""ospf, optimized-weights and min-max, against networkx, brute force and cvxpy."""

import itertools
from fractions import Fraction

import networkx
import numpy as np
import pytest
from helpers import DATA, intact, needs_data, random_demand, random_network, seeds
from hypothesis import given

import gradroute
from gradroute import InputError, Link, Network
from gradroute.model import paths
from gradroute.model.routing import Flows
from gradroute.optimum import min_max


def fluid(network, policy, demand=None, **keys):
    keys = {"run.updates": 1, "run.allow_overload": True} | keys
    scenario = gradroute.load_scenario(network, keys, demand=demand)
    return gradroute.run(scenario, policy=policy, engine="fluid")


def exact_tables(network, weights, up):
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from(range(network.node_count))
    ends = list(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    working = np.flatnonzero(up)
    graph.add_weighted_edges_from((*ends[link], weights[link]) for link in working)
    tables = np.zeros((network.node_count, network.link_count))
    for target in graph:
        far = networkx.shortest_path_length(graph, target=target, weight="weight")
        for node in far:
            tied = [
                link
                for link in working
                if ends[link][0] == node
                and far.get(ends[link][1], np.inf) + weights[link] == far[node]
            ]
            tables[target, tied] = 1 / max(len(tied), 1)
    return tables


@pytest.mark.parametrize("metric", ["whole", "tenths", "huge", "inverse-capacity", "hops", "delay"])
@given(seed=seeds)
def test_ospf_agrees_with_networkx_in_exact_arithmetic(metric, seed):
    rng = np.random.default_rng(seed)
    shape = random_network(rng, 7, 9)
    drawn = rng.integers(1, 5, shape.link_count).tolist()
    weights = {
        "whole": drawn,
        "tenths": [Fraction(each, 10) for each in drawn],
        "huge": [10**11 + each for each in drawn],
        "inverse-capacity": [Fraction(1, (2, 3, 6, 7)[each - 1]) for each in drawn],
        "hops": [1] * len(drawn),
        "delay": [Fraction(each, 1000) for each in drawn],
    }[metric]
    network = Network.from_links(
        [
            Link(*link[:2], 1e5 * (2, 3, 6, 7)[each - 1], each / 1000, weight=float(weight))
            for link, each, weight in zip(shape.links(), drawn, weights, strict=True)
        ],
        directed=True,
    )
    keys = {"run.updates": 1, "traffic.total": 1e3, "run.engine": "fluid", "routing.policy": "ospf"}
    if metric in ("inverse-capacity", "hops", "delay"):
        keys["routing.metric"] = metric
    simulation = gradroute.Simulation(gradroute.load_scenario(network, keys))
    up = np.ones(network.link_count, dtype=bool)
    np.testing.assert_array_equal(simulation.routing, exact_tables(network, weights, up))
    simulation.apply(fail=network.links()[rng.integers(network.link_count)][:2])
    up = simulation.step().measured.state.up
    np.testing.assert_array_equal(simulation.routing, exact_tables(network, weights, up))


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        ((1, 1, 5), "own link weights"),
        ((1, None, 5), "inverse capacity, because 2 of the links have no weight"),
        ((None,) * 3, "inverse capacity, because the links have no weight"),
    ],
)
def test_ospf_says_which_metric_it_took(weights, said):
    network = Network.from_links(
        Link(*ends, 1e5, weight=weight)
        for ends, weight in zip(["ab", "bc", "ac"], weights, strict=True)
    )
    result = fluid(network, "ospf", {("a", "c"): 1e3})
    assert said in result.summary["assumptions"][-1]
    assert (result.links["flow"][4] == 0) == (None not in weights)
    if None in weights:
        with pytest.raises(InputError, match=r"there is none on \d links, such as"):
            fluid(network, "ospf", **{"routing.metric": "weight"})
        with pytest.raises(InputError, match="no link has a propagation delay"):
            fluid(network, "ospf", **{"routing.metric": "delay"})


@given(seed=seeds)
def test_links_of_no_delay_close_no_loop(seed):
    rng = np.random.default_rng(seed)
    links = random_network(rng, 6, 5).links()
    links[1:] = [link._replace(delay=link.delay * (rng.random() < 0.4)) for link in links[1:]]
    result = fluid(Network.from_links(links, directed=True), "ospf", **{"routing.metric": "delay"})
    arrived = Flows(result.network.graph, result.routing, 1 - np.eye(6)).node_traffic.diagonal()
    np.testing.assert_allclose(arrived, 5)


def test_optimized_weights_reach_the_best_that_brute_force_finds():
    rng = np.random.default_rng(3)
    ends = ["ab", "bc", "cd", "da", "ac", "bd", "ca"]
    beats_ospf = 0
    for _ in range(3):
        capacity = rng.choice([1e4, 2e4, 3e4], len(ends))
        links = [(*pair, each) for pair, each in zip(ends, capacity, strict=True)]
        network, demand = Network.from_links(links, directed=True), random_demand(rng, 4)
        every = (
            paths.equal_cost_tables(network.graph, np.array(weights))
            for weights in itertools.product([1.0, 2.0, 3.0], repeat=len(ends))
        )
        rates = demand.T.copy()
        best = min((Flows(network.graph, each, rates).total / capacity).max() for each in every)
        found, usual, least = (
            fluid(network, policy, demand).summary["max_utilization"]
            for policy in ("optimized-weights", "ospf", "min-max")
        )
        assert least * (1 - 2 * min_max.SLACK) <= found <= best * (1 + 1e-8)
        beats_ospf += found < 0.99 * usual
    assert beats_ospf


def test_optimized_weights_are_seeded_written_and_kept_through_a_failure(cli):
    rng = np.random.default_rng(5)
    network, demand = random_network(rng, 9, 7), random_demand(rng, 9)
    result = fluid(network, "optimized-weights", demand)
    weights = result.links["weight"]
    assert (weights == np.round(weights)).all()
    assert 1 <= weights.min() <= weights.max() <= 65_535
    for seed in (2, 3, 4):  # enough others that the first is searched for again, not remembered
        other = fluid(network, "optimized-weights", demand, **{"run.seed": seed})
        assert (other.links["weight"] != weights).any()

    failure = {"events": [{"at": 0, "fail": ["n0", "n1"]}, {"at": 0, "scale": 2}]}
    failed = fluid(network, "optimized-weights", demand, **failure)
    np.testing.assert_array_equal(failed.links["weight"], weights)
    up = ~np.isnan(failed.history["utilization"][-1])
    np.testing.assert_array_equal(failed.routing, exact_tables(network, weights, up))

    gradroute.save_results(result, "out")
    again = fluid("out/links.csv", "ospf", demand, **{"network.directed": True})
    np.testing.assert_array_equal(again.routing, result.routing)
    wrong = ["--policy", "optimized-weights", "--set", "routing.options.effort=0"]
    assert "effort must be above 0" in cli("run", "diamond", *wrong, code=2)


@pytest.mark.parametrize("source", ["nsfnet", "random:16"])
def test_optimized_weights_come_near_the_least_peak(source):
    found = fluid(source, "optimized-weights", **{"traffic.load": 0.5}).summary["max_utilization"]
    assert 0.5 * (1 - 1e-5) < found < 0.5 * 1.06


def test_the_weight_search_lowers_delay_where_the_peak_is_beyond_its_reach():
    links = [("s", "a", 1e4), ("a", "t", 1e6, 0.5), ("a", "m", 1e5, 0.01), ("m", "t", 1e5, 0.01)]
    result = fluid(Network.from_links(links), "optimized-weights", {("s", "t"): 9e3})
    assert [row["path"] for row in result.paths("s", "t")] == [["s", "a", "m", "t"]]


@pytest.mark.parametrize(("seed", "load"), [(0, 0.8), (1, 0.5), (2, 0.97), (3, 1.5)])
def test_min_max_agrees_with_cvxpy(seed, load):
    import cvxpy

    rng = np.random.default_rng(seed)
    network = random_network(rng, 6, 5)
    result = fluid(network, "min-max", random_demand(rng, 6), **{"traffic.load": load})
    rates, capacity = result.scenario.traffic.packet_rates, intact(network).packet_capacity
    incidence = np.equal.outer(range(6), network.tail) * 1.0 - np.equal.outer(
        range(6), network.head
    )
    flows = cvxpy.Variable((6, network.link_count), nonneg=True)
    balance = flows @ incidence.T == rates - np.diag(rates.sum(axis=1))
    total = cvxpy.sum(flows, axis=0)
    peak = cvxpy.Problem(cvxpy.Minimize(cvxpy.max(total / capacity)), [balance]).solve()
    found = result.summary["max_utilization"]
    assert found == pytest.approx(peak, rel=2 * min_max.SLACK)
    if load < 1:
        delay = cvxpy.sum(cvxpy.inv_pos(1 - total / capacity) - 1) + network.delay @ total
        limits = [balance, total <= found * capacity]
        least = cvxpy.Problem(cvxpy.Minimize(delay), limits).solve() / rates.sum()
        assert result.summary["model_delay"] == pytest.approx(least, rel=1e-4)


def test_min_max_does_without_the_program_on_a_large_network(monkeypatch):
    monkeypatch.setattr(min_max, "_MAX_VARIABLES", 0)
    result = fluid("random:15", "min-max", **{"traffic.load": 0.7})
    assert result.summary["max_utilization"] == pytest.approx(0.7, rel=3 * min_max.SLACK)


@needs_data
@pytest.mark.parametrize(
    ("name", "policy", "least", "most"),
    [
        ("Abilene", "ospf", 1.277005, 1.277015),
        ("Abilene", "min-max", 0.8999, 0.9001),
        ("Abilene", "optimized-weights", 0.8999, 0.91),
        ("rf3967_real_hard", "ospf", 1.874155, 1.874165),
    ],
)
def test_peak_utilisation_on_repetita(name, policy, least, most):
    result = fluid(DATA / "repetita" / f"{name}.graph", policy)
    assert least <= result.summary["max_utilization"] <= most


WEIGHTED = {
    "te.csv": "Source,Destination,Capacity (Gbit/s),IGP metric,Latency (ms)\n"
    "s,m,100,10,4\nm,t,100,10,3\ns,t,100,1000,1\n",
    "igp.graph": "NODES 3\nlabel x y\ns 0 0\nm 1 1\nt 2 0\n\nEDGES 3\n"
    "label src dest weight bw delay\n"
    "e0 0 1 1 1000 1000\ne1 1 2 1 1000 1000\ne2 0 2 100 1000 1000\n",
}


@pytest.mark.parametrize("name", WEIGHTED)
def test_ospf_keeps_off_a_link_with_a_high_metric(write, name):
    scenario = gradroute.load_scenario(write(name, WEIGHTED[name]), demand={("s", "t"): 1e3})
    flow = gradroute.run(scenario, policy="ospf", engine="fluid").links["flow"]
    used = [link[:2] for link, each in zip(scenario.network.links(), flow, strict=True) if each]
    assert used == [("s", "m"), ("m", "t")]
