import heapq
from functools import partial

import numpy as np
import pytest
from engine_agreement import EVENTS, assert_engines_agree
from helpers import intact, peak_memory, random_demand, random_network, reference

import gradroute
from gradroute import InputError, Link, Network, theory
from gradroute.measurement.probes.estimator import PathProbe
from gradroute.model.record import PacketTrace
from gradroute.model.routing import sum_by_node
from gradroute.traffic.randomness import next_key


def simulate(network, packets):
    """Total delay and trail of packets (born, size, key, links), by a plain event list."""
    free = [[0.0] * servers for servers in network.servers]
    first, rows, total = np.append(0, np.cumsum(network.servers)), [], 0.0
    events = [(created, key, created, size, links) for created, size, key, links in packets]
    heapq.heapify(events)
    while events:
        now, key, created, size, (link, *rest) = heapq.heappop(events)
        server = free[link].index(min(free[link]))
        service = size * len(free[link]) / network.capacity[link]
        wait, end = max(free[link][server] - now, 0), network.head[[link, *rest][-1]]
        rows.append((link, first[link] + server, now, service, wait, end, key))
        free[link][server] = now + wait + service
        landing = free[link][server] + network.delay[link]
        if rest:
            heapq.heappush(events, (landing, int(next_key(np.uint64(key))), created, size, rest))
        else:
            total += landing - created
    return total, rows


def offered(rng, routes, count, rate, burst):
    """Packets in bursts; `routes` lists each source's choice of paths."""
    packets = []
    for paths in routes:
        gaps = rng.exponential(1 / rate, count) * np.where(
            rng.random(count) < 1 / burst, 0.7 * burst + 0.3, 0.3 if burst > 1 else 1
        )
        for created in np.cumsum(gaps):
            path = paths[rng.integers(len(paths))]
            packets.append((created, rng.exponential(1000), int(rng.integers(2**63)), path))
    return packets


def probed_and_replayed(network, routes, packets, chunks=1):
    """The first source's price for each of its paths: from the probes, and by brute force."""
    tables = np.zeros((network.node_count, network.link_count))
    for paths in routes:
        for path in paths:
            tables[network.head[path[-1]], path] = 1
    tables /= np.maximum(sum_by_node(network.graph, tables), 1)[:, network.tail]
    probe, rows = PathProbe(state := intact(network), False, None), simulate(network, packets)[1]
    probe._chance = 1.0
    probe.use(state, tables, 0.0)
    columns = map(np.array, zip(*rows, strict=True), ("u4", "u4", "f8", "f8", "f8", "u4", "u8"))
    for chunk in zip(*(np.array_split(column, chunks) for column in columns), strict=True):
        probe.follow(PacketTrace(*chunk))
    prices = probe.estimate(1e4)[0].value[network.head[routes[0][0][-1]]]
    added = []
    for index, packet in enumerate(packets):
        if packet[3] in routes[0]:
            others = packets[:index] + packets[index + 1 :]
            totals = [simulate(network, [*others, (*packet[:3], path)])[0] for path in routes[0]]
            added.append(np.array(totals) - simulate(network, others)[0])
    return prices[[path[0] for path in routes[0]]], np.mean(added, axis=0)


@pytest.mark.parametrize(("servers", "burst"), [(1, 1), (1, 30), (3, 1), (2, 6)])
def test_over_one_hop_the_prices_are_those_of_simulating_again(servers, burst):
    links = [Link("a", "b", capacity, 0.3, servers=servers) for capacity in (900, 1500)]
    routes, rng = [[[0], [1]]], np.random.default_rng(burst)
    packets = offered(rng, routes, 200, 1.3 if servers == 1 else 1.0, burst)
    probed, replayed = probed_and_replayed(
        Network.from_links(links, directed=True), routes, packets, 7
    )
    np.testing.assert_allclose(probed, replayed, rtol=1e-9)


def test_a_copy_that_rejoins_its_original_does_not_queue_behind_it():
    """The first links are so fast that only the shared last one has a queue."""
    links = [("a", "b", 1e15, 0.2), ("a", "c", 1e15, 0.4), ("c", "b", 1e15, 0.5), ("b", "d", 1000)]
    routes = [[[0, 3], [1, 2, 3]]]
    packets = offered(np.random.default_rng(1), routes, 150, 0.7, 5)
    probed, replayed = probed_and_replayed(
        Network.from_links(links, directed=True), routes, packets
    )
    np.testing.assert_allclose(probed, replayed, rtol=1e-6)


def errors_over_several_hops(seeds, burst):
    ends = [("a", "b", 1500), ("a", "c", 2000), ("c", "b", 1200), ("b", "d", 2500), ("b", "e", 900)]
    network = Network.from_links([(*link, 0.1) for link in ends], directed=True)
    routes = [[[0, 3], [1, 2, 3]], [[2, 4]], [[3]]]
    both = [
        probed_and_replayed(
            network, routes, offered(np.random.default_rng(seed), routes, 60, 0.5, burst)
        )
        for seed in seeds
    ]
    probed, replayed = np.mean(both, axis=0)
    return probed / replayed - 1


@pytest.mark.parametrize("burst", [1, 10])
def test_over_several_hops_the_prices_are_near_those_of_simulating_again(burst):
    """They differ because delay pushed on to a packet is not followed to its next queue."""
    assert np.abs(errors_over_several_hops(range(6), burst)).max() < 0.15


def mean_prices(scenario):
    """The mean over periods of the prices at the optimum, with its error, and the last update."""
    _, *updates = gradroute.Simulation(scenario, policy="optimal", estimator="path-probe")
    prices = np.array([update.measured.paths.value for update in updates])
    return prices.mean(axis=0), prices.std(axis=0, ddof=1) / np.sqrt(len(prices)), updates


def test_with_resized_packets_the_prices_are_the_mm1_sums():
    scenario = reference("mesh14-moderate", {"run.updates": 41, "routing.period": 500})
    mean, error, updates = mean_prices(scenario)
    network, tables = scenario.network, updates[0].routing
    length = scenario.link_cost().slope(updates[0].model_flow) + network.delay
    onward = np.zeros((14, 14))
    for _ in range(14):
        onward = sum_by_node(network.graph, tables * (length + onward[:, network.head]))
    exact = length + onward[:, network.head]
    for chosen in (tables > 0, tables == 0):
        known = chosen & np.isfinite(mean)
        assert known.sum() > 150
        assert (mean / exact)[known].mean() == pytest.approx(1, abs=0.02)
        assert np.sqrt(np.mean(((mean - exact) / error)[known] ** 2)) < 1.5
    stated = np.array([update.measured.paths.standard_error for update in updates])
    honesty = np.sqrt((stated**2).mean(axis=0) / len(stated)) / error
    assert np.nanmedian(honesty) == pytest.approx(1, abs=0.1)


def mm1k_marginal_cost(load, places, penalty):
    def cost(load):
        chance = load ** np.arange(places + 1)
        return (chance @ np.arange(places + 1) + penalty * load * chance[-1]) / chance.sum()

    return (cost(load + 1e-5) - cost(load - 1e-5)) / 2e-5


@pytest.mark.parametrize(
    ("link", "load", "exact"),
    [
        ({"servers": 3}, 0.7, theory.mmm_gradient(0.7, 3)),
        ({"buffer": 5}, 0.8, mm1k_marginal_cost(0.8, 5, 20)),
        ({"buffer": 12}, 1.1, mm1k_marginal_cost(1.1, 12, 20)),
    ],
)
def test_bundles_and_buffers_are_priced_as_theory_says(link, load, exact):
    capacity = 1000 * link.get("servers", 1)
    network = Network.from_links([Link("a", "b", capacity, **link)], directed=True)
    keys = {"routing.period": 40_000, "run.updates": 31, "routing.loss_penalty": 20}
    scenario = gradroute.load_scenario(network, keys, demand={("a", "b"): load * capacity})
    mean, error, updates = mean_prices(scenario)
    assert abs(mean[1, 0] - exact) < 4 * error[1, 0] + (0.04 if "buffer" in link else 0.01) * exact
    by_link = np.mean([update.measured.marginal_delay[0] for update in updates])
    assert by_link == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize(
    ("link", "keys"),
    [
        ({}, {"traffic.arrivals": "on-off", "control": {"asynchronous": True, "delay": 1}}),
        ({"buffer": 4}, {"events": EVENTS, "routing.loss_penalty": 1}),
        ({"servers": 2, "buffer": "600 B"}, {"events": EVENTS, "routing.loss_penalty": 1}),
    ],
)
def test_both_engines_give_the_same_prices(link, keys, monkeypatch):
    monkeypatch.setattr("gradroute.measurement.probes.estimator.WINDOW", 1500)
    rng = np.random.default_rng(3)
    keys = keys | {"traffic.load": 0.75, "routing.period": 5, "run.updates": 6}
    keys["routing.estimator"] = "path-probe"
    network = random_network(rng, 7, 6, **link)
    assert_engines_agree(gradroute.load_scenario(network, keys, demand=random_demand(rng, 7)))


def test_a_link_that_is_down_has_no_finite_price():
    keys = {"run.updates": 3, "events": [{"at": 300, "fail": ["west", "north"]}]}
    scenario = gradroute.load_scenario("diamond", keys | {"traffic.load": 0.3})
    first, second, _ = gradroute.Simulation(scenario, estimator="path-probe")
    down, east = ~second.measured.state.up, scenario.network.node_index("east")
    leaving = down & (scenario.network.tail == scenario.network.node_index("west"))
    assert np.isfinite(first.measured.paths.value[east, leaving]).all()
    assert np.isposinf(second.measured.paths.value[east, leaving]).all()


def test_memory_does_not_grow_with_the_packets(monkeypatch):
    monkeypatch.setattr("gradroute.measurement.probes.estimator.WINDOW", 50_000)
    peak = partial(peak_memory, updates=3, estimator="path-probe")
    peak(10)
    assert peak(2000) < 1.1 * peak(200)


def test_it_cannot_read_a_lone_queue():
    with pytest.raises(InputError, match="follows packets through a network"):
        gradroute.make_estimator("path-probe", gradroute.Queues.single(1, 1.0))
