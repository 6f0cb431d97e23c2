"""Replaying traces, and reading distributions of sizes."""

import pickle
import socket
from dataclasses import replace

import dpkt
import numpy as np
import pytest
from helpers import DATA, needs_data
from offering import offered_packets, packets_until

import gradroute
from gradroute import InputError, Network
from gradroute.model import trace as spooling
from gradroute.scenario.storing import fingerprint
from gradroute.traffic.generator import PacketGenerator

TRIANGLE = Network.from_links([("a", "b", 1e7), ("b", "c", 1e7), ("c", "a", 1e7)])
NODES = np.array(["a", "b", "c"])


def bursty(count, seed=1):
    """Times to the millisecond, so that many coincide, and sizes in bytes."""
    rng = np.random.default_rng(seed)
    gaps = rng.exponential(rng.choice([0.0005, 0.02], count, p=[0.8, 0.2]))
    return np.append(0, np.cumsum(gaps)[:-1]).round(3), rng.integers(40, 1500, count)


def table(*headings, **columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return "\n".join([",".join(headings or columns), *(",".join(map(str, r)) for r in rows)]) + "\n"


@pytest.fixture
def between_nodes(write):
    time, size = bursty(40_000)
    rng = np.random.default_rng(2)
    source = rng.choice(3, len(time), p=[0.6, 0.3, 0.1])
    target = (source + 1 + (source == 0) * rng.integers(0, 2, len(time))) % 3
    flow = rng.integers(1, 50, len(time))
    ends = {"source": NODES[source], "target": NODES[target]}
    write("trace.csv", table(time=time, bytes=size, **ends, flow=flow))
    return time, 8.0 * size, target << 16 | source


def load(network=TRIANGLE, demand=None, settings=None, **arrivals):
    keys = {"traffic.arrivals": {"file": "trace.csv", **arrivals}}
    return gradroute.load_scenario(network, keys | (settings or {}), demand=demand)


def assert_replay_matches_estimate(path, capacity):
    estimate = gradroute.estimate_trace(path, capacity, ["time-contraction"])
    link = Network.from_links([("a", "b", capacity)])
    settings = {"routing.period": 2 * estimate["duration"], "run.updates": 1}
    result = gradroute.run(load(link, settings=settings, file=str(path), end="stop"))
    assert result.summary["delivered"] == estimate["packets"]
    assert result.summary["measured_delay"] == pytest.approx(estimate["mean_delay"], rel=1e-9)
    marginal = estimate["estimates"]["time-contraction"]["value"]
    assert result.links["estimate:time-contraction"][0] == pytest.approx(marginal, rel=1e-9)


def test_a_replay_on_one_link_gives_what_estimate_does(write):
    time, size = bursty(5000)
    assert_replay_matches_estimate(write("trace.csv", table(time=time, bytes=size)), 3.0003e6)


@needs_data
def test_so_does_the_bellcore_trace():
    assert_replay_matches_estimate(DATA / "packet-trace" / "BC-pAug89-small.TL", 5e6)


@pytest.mark.parametrize("end", ["stop", "repeat"])
def test_a_trace_between_nodes_is_the_traffic_as_it_stands(between_nodes, end):
    time, bits, pair = between_nodes
    scenario = load(end=end)
    lap = time[-1] * len(time) / (len(time) - 1)
    assert scenario.updates * scenario.period == pytest.approx(lap)
    assert load(settings={"run.updates": 3}).period == pytest.approx(lap / 3)
    assert scenario.traffic.demand[0, 1] == pytest.approx(bits[pair == 1 << 16].sum() / lap)
    packets = offered_packets(scenario.traffic, 2 * lap - 1e-6)
    laps = [0, lap] if end == "repeat" else [0]
    assert len(packets.time) == len(laps) * len(time)
    for code in np.unique(pair):
        own = packets.pair == code
        expected = np.concatenate([time[pair == code] + start for start in laps])
        np.testing.assert_allclose(packets.time[own], expected, atol=1e-9)
        np.testing.assert_array_equal(packets.size[own], np.tile(bits[pair == code], len(laps)))


def test_other_demand_changes_each_pairs_speed(between_nodes):
    time, _, pair = between_nodes
    traffic = load().traffic
    demand = traffic.demand * np.array([[2.0], [1], [0]])
    demand[1, 0] = traffic.demand.sum()  # a pair that the trace lacks
    packets = offered_packets(replace(traffic, demand=demand), traffic.arrivals.trace.lap - 1e-6)
    fast = packets.time[packets.pair == 1 << 16]
    np.testing.assert_allclose(fast[: len(fast) // 2], time[pair == 1 << 16] / 2, atol=1e-9)
    assert not (packets.pair & 0xFFFF == 2).any()
    assert (packets.pair == 1).sum() == len(time)


def test_a_trace_of_one_link_gives_each_pair_its_shape_rate_and_own_offset(write):
    time, size = bursty(3000)
    write("trace.csv", table(time=time, bytes=size))
    traffic = load(demand={("a", "b"): 1e6, ("b", "c"): 1e6, ("c", "a"): 3e6}).traffic
    bits, offsets = 8.0 * size.sum(), set()
    packets = offered_packets(traffic, 20 * bits / 1e6)
    gaps = np.diff(time, append=time[-1] * 3000 / 2999)
    for code, rate in [(1 << 16, 1e6), (2 << 16 | 1, 1e6), (2, 3e6)]:
        created, sizes = packets.time[packets.pair == code], packets.size[packets.pair == code] / 8
        assert sizes.sum() == size.sum() * 20 * rate / 1e6
        offset = next(k for k in range(3000) if (np.roll(size, -k)[:9] == sizes[:9]).all())
        stretched = np.roll(gaps, -offset) * (bits / gaps.sum()) / rate
        np.testing.assert_allclose(np.diff(created)[:3000], stretched, atol=1e-9)
        offsets.add(offset)
    assert len(offsets) == 3


@pytest.mark.parametrize("with_ends", [False, True])
def test_a_trace_plays_on_through_changes_of_demand(between_nodes, write, with_ends):
    if not with_ends:
        write("trace.csv", table(time=between_nodes[0], bits=between_nodes[1]))
    traffic = load(settings={"traffic.total": 2e6}).traffic
    whole, generator, parts = offered_packets(traffic, 600.0), None, []
    for start, end, scale in [(0, 100.00037, 1), (100.00037, 150, 0), (150, 399.999815, 2)]:
        rng = np.random.default_rng(1 + int(start))
        generator = PacketGenerator(traffic.packet_rates * scale, traffic, start, rng, generator)
        parts.append(packets_until(generator, end))
    pair, size = (np.concatenate([getattr(p, name) for p in parts]) for name in ("pair", "size"))
    for code in np.unique(whole.pair):
        np.testing.assert_array_equal(size[pair == code], whole.size[whole.pair == code])


def test_a_burst_at_one_instant_keeps_its_order(write):
    size = np.arange(200_000) % 1000 + 1
    write("trace.csv", table(time=np.arange(len(size)) // 150_000, bytes=size))
    packets = offered_packets(load(Network.from_links([("a", "b", 1e10)]), end="stop").traffic, 9.0)
    np.testing.assert_array_equal(packets.size, 8 * size)
    assert (np.diff(packets.time) > 0).all()


def test_addresses_are_mapped_by_longest_prefix_and_ports_tell_flows_apart(tmp_path):
    sent = [("10.1.0.1", "10.2.0.1", 1), ("10.1.0.1", "10.2.0.1", 2), ("10.1.0.1", "10.2.0.1", 1)]
    sent += [("10.2.9.9", "10.1.0.1", 1), ("10.1.0.1", "10.1.0.2", 1), ("192.0.2.1", "10.1.0.1", 1)]
    with (tmp_path / "t.pcap").open("wb") as stream:
        writer = dpkt.pcap.Writer(stream)
        for second, (source, target, port) in enumerate(sent):
            ends = {"src": socket.inet_aton(source), "dst": socket.inet_aton(target)}
            packet = dpkt.ip.IP(**ends, p=17, data=dpkt.udp.UDP(sport=port, dport=9))
            writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=packet)), ts=second)
    addresses = {"10.0.0.0/8": "a", "10.2.0.0/16": "b", "10.2.9.9": "c"}
    scenario = load(file="t.pcap", addresses=addresses, end="stop")
    packets = offered_packets(scenario.traffic, 100.0)
    assert packets.pair.tolist() == [1 << 16, 1 << 16, 1 << 16, 2]
    assert packets.flow[0] == packets.flow[2] != packets.flow[1]
    notes = " ".join(map(str, scenario.notes))
    assert "1 packet of the trace with an end at no node" in notes
    assert "1 packet of the trace from a node to itself" in notes
    assert "taken as that of one link" in " ".join(map(str, load(file="t.pcap").notes))


def test_an_unsorted_trace_can_be_sorted(write):
    write("trace.csv", "time,bytes\n5,1\n3,2\n4,3\n")
    link = Network.from_links([("a", "b", 1e3)])
    packets = offered_packets(load(link, sort=True, end="stop").traffic, 9.0)
    assert (packets.time.tolist(), packets.size.tolist()) == ([0, 1, 2], [16, 24, 8])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,bytes\n1,5\n3,5\n2,5\n", {}, "trace.csv: line 4: the trace is unsorted"),
        ("time,bytes\n1,5\n2,-5\n", {}, "trace.csv: line 3: .*negative"),
        ("time,bytes\n1,5\n1,5\n", {}, "trace.csv: the trace is too short"),
        ("time,bytes\n", {}, "trace.csv: .*empty"),
        ("time,bytes,src,dst\n1,5,a,b\n2,5,a,z\n", {}, "trace.csv: line 3: unknown node 'z'"),
        ("time,bytes,src,dst\n1,5,x,y\n2,5,y,x\n", {}, "trace.csv: line 2: unknown node 'x'"),
        ("time,bytes,src,dst\n1,5,a,b\n2,5,a,\n", {}, "trace.csv: line 3: .*target is missing"),
        ("time,bytes,src,dst\n1,5,a,a\n2,5,b,b\n", {}, "trace.csv: no packet .* between two"),
        ("time,bytes\n1,5\n2,5\n", {"addresses": {"::/0": "a"}}, "no source and target"),
        ("", {"addresses": {"10.0.0.0/8": "z"}}, "addresses: '10.0.0.0/8': unknown node 'z'"),
        ("", {"addresses": {"10.0.0.0/40": "a"}}, "not an IP address with a prefix"),
        ("", {"file": "absent.csv"}, "absent.csv: "),
    ],
)
def test_a_bad_trace_is_refused(write, text, keys, message):
    write("trace.csv", text)
    with pytest.raises(InputError, match=message):
        load(**keys)


@pytest.mark.parametrize("short", [True, False])
def test_a_trace_reaches_another_process(between_nodes, write, monkeypatch, short):
    monkeypatch.setattr(spooling, "_MAX_BYTES_PICKLED", 2**24 * short)
    traffic = load().traffic
    sent, expected = pickle.dumps(traffic), offered_packets(traffic, 20.0)

    def received():
        spooling._SPOOLS.clear()
        return offered_packets(pickle.loads(sent), 20.0)

    np.testing.assert_array_equal(received().size, expected.size)
    write("trace.csv", "time,bytes,src,dst\n1,5,a,b\n2,5,a,b\n")
    if short:
        np.testing.assert_array_equal(received().size, expected.size)
    else:
        with pytest.raises(InputError, match=r"trace\.csv: the trace has changed"):
            received()


def sizes_of(write, text, key="traffic.size"):
    write("sizes.csv", text)
    settings = {"traffic.arrivals": "flows", "traffic.size.mean": 8} if "flow" in key else {}
    traffic = gradroute.load_scenario(TRIANGLE, settings | {f"{key}.file": "sizes.csv"}).traffic
    return traffic.arrivals.flow_size or traffic.size


@pytest.mark.parametrize(
    "text",
    [
        "100\n100\n100\n500\n",
        "size\n100 B\n800 bit\n0.1 kB\n500\n",
        "100 3\n500 1\n",
        "Size (bit);Share\n800;0,75\n4000;0,25\n",
        "bytes,cdf\n100,75%\n500,100%\n",
        "100\t1\t0.75\n500\t1\t1\n",
        "low,high,weight\n100,100,3\n500,500,1\n0,7,0\n",
    ],
)
def test_every_layout_of_a_distribution_is_read(write, text):
    size = sizes_of(write, text)
    assert (size.mean, size.scv) == pytest.approx((1600, 0.75))


def test_flow_sizes_lie_between_the_rows_of_a_cumulative_table(write):
    size = sizes_of(write, "0 0\n100 50\n300 100\n", "traffic.arrivals.flow_size")
    assert size.parts == ((0.5, 0, 800, 0), (0.5, 800, 1600, 0))


def test_many_samples_keep_their_mean_and_variance(write):
    samples = np.random.default_rng(1).lognormal(6, 1, 20_000).round(4)
    size = sizes_of(write, table(bits=samples))
    assert len(size.parts) < 4096
    assert size.mean == pytest.approx(samples.mean(), rel=1e-12)
    assert size.scv == pytest.approx(samples.var() / samples.mean() ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size,weight\n100,1\n-5,1\n", "line 3: size: '-5' is negative"),
        ("size,weight\n100,1\n200,lots\n", "line 3: weight: 'lots' is not a number"),
        ("size,weight\n100,1\n0,1\n", "line 3: a size must be greater than zero"),
        ("size,weight\n100,0\n", "line 2: every weight is zero"),
        ("size,weight\n100,1\n200\n", "line 3: weight: it is missing"),
        ("100 0.5\n200 0.4\n300 1\n", "line 2: the cumulative probability is less"),
        ("size,cdf\n200,0.5\n100,1\n", "line 3: the size is less"),
        ("100 0.5\n200 0.9\n", "line 2: the cumulative probability ends at 0.9"),
        ("low,high,weight\n5,4,1\n", "line 2: the range ends before it begins"),
        ("size,wieght\n1,2\n", "line 1: expected the columns"),
        ("size (ms),weight\n1,2\n", "line 1: column .* not a unit of size"),
        ("size,weight\n", "line 1: there are no sizes"),
    ],
)
def test_a_bad_distribution_is_refused(write, text, message):
    with pytest.raises(InputError, match=f"traffic.size.file: .*sizes.csv: {message}"):
        sizes_of(write, text)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arrivals": {"process": "flows", "flow_size": {"shape": 1}}}, "the mean is infinite"),
        ({"arrivals": {"process": "flows", "flow_size": {"mean": 20}}}, "smaller than the mean"),
        ({"arrivals": {"process": "flows", "flow_size": {"shap": 2}}}, "did you mean 'shape'"),
        ({"arrivals": {"process": "flows", "shape": 1.2}}, r"flow_size = \{ shape = 1.2 \}"),
        ({"arrivals": {"process": "flows", "peak": 0.001}}, "flows at once"),
        ({"arrivals": {"peak": 5}}, 'peak is for process = "flows"'),
        ({"arrivals": "trace"}, "need a file"),
        ({"size": "pareto"}, "unknown distribution"),
        ({"size": {"distribution": "imix", "mean": 5}}, "no other key"),
        ({"classes": [{"size": "imix"}]}, "either pairs, or sources"),
        ({"classes": [{"sources": "z"}]}, "classes.0.sources: unknown node 'z'"),
        ({"classes": [{"sourcs": "a"}]}, "did you mean 'sources'"),
        ({"classes": [{"sources": "a"}, {"pairs": [["a", "b"]]}]}, "classes.1: .* no pair"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gradroute.load_scenario(TRIANGLE, {f"traffic.{key}": each for key, each in keys.items()})


FLOWS = {"process": "flows", "flow_size": {"file": "flows.csv"}, "peak": "1 Mbit/s"}
STORED = {
    "trace": {"traffic.arrivals.file": "trace.csv", "routing.split": "flow", "traffic.load": 0.6},
    "classes": {
        "network.scale": 0.1,
        "traffic.load": 0.6,
        "routing.split": "flowlet",
        "traffic.size.file": "sizes.csv",
        "traffic.arrivals": "flows",
        "traffic.classes": [
            {"sources": "a", "arrivals": FLOWS, "size": "exponential"},
            {"pairs": [["b", "a"]], "arrivals": {"file": "trace.csv"}},
            {"sources": "b", "arrivals": {"process": "on-off", "shape": 1.4}},
        ],
    },
}


@pytest.mark.parametrize("case", STORED)
def test_a_stored_scenario_repeats_the_run_on_its_own(between_nodes, write, tmp_path, case):
    inputs = [write("sizes.csv", "64 7\n700 3\n"), write("flows.csv", "0 0\n1000 .3\n90000 1\n")]
    settings = STORED[case] | {"run.updates": 4, "routing.period": 2, "routing.policy": "optimal"}
    scenario = gradroute.load_scenario(TRIANGLE, settings)
    first = gradroute.run(scenario)
    gradroute.save_results(first, "out")
    changed = tmp_path / ("trace.csv" if case == "trace" else "flows.csv")
    changed.write_text(changed.read_text().replace(",1\n", ",2\n").replace(" .3", " .4"))
    assert fingerprint(gradroute.load_scenario(TRIANGLE, settings)) != fingerprint(scenario)
    for path in [*inputs, tmp_path / "trace.csv"]:
        path.unlink()
    again = gradroute.run("out/scenario.toml")
    for name in ("generated", "packet_hops", "measured_delay", "reordered"):
        assert again.summary[name] == pytest.approx(first.summary[name], rel=1e-9)
