"""Splitting by flow and flowlet, buffers of bytes, and results by pair and by flow."""

import csv
import heapq
from collections import defaultdict

import numpy as np
import pytest
from engine_agreement import EVENTS, assert_engines_agree
from helpers import DATA, assert_mean_near, needs_data, random_demand, random_network, seeds
from hypothesis import given
from offering import packets_until
from scipy import stats

import gradroute
from gradroute import InputError, Link, Network
from gradroute.engines.compiled.engine import CompiledEngine
from gradroute.engines.hash_ranges import HashRanges
from gradroute.engines.protocol import Observers
from gradroute.engines.reference import ReferenceEngine
from gradroute.model.forwarding import Tables
from gradroute.model.record import PacketTrace
from gradroute.traffic import randomness
from gradroute.traffic.generator import PacketGenerator

MIXED = [
    {"sources": ["n0", "n1"], "arrivals": "flows", "size": "imix"},
    {"sources": "n2", "arrivals": {"file": "trace.csv", "end": "stop"}},
    {"targets": "n3", "arrivals": {"process": "on-off", "shape": 1.5}, "size": "log-normal"},
]
FLOWS = {"traffic.arrivals": "flows", "events": EVENTS}
CASES = {
    "flow": ({"buffer": 5}, FLOWS | {"routing.split": "flow"}),
    "flowlet": ({}, FLOWS | {"routing.split": "flowlet", "routing.flowlet_gap": 0.32}),
    "bytes": ({"buffer": "600 B", "servers": 2}, FLOWS),
    "classes": (
        {"buffer": "0.2 s"},
        {"traffic.classes": MIXED, "traffic.resize_each_hop": True, "events": EVENTS},
    ),
    "probes": (
        {"buffer": 6},
        {"traffic.classes": MIXED, "routing.split": "flow", "routing.estimator": "path-probe"},
    ),
}


@pytest.fixture
def little_room(monkeypatch):
    """So that short runs must forget old flows, as long ones do."""
    monkeypatch.setattr("gradroute.engines.stats.flows._ROOM", 64)
    monkeypatch.setattr("gradroute.engines.compiled.next_hop._FLOWLET_ROOM", 16)


@pytest.mark.parametrize("case", CASES)
def test_both_engines_agree(case, write, little_room):
    link, settings = CASES[case]
    rng = np.random.default_rng(list(CASES).index(case))
    rows = zip(np.cumsum(rng.integers(0, 4, 300)), rng.integers(40, 400, 300), strict=True)
    write("trace.csv", "time,bytes\n" + "".join(f"{time},{size}\n" for time, size in rows))
    settings = {"traffic.load": 0.75, "routing.period": 5, "run.updates": 5} | settings
    network = random_network(rng, 7, 6, **link)
    summary = assert_engines_agree(
        gradroute.load_scenario(network, settings, demand=random_demand(rng, 7))
    )
    assert summary["flows_completed"] > 0
    assert (summary["dropped_by_cause"]["buffer"] > 0) == ("buffer" in link)


def played(scenario, tables, until, kind=CompiledEngine, change=None):
    """An engine after `until` seconds under fixed tables, and its whole trail."""
    state, rows = gradroute.NetworkState.intact(scenario.network, scenario.traffic.size.mean), []
    observers = Observers(on_trace=lambda trace: rows.append([column.copy() for column in trace]))
    engine = kind(scenario, state, observers)
    engine.set_demand(scenario.traffic.packet_rates)
    engine.install(Tables(tables))
    engine.start_measuring()
    for step in range(1, 201):
        engine.advance(until * step / 200)
        engine.flush()
        if change and step == 100:
            change(engine)
    return engine, PacketTrace._make(map(np.concatenate, zip(*rows, strict=True)))


def births_of(scenario, until):
    rng, traffic = randomness.stream(1, randomness.GENERATION, 1), scenario.traffic
    generator = PacketGenerator(traffic.packet_rates, traffic, 0.0, rng)
    return packets_until(generator, until), generator.take_flow_starts()


def ladder(settings, demand=2e5, delays=(0.001, 0.03, 0.01), **link):
    """Three parallel links from a to b, and three from b to c."""
    links = [Link(*ends, 1e6, delay, **link) for ends in ("ab", "bc") for delay in delays]
    network = Network.from_links(links, directed=True)
    return gradroute.load_scenario(network, settings, demand={("a", "c"): demand})


def shares(*values):
    tables = np.zeros((3, 6))
    tables[1, :3], tables[2] = values, np.tile(values, 2)
    return tables


def journeys(scenario, trace, until):
    """Each packet born: its flow, its birth, and its rows of the trail."""
    packets, _ = births_of(scenario, until)
    row_of = {key: row for row, key in enumerate(trace.key.tolist())}
    flows = packets.flow if len(packets.flow) else np.zeros_like(packets.pair)
    for created, key, flow in zip(packets.time, packets.key, flows.tolist(), strict=True):
        yield flow, created, row_of[int(key)], row_of.get(int(randomness.next_key(key)))


def test_flows_keep_one_path_and_follow_the_tables_at_both_hops():
    arrivals = {"process": "flows", "flow_size": {"distribution": "fixed", "mean": 3000}}
    scenario = ladder({"traffic.arrivals": arrivals, "routing.split": "flow"})
    engine, trace = played(scenario, shares(0.5, 0.3, 0.2), 100.0)
    paths = defaultdict(set)
    for flow, _, first, second in journeys(scenario, trace, 99.0):
        paths[flow].add(3 * trace.link[first] + trace.link[second] - 3)
    assert {len(path) for path in paths.values()} == {1}
    counts = np.bincount([path.pop() for path in paths.values()], minlength=9)
    independent = np.outer([0.5, 0.3, 0.2], [0.5, 0.3, 0.2]).ravel() * counts.sum()
    assert stats.chisquare(counts, independent).pvalue > 1e-4
    assert engine.flows.reordered.sum() == 0


@pytest.mark.parametrize("arrivals", ["poisson", "on-off", "flows"])
def test_only_splitting_by_packet_reorders_under_fixed_tables(arrivals):
    def reordered(split):
        settings = {"traffic.arrivals": arrivals, "routing.split": split, "run.updates": 4}
        settings |= {"traffic.load": 0.7, "routing.period": 20, "routing.policy": "optimal"}
        return gradroute.run(gradroute.load_scenario("grid:3x3", settings)).summary["reordered"]

    assert reordered("flow") == 0 < reordered("packet")


@given(seeds)
def test_an_update_moves_no_more_flows_than_the_shares_need(seed):
    rng, graph = np.random.default_rng(seed), ladder({}).network.graph
    coins = np.linspace(0, randomness.DRAW_RANGE - 1, 20_001)
    ranges, before = HashRanges.empty(3), None
    for _ in range(12):
        values = rng.dirichlet([1, 1, 1]) * (rng.permutation(3) >= rng.integers(-2, 3))
        values /= values.sum()
        ranges = ranges.following(graph, shares(*values))
        own = slice(*ranges.start[6:8])
        links = ranges.link[own][np.searchsorted(np.cumsum(ranges.width[own]), coins, "right")]
        assert np.bincount(links, minlength=3) / len(coins) == pytest.approx(values, abs=1e-3)
        if before:
            needed = np.abs(values - before[0]).sum() / 2
            assert (links != before[1]).mean() == pytest.approx(needed, abs=1e-3)
        before = values, links


def test_the_ranges_stay_few_through_many_updates():
    rng, graph = np.random.default_rng(1), ladder({}).network.graph
    ranges, most = HashRanges.empty(3), 0
    for _ in range(3000):
        ranges = ranges.following(graph, shares(*rng.dirichlet([3000, 2000, 1000])))
        most = max(most, ranges.start[7] - ranges.start[6])
    assert most < 20


def test_a_flowlet_changes_link_only_after_a_pause_or_when_its_link_is_given_up(little_room):
    settings = {"routing.split": "flowlet", "routing.flowlet_gap": 0.1}
    scenario = ladder(settings | {"traffic.arrivals.flows_per_pair": 20})
    _, trace = played(
        scenario,
        shares(0.5, 0.3, 0.2),
        100.0,
        change=lambda e: e.install(Tables(shares(0.1, 0.9, 0))),
    )
    last, fresh, forced = {}, [], 0
    for flow, created, row, _ in journeys(scenario, trace, 99.0):
        (seen, link), last[flow] = last.get(flow, (-1, None)), (created, trace.link[row])
        assert created < 50 or trace.link[row] != 2
        if created - seen > 0.1:
            fresh += [trace.link[row]] * int(created > 50)
        elif link == 2 and created > 50:
            forced += 1
        else:
            assert trace.link[row] == link
    assert forced > 0
    assert stats.binomtest(fresh.count(0), len(fresh), 0.1).pvalue > 1e-4


@pytest.mark.parametrize("arrivals", ["poisson", "flows"])
def test_the_tallies_match_the_packets_taken_one_by_one(arrivals, little_room):
    scenario = ladder({"traffic.arrivals": arrivals}, demand=1.5e6, buffer=6)
    engine, trace = played(scenario, shares(0.5, 0.3, 0.2), 50.0)
    landing = trace.arrival + trace.wait + trace.service + scenario.network.delay[trace.link]
    delivered, lost = [], defaultdict(int)
    for flow, created, first, second in journeys(scenario, trace, 50.0):
        if np.isinf(landing[first if second is None else second]):
            lost[flow] += 1
        elif second is not None and landing[second] < 50:
            delivered.append((landing[second], created, flow))
    latest, reordered, ends = defaultdict(float), 0, defaultdict(list)
    for time, created, flow in sorted(delivered):
        reordered += created < latest[flow]
        latest[flow] = max(latest[flow], created)
        ends[flow].append(time)
    delays, sums = (
        np.array([time - created for time, created, _ in delivered]),
        engine.pairs.sums[6],
    )
    assert (sums["delivered"], engine.pairs.lost[6]) == (len(delays), sum(lost.values()))
    assert sums["delay"] == pytest.approx(delays.sum())
    assert sums["reordered"] + (engine.flows.reordered[6] if engine.flows else 0) == reordered > 0
    percents = np.array([50.0, 90.0, 99.0])
    percentiles = engine.pairs.percentiles(np.array([6]), percents)[:, 0]
    assert percentiles == pytest.approx(np.percentile(delays, percents), rel=0.02)
    if arrivals == "flows":
        started = births_of(scenario, 50.0)[1][["flow", "packets", "first"]].tolist()
        taken = [ends[flow][-1] - first for flow, n, first in started if len(ends[flow]) == n]
        has_loss = sum(0 < lost[flow] == n - len(ends[flow]) for flow, n, _ in started)
        assert (engine.flows.completion.count, engine.flows.with_loss) == (len(taken), has_loss)
        assert engine.flows.completion.mean == pytest.approx(np.mean(taken))


def test_memory_does_not_grow_with_the_flows(little_room, monkeypatch):
    monkeypatch.setattr("gradroute.traffic.process.BLOCK", 500)
    arrivals = {"process": "flows", "flow_size": {"distribution": "fixed", "mean": 1000}}
    scenario = ladder({"traffic.arrivals": arrivals, "routing.split": "flowlet"})
    engine, _ = played(scenario, shares(0.5, 0.3, 0.2), 400.0)
    assert engine.flows.completion.count > 75_000
    assert max(len(engine.flows._table), len(engine._extras.flowlets)) <= 8192


def test_a_lone_flow_takes_its_sending_time_and_one_packets_delay():
    size = {"distribution": "fixed", "mean": 10_000}
    arrivals = {"process": "flows", "flow_size": size, "peak": 1e5}
    settings = {"traffic.arrivals": arrivals, "traffic.size": "fixed", "routing.period": 2e5}
    scenario = ladder(settings | {"run.updates": 1, "routing.policy": "shortest-path"}, demand=10)
    summary = gradroute.run(scenario).summary
    assert summary["completion_time"] == pytest.approx(9 * 0.01 + 2 * 0.002, rel=1e-3)
    assert summary["slowdown"] == pytest.approx(1, rel=1e-3)


def one_link(buffer, size, servers=1):
    network = Network.from_links([Link("a", "b", 3e5, 0, buffer, servers)], directed=True)
    settings = {"traffic.size": size, "routing.period": 100, "run.updates": 1}
    return gradroute.load_scenario(network, settings, demand={("a", "b"): 2.8e5})


@pytest.mark.parametrize("buffer", ["750 B", "20 ms", "874 B"])
def test_a_buffer_of_six_packets_bytes_loses_what_one_of_six_packets_does(buffer):
    by_size, by_count = (gradroute.run(one_link(each, "fixed")).summary for each in (buffer, 6))
    assert by_size["dropped"] == by_count["dropped"] > 1000
    assert by_size["measured_delay"] == by_count["measured_delay"]
    assert gradroute.run(one_link("749 B", "fixed")).summary["dropped"] > by_size["dropped"]


@pytest.mark.parametrize(("size", "servers"), [("imix", 1), ("exponential", 3)])
def test_a_buffer_of_bytes_matches_a_brute_force_queue(size, servers):
    scenario = one_link("2000 B", size, servers)
    engine, trace = played(scenario, np.array([[0.0], [1.0]]), 200.0)
    packets, held, free_at, waits = births_of(scenario, 200.0)[0], [], [0.0] * servers, []
    for now, bits in zip(packets.time.tolist(), packets.size.tolist(), strict=True):
        held = [(leaves, own) for leaves, own in held if leaves > now]
        if sum(own for _, own in held) + bits > 16_000:
            waits.append(np.inf)
            continue
        start = max(now, free_at[0])
        held.append((start + bits * servers / 3e5, bits))
        heapq.heapreplace(free_at, held[-1][0])
        waits.append(start - now)
    np.testing.assert_allclose(trace.wait, waits, atol=1e-9)
    refused = np.isinf(waits)
    assert engine.tally.refused[0] == refused.sum() > 100
    assert engine.tally.refused_work[0] == pytest.approx(trace.service[refused].sum())


@pytest.mark.parametrize("kind", [CompiledEngine, ReferenceEngine])
@pytest.mark.parametrize("split", ["packet", "flow", "flowlet"])
def test_stale_tables_lose_what_they_send_to_a_dead_link(kind, split):
    scenario = ladder({"routing.split": split, "traffic.arrivals.flows_per_pair": 1000})
    state = gradroute.NetworkState(scenario.network, np.arange(6) != 1, 1000.0)
    engine, trace = played(scenario, shares(0.5, 0.3, 0.2), 8.0, kind, lambda e: e.set_state(state))
    assert not ((trace.link == 1) & (trace.arrival >= 4)).any()
    causes = engine.tally.dropped_by_cause
    assert causes["link_failure"] == sum(causes.values()) == pytest.approx(240, abs=80)


def test_the_pairs_add_up_to_the_summary():
    rng = np.random.default_rng(3)
    settings = {"traffic.load": 0.6, "routing.period": 30, "run.updates": 12}
    network, demand = random_network(rng, 7, 6, buffer=8), random_demand(rng, 7)
    result = gradroute.run(gradroute.load_scenario(network, settings, demand=demand))
    pairs, summary = result.pairs, result.summary
    ends = pairs["source"].astype(int), pairs["target"].astype(int)
    np.testing.assert_array_equal(ends, np.nonzero(demand))
    np.testing.assert_allclose(pairs["rate"], result.scenario.traffic.demand[ends])
    offered = pairs["delivered"] / (1 - pairs["loss"])
    for name, weights in [("measured_delay", pairs["delivered"]), ("loss", offered)]:
        assert np.average(pairs[name], weights=weights) == pytest.approx(summary[name])
    modelled = np.average(pairs["model_delay"], weights=pairs["rate"])
    assert modelled == pytest.approx(summary["model_delay"])
    spread = pairs["measured_delay"].std() / pairs["measured_delay"].mean()
    assert summary["fairness"] == pytest.approx(1 / (1 + spread**2))
    assert summary["pair_delay_max"] == pairs["measured_delay"].max()


def test_each_pair_of_a_jackson_network_has_its_model_delay():
    network = random_network(np.random.default_rng(4), 4, 2)
    settings = {"traffic.load": 0.5, "traffic.resize_each_hop": True, "traffic.pattern": "uniform"}
    settings |= {"routing.period": 100, "run.updates": 1, "routing.policy": "optimal"}
    scenario = gradroute.load_scenario(network, settings)
    runs = [gradroute.run(scenario, seed=seed).pairs for seed in range(20)]
    for pair, exact in enumerate(runs[0]["model_delay"]):
        assert_mean_near([run["measured_delay"][pair] for run in runs], exact)


@needs_data
def test_each_pair_matches_omnet():
    settings = {"routing.policy": "fixed", "routing.tables": "sample12.routing.csv"}
    settings |= {"routing.period": 20_000, "run.updates": 1}
    result = gradroute.run(gradroute.load_scenario(DATA / "omnet" / "sample12.toml", settings))
    with (DATA / "omnet" / "sample12.omnet.csv").open() as stream:
        rows = {(row["source"], row["target"]): row for row in csv.DictReader(stream)}
    pairs, names = result.pairs, np.array(result.network.nodes)
    ends = zip(names[pairs["source"].astype(int)], names[pairs["target"].astype(int)], strict=True)
    delay, loss = np.array([[rows[e]["measured_delay"], rows[e]["loss"]] for e in ends], float).T
    assert np.median(np.abs(pairs["measured_delay"] / delay - 1)) < 0.02
    assert result.summary["loss"] == pytest.approx(np.average(loss, weights=pairs["rate"]), rel=0.1)


def test_percentiles_are_left_out_only_if_too_many_pairs_have_demand(monkeypatch):
    settings = {"routing.period": 1, "run.updates": 1}
    expected = gradroute.run(ladder(settings)).pairs["delay_p90"]
    monkeypatch.setattr("gradroute.engines.stats.pairs.MAX_HISTOGRAMS", 1)
    assert gradroute.run(ladder(settings)).pairs["delay_p90"] == expected
    pairs = gradroute.run(gradroute.load_scenario("ring:4", settings)).pairs
    assert "delay_p90" not in pairs
    assert (pairs["measured_delay"] > 0).all()


def test_a_flow_too_big_for_any_one_link_is_an_overload_whatever_the_model_says():
    settings = {"routing.policy": "optimal", "routing.period": 1, "run.updates": 4}
    by_packet, by_flow = (
        gradroute.run(ladder(settings | {"routing.split": split}, demand=1.5e6)).summary
        for split in ("packet", "flow")
    )
    assert by_packet["stable"]
    assert by_flow["model_delay"] == by_packet["model_delay"]
    assert not by_flow["stable"]
    assert by_flow["max_utilization"] == pytest.approx(1.5, rel=0.15)


def test_what_cannot_split_flows_says_so():
    scenario = ladder({"routing.split": "flow", "traffic.arrivals": "flows", "run.updates": 2})
    with pytest.raises(InputError, match="chooses a link for each packet"):
        gradroute.run(scenario, policy="arpa")
    warnings = " ".join(gradroute.run(scenario, engine="fluid").summary["warnings"])
    assert "ignores flows arrivals, splitting by flow" in warnings
    plain = gradroute.run(ladder({"run.updates": 2}), engine="fluid")
    assert "ignores" not in " ".join(plain.summary["warnings"])
