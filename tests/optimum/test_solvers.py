import re

import cvxpy as cp
import numpy as np
import pytest
from helpers import (
    DATA,
    EXPECTED,
    REFERENCE,
    intact,
    needs_data,
    random_demand,
    random_network,
    reference,
)

import gradroute
from gradroute import (
    Distribution,
    InputError,
    LinkCost,
    Network,
    Traffic,
    find_equilibrium,
    find_optimum,
)
from gradroute.model.routing import Flows, checked_tables
from gradroute.optimum.load import least_load

CASES = EXPECTED["scenarios"]


@pytest.mark.parametrize(
    ("case", "method"),
    [(case, "bush") for case in CASES]
    + [(case, "cantor-gerla") for case in CASES if "ring" not in case],
)
def test_reference_optimum(cli, case, method):
    found = cli("optimum", REFERENCE / f"{case}.toml", "--method", method, "--json")
    assert found["optimal_delay"] == pytest.approx(CASES[case]["optimal_delay"], rel=2e-5)
    assert 0 <= found["optimal_delay"] / found["lower_bound"] - 1 <= 1e-6


@pytest.mark.parametrize("case", [case for case in CASES if case != "mesh14-failure"])
def test_reference_load(case):
    scenario = reference(case)
    load = least_load(intact(scenario.network), scenario.traffic.packet_rates)
    assert load.value == pytest.approx(CASES[case]["load"], abs=1e-4)


def flow_polytope(network, rates):
    nodes, links = network.node_count, np.arange(network.link_count)
    incidence = np.zeros((nodes, len(links)))
    incidence[network.tail, links], incidence[network.head, links] = 1, -1
    flows = cp.Variable((nodes, len(links)), nonneg=True)
    return cp.sum(flows, axis=0), [flows @ incidence.T == rates - np.diag(rates.sum(axis=1))]


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_cvxpy_on_random_networks(seed):
    rng = np.random.default_rng(seed)
    nodes = rng.integers(4, 13)
    network, demand = random_network(rng, nodes, nodes), random_demand(rng, nodes)
    capacity, size = network.capacity / 1000, Distribution.hyperexponential(1000, 1 + seed % 4)
    total, constraints = flow_polytope(network, demand.T / 1000)
    peak = cp.Problem(cp.Minimize(cp.max(total / capacity)), constraints).solve(cp.CLARABEL)
    load = least_load(intact(network), demand.T.copy() / 1000)
    assert load.lower_bound <= peak * (1 + 1e-6)
    assert load.value == pytest.approx(peak, rel=1e-4)

    traffic = Traffic(demand * rng.uniform(0.3, 0.95) / peak, size)
    total, constraints = flow_polytope(network, traffic.packet_rates)
    used = total / capacity
    packets = used + (1 + size.scv) / 2 * (cp.inv_pos(1 - used) - 1 - used)
    objective = cp.sum(packets) + network.delay @ total
    exact = (
        cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
        / traffic.packet_rates.sum()
    )
    for method in ("bush", "cantor-gerla"):
        found = find_optimum(network, traffic, method=method)
        assert found.delay == pytest.approx(exact, rel=1e-5)
        assert found.certified_gap <= 1e-6
        routed = Flows(
            network.graph, checked_tables(found.routing, intact(network)), traffic.packet_rates
        )
        np.testing.assert_allclose(routed.total, found.flow, rtol=1e-6, atol=1e-6)
        rough = find_optimum(network, traffic, method=method, tolerance=0.05)
        assert rough.lower_bound <= exact * (1 + 1e-6) <= rough.delay * (1 + 2e-6)


def test_overload_is_refused_with_the_load_factor_and_bottleneck():
    network = Network.from_links([("a", "b", 1e6), ("b", "c", 1e4), ("b", "c", 3e4)])
    demand = np.zeros((3, 3))
    demand[0, 2] = 6e4
    with pytest.raises(InputError, match=r"load factor is 1\.5,.*Bottleneck: b → c, b → c\."):
        find_optimum(network, Traffic(demand))


def test_demand_with_no_path_is_refused_with_the_pair():
    network = Network.from_links([("a", "b", 1e6)], directed=True)
    with pytest.raises(InputError, match="from 'b' to 'a' but no path"):
        gradroute.load_scenario(network, demand={("b", "a"): 10})


def test_a_nearly_full_network_is_still_solved():
    scenario = reference("mesh14-critical", {"traffic.load": 0.99})
    assert find_optimum(scenario.network, scenario.traffic).certified_gap <= 1e-6


class Quadratic(LinkCost):
    def value(self, flow):
        return flow / self.capacity + 0.1 * (flow / self.capacity) ** 2

    def slope(self, flow):
        return (1 + 0.2 * flow / self.capacity) / self.capacity


@pytest.mark.parametrize("seed", range(8))
def test_a_cost_that_is_finite_at_capacity_is_still_held_below_it(seed):
    rng = np.random.default_rng(seed)
    network, demand = random_network(rng, 8, 8), random_demand(rng, 8)
    traffic = gradroute.load_scenario(network, {"traffic.load": 0.9}, demand=demand).traffic
    total, constraints = flow_polytope(network, traffic.packet_rates)
    used = total / (network.capacity / 1000)
    objective = cp.sum(used + 0.1 * used**2) + network.delay @ total
    exact = cp.Problem(cp.Minimize(objective), [*constraints, used <= 1]).solve(cp.CLARABEL)
    found = find_optimum(network, traffic, Quadratic(network, 1000))
    assert found.total_cost == pytest.approx(exact, rel=1e-5)
    assert found.certified_gap <= 1e-6
    assert found.max_utilization == pytest.approx(used.value.max(), abs=1e-4)
    assert found.max_utilization < 1


class Road(LinkCost):
    """Flow × travel time, for the time free · (1 + b · (flow / capacity)^power)."""

    def __init__(self, network, free, b, power):
        super().__init__(network, packet_size=1)
        self.limit = np.full(network.link_count, np.inf)
        self.free, self.b, self.power = map(np.array, (free, b, power))

    def value(self, flow):
        return flow * self.free * (1 + self.b * (flow / self.capacity) ** self.power)

    def slope(self, flow):
        return self.free * (1 + self.b * (self.power + 1) * (flow / self.capacity) ** self.power)


def test_braess():
    network = Network.from_links(
        [(a, b, 1) for a, b in ("13", "14", "32", "34", "42")], directed=True
    )
    cost = Road(network, [1e-8, 50, 50, 10, 1e-8], [1e9, 0.02, 0.02, 0.1, 1e9], 1)
    demand = np.zeros((4, 4))
    demand[network.node_index("1"), network.node_index("2")] = 6
    traffic = Traffic(demand, Distribution.fixed(1))
    assert find_optimum(network, traffic, cost).total_cost == pytest.approx(498, rel=1e-6)
    assert find_equilibrium(network, traffic, cost).total_cost == pytest.approx(552, rel=1e-6)


def read_tntp(name):
    text = (DATA / "tntp" / f"{name}_net.tntp").read_text()
    rows = [line.replace(";", "").split() for line in text.splitlines() if re.match(r"\s*\d", line)]
    network = Network.from_links([row[:3] for row in rows], directed=True)
    demand = np.zeros((network.node_count,) * 2)
    for block in (DATA / "tntp" / f"{name}_trips.tntp").read_text().split("Origin")[1:]:
        for target, trips in re.findall(r"(\d+)\s*:\s*([\d.]+)", block):
            demand[network.node_index(block.split()[0]), network.node_index(target)] = trips
    return network, Traffic(demand, Distribution.fixed(1)), np.array(rows, dtype=float)[:, 4:7].T


@needs_data
def test_sioux_falls():
    network, traffic, (free, b, power) = read_tntp("SiouxFalls")
    beckmann = Road(network, free, b / (power + 1), power)
    found = find_optimum(network, traffic, beckmann, tolerance=1e-9)
    assert found.total_cost == pytest.approx(4_231_335.287, abs=0.01)
    selfish = find_equilibrium(network, traffic, Road(network, free, b, power))
    assert selfish.total_cost == pytest.approx(7_480_225.345, rel=1e-5)


def test_price_of_anarchy_on_parallel_links(cli):
    # Selfish packets crowd the fast link until it is as slow as an empty slow one.
    found = cli("optimum", "selfish", "--equilibrium", "--json")
    capacity, rate = np.array([120, 15, 15, 15]), 0.64 * 165
    assert found["equilibrium_delay"] == pytest.approx(4 / (capacity.sum() - rate), rel=1e-5)
    best = (np.sqrt(capacity).sum() ** 2 / (capacity.sum() - rate) - 4) / rate
    assert found["price_of_anarchy"] == pytest.approx(found["equilibrium_delay"] / best, rel=1e-5)
