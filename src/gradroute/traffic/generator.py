"""Generating the offered packets: their creation times, pairs and sizes. No policy affects them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gradroute._util.arrays import Floats, Indices, Records
from gradroute._util.errors import InputError
from gradroute.model.traffic import Traffic, TrafficClass
from gradroute.traffic import randomness
from gradroute.traffic.flows import Flows
from gradroute.traffic.on_off import OnOff, ParetoOnOff
from gradroute.traffic.poisson import Poisson
from gradroute.traffic.process import FLOW_START, ArrivalProcess, Batch, Pairs
from gradroute.traffic.renewal import Deterministic, Uniform
from gradroute.traffic.replay import Playheads, Replay
from gradroute.traffic.sorting import TimeSorter

_PLAIN: dict[str, Callable[[Pairs, float, np.random.Generator], ArrivalProcess]] = {
    "poisson": Poisson,
    "deterministic": Deterministic,
    "uniform": Uniform,
}


class Block(NamedTuple):
    """Packets in order of creation, as arrays with an entry for each.

    `pair` is destination · 2¹⁶ + source. `flow` is the packet's flow within its pair; it is 0 if
    the pair has only one flow, and the array is empty if all pairs do. The last packet is repeated
    as the first of the next block, so that an engine always knows when the next packet is due.
    """

    time: Floats
    pair: Indices
    key: Records
    size: Floats
    flow: Indices


class PacketGenerator:
    """Generates the open-loop packets offered from time `start`, at `rates[destination, source]`.

    Rates count packets of the mean size. After a change of demand, pass the previous generator as
    `earlier`, so that traces continue from where they were.
    """

    def __init__(
        self,
        rates: Floats,
        traffic: Traffic,
        start: float,
        rng: np.random.Generator,
        earlier: "PacketGenerator | None" = None,
    ) -> None:
        classes = traffic.partition
        self._playheads: dict[int, Playheads] = earlier._playheads if earlier else {}
        self._previous: Block | None = None
        self._started = [np.empty(0, FLOW_START)]
        with_flows = traffic.has_flows
        self._lone_pair = bool(np.count_nonzero(rates) == 1)
        streams = []
        for number, own_rng in enumerate(rng.spawn(len(classes)) if traffic.classes else [rng]):
            each = classes[number]
            own = rates * each.pairs.T * (traffic.size.mean / each.size.mean)
            if process := self._process(number, each, Pairs.sending(own), start, own_rng):
                streams.append(_blocks(process, each, own_rng, with_flows, self._started))
        self._stream = streams[0] if len(streams) == 1 else _merged(streams, with_flows)

    def next_block(self) -> Block:
        """The next packets. When the traffic ends, the last one has an infinite time."""
        block, previous = next(self._stream), self._previous
        self._previous = block
        if previous is None:
            return Block._make(column[1:] for column in block)
        for column in range(len(block)):
            block[column][:1] = previous[column][-1:]
        return block

    def take_flow_starts(self) -> Records:
        """The flows that have started since the last call, as `FLOW_START` records."""
        started = np.concatenate(self._started)
        del self._started[1:]
        return started

    def _process(
        self, number: int, each: TrafficClass, pairs: Pairs, start: float, rng: np.random.Generator
    ) -> ArrivalProcess | None:
        arrivals = each.arrivals
        if arrivals.is_tcp:
            return None
        if arrivals.process == "trace":
            if arrivals.trace is None:
                raise InputError("trace arrivals need a trace")
            fresh = Playheads(arrivals.trace, arrivals.repeat, self._lone_pair, rng.spawn(1)[0])
            playheads = self._playheads.setdefault(number, fresh)
            if len(pairs.rate):
                return Replay(pairs, playheads, start)
            playheads.play(pairs, start)  # which pauses them all
        if not len(pairs.rate):
            return None
        if arrivals.process == "flows":
            return Flows(pairs, arrivals, each.size.mean, start, rng)
        if arrivals.process == "on-off":
            return (ParetoOnOff if arrivals.shape else OnOff)(pairs, arrivals, start, rng)
        return _PLAIN[arrivals.process](pairs, start, rng)


def _blocks(
    process: ArrivalProcess,
    each: TrafficClass,
    rng: np.random.Generator,
    with_flows: bool,
    flow_starts: list[Records],
) -> Iterator[Block]:
    """Yield one traffic class's packets in blocks, with their random keys, sizes and flows.

    The first row of each block is left free, for a copy of the previous block's last packet.
    """
    sizes, flows = each.size.table(), np.uint64(each.arrivals.flows_per_pair)
    while True:
        time, pair, flow, size, started = process.next_batch()
        key = np.empty(len(time), np.uint64)
        randomness.fill_keys(randomness.new_base(rng), key)
        if not len(size):
            randomness.fill_sizes(sizes, key, size := np.empty(len(time)))
        if with_flows and not len(flow):
            flow = (key % flows + (flows > 1)).astype(np.uint32)
        if len(started):
            flow_starts.append(started)
        yield Block(time, pair, key, size, flow)


def _merged(streams: list[Iterator[Block]], with_flows: bool) -> Iterator[Block]:
    """Merge the blocks of several classes in order of time."""
    sorter = TimeSorter()
    waiting = [Block._make(column[1:] for column in next(stream)) for stream in streams]
    while (horizon := min((block.time[-1] for block in waiting), default=np.inf)) < np.inf:
        due = []
        for number, block in enumerate(waiting):
            count = np.searchsorted(block.time, horizon, "right")
            due.append([column[:count] for column in block])
            if count == len(block.time):
                block, count = next(streams[number]), np.int64(1)
            waiting[number] = Block._make(column[count:] for column in block)
        joined = Block._make(map(np.concatenate, zip(*due, strict=True)))
        order = np.append(0, sorter.order(joined.time))
        yield Block._make(column.take(order) if len(column) else column for column in joined)
    while True:
        time, pair, *_ = Batch.silence()
        yield Block(time, pair, np.zeros(2, np.uint64), np.zeros(2), pair[: 2 * with_flows].copy())


def size_tables(traffic: Traffic) -> tuple[Floats, Indices]:
    """The size distributions from which packets draw a new size at each hop.

    Returns each traffic class's `Distribution.table`, and each pair's class as [destination,
    source]. The second array is empty if there is only one table.
    """
    classes = traffic.partition if traffic.resize_each_hop else traffic.partition[:1]
    own = [each.size.table() for each in classes]
    tables = np.zeros((len(own), *np.max([table.shape for table in own], axis=0)))
    tables[:, :, 0] = 1.0  # so that no part of the padding is ever drawn
    class_of = np.zeros(traffic.demand.shape if len(own) > 1 else (0, 0), np.uint32)
    for number, table in enumerate(own):
        tables[number, : len(table), : table.shape[1]] = table
        if number:
            class_of[classes[number].pairs.T] = number
    return tables, class_of
