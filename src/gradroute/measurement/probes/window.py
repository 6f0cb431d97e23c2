"""A bounded window of the packet trace, sorted by link so that each queue can be replayed."""

import math
from typing import Any, NamedTuple

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._util.arrays import Floats, Indices, Integers, Records
from gradroute.model.record import PacketTrace
from gradroute.model.state import NetworkState

ROW = np.dtype([("arrival", "f8"), ("wait", "f8"), ("service", "f8"), ("key", "u8")])
LINK_ROWS = np.dtype(
    [(name, "i8") for name in ("first", "end", "cursor", "servers", "channel")]
    + [(name, "f8") for name in ("bits_per_second", "service_time", "mean_wait", "load")]
)
"""A link's rows are those from `first` to `end`. Before them stands one for each of its servers,
which holds the backlog that the window began with."""
LinkRows = Any
signed: Any = np.int64  # so that compiled code has one kind of row number
BLOCK = 32  # rows that share one least wait, so that they can be skipped together
NEVER = 2**31  # a row number beyond any window

# 2⁶⁴ over the golden ratio: it mixes a key, so that being sampled says nothing of its route.
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


class ReplayQueues(NamedTuple):
    """The packets that each link accepted, in order, with indexes for skipping ahead.

    From each row on, `next_start` gives the first packet that did not wait, `next_fill` the first
    that filled the buffer, and `next_refusal` the first that followed a drop. `next_fill`,
    `next_refusal` and `full_until` are empty unless losses are priced.
    """

    lines: Records
    rows: Records
    channel: Indices
    least_wait: Floats  # of each BLOCK of rows
    next_start: Indices
    next_fill: Indices
    next_refusal: Indices
    full_until: Floats
    end_time: float


class Window:
    """Holds up to `size` rows of the packet trace."""

    def __init__(self, state: NetworkState, size: int, prices_loss: bool) -> None:
        network = state.network
        self.size, self.count, self._state = size, 0, state
        kinds = ("u4", "u4", "f8", "f8", "f8", "u4", "u8")
        self._trace = PacketTrace(*(np.empty(size, kind) for kind in kinds))
        self._free_at = np.zeros(network.servers.sum())
        room = size + len(self._free_at) + 1
        lossy = room * (prices_loss and bool(network.bounded.any()))
        self._bundles = bool(network.servers.max() > 1)
        self._queues = ReplayQueues(
            np.zeros(network.link_count, LINK_ROWS), np.empty(room, ROW),
            np.empty(room * self._bundles, np.uint32), np.empty(room // BLOCK + 1),
            np.empty(room, np.uint32), np.empty(lossy, np.uint32), np.empty(lossy, np.uint32),
            np.empty(lossy), 0.0,
        )  # fmt: skip
        self._samples = np.empty((size, 2), np.uint32)
        self._start_time = 0.0

    @property
    def held(self) -> PacketTrace:
        return PacketTrace._make(column[: self.count] for column in self._trace)

    def restart(self, state: NetworkState, now: float) -> None:
        """Empty the window when the network changes, but keep each working link's backlog."""
        self.arrange(now, 0.0)
        self._free_at[np.repeat(~state.up, state.network.servers)] = 0.0
        self._state = state

    def expect(self, rows: int) -> None:
        """Resize the window so that a period's trace, of about `rows` rows, splits evenly."""
        room, ample = len(self._trace.link), 1.1 * rows
        self.size = room if ample <= room else math.ceil(ample / math.ceil(ample / room))

    def take(self, trace: PacketTrace, start: int) -> int:
        """Copy in rows of `trace` from `start` until full. Returns the first row not copied."""
        taken = min(len(trace.link) - start, self.size - self.count)
        for name in PacketTrace._fields:
            held, column = getattr(self._trace, name), getattr(trace, name)
            if self._bundles or name != "channel":
                held[self.count : self.count + taken] = column[start : start + taken]
        self.count += taken
        return start + taken

    def arrange(self, now: float, chance: float) -> tuple[ReplayQueues, Indices]:
        """Sort the held packets into a queue for each link, sample them, and empty the window.

        Each packet is sampled with probability `chance`. Returns the queues and the samples. A
        sample is two row numbers: the packet's in the trace, and in the queues (`NEVER` if it was
        dropped).
        """
        network, queues = self._state.network, self._queues._replace(end_time=now)
        lines, trace = queues.lines, self.held
        lines["servers"], lines["service_time"] = network.servers, self._state.service_time
        lines["channel"] = np.cumsum(network.servers) - network.servers
        lines["bits_per_second"] = network.capacity / network.servers
        _lay_out(trace, queues, self._free_at, self._start_time)
        picked = _scatter(trace, queues, np.uint64(chance * 2**32), self._samples)
        _index(queues, self._free_at, max(now - self._start_time, 1e-300))
        if len(queues.full_until):
            _index_losses(queues, network.buffer, network.buffer_bits / network.capacity)
        self.count, self._start_time = 0, now
        return queues, self._samples[:picked]


@inlined
def departure(queues: ReplayQueues, row: int) -> float:
    entry = queues.rows[row]
    return entry.arrival + entry.wait + entry.service


@inlined
def first_from(queues: ReplayQueues, link: int, time: float) -> int:
    """The row of the first packet to reach `link` at or after `time`.

    It is found by a galloping search from the previous answer.
    """
    line, rows = queues.lines[link], queues.rows
    low = high = line.cursor
    stride = 1
    while low > line.first and rows[low - 1].arrival >= time:
        high, low, stride = low - 1, max(low - stride, line.first), 4 * stride
    while high < line.end and rows[high].arrival < time:
        low, high, stride = high + 1, min(high + stride, line.end), 4 * stride
    while low < high:
        middle = (low + high) >> 1
        early = rows[middle].arrival < time
        low, high = (middle + 1 if early else low), (high if early else middle)
    line.cursor = low
    return low


@lean_kernel
def _lay_out(trace: PacketTrace, queues: ReplayQueues, free_at: Floats, start_time: float) -> None:
    lines = queues.lines
    for line in lines:
        line.end = 0
    for row in range(len(trace.link)):
        lines[trace.link[row]].end += trace.wait[row] < np.inf
    place = 0
    for line in lines:
        for server in range(line.servers):
            entry = queues.rows[place + server]
            entry.arrival, entry.wait, entry.key = start_time, 0.0, 0
            entry.service = max(free_at[line.channel + server] - start_time, 0.0)
            if len(queues.channel):
                queues.channel[place + server] = line.channel + server
        line.first = line.cursor = place + line.servers
        place = line.first + line.end
        line.end = line.first
    for row in range(min(place + 1, len(queues.next_refusal))):
        queues.next_refusal[row] = NEVER


@lean_kernel
def _scatter(
    trace: PacketTrace, queues: ReplayQueues, threshold: np.uint64, samples: Indices
) -> int:
    picked, bundles, lossy = 0, len(queues.channel) > 0, len(queues.next_refusal) > 0
    for row in range(len(trace.link)):
        line, key = queues.lines[trace.link[row]], trace.key[row]
        place = np.uint64(line.end)
        samples[picked, 0], samples[picked, 1] = row, place
        if trace.wait[row] < np.inf:
            entry = queues.rows[place]
            entry.arrival, entry.wait = trace.arrival[row], trace.wait[row]
            entry.service, entry.key = trace.service[row], key
            if bundles:
                queues.channel[place] = trace.channel[row]
            line.end += 1
        else:
            samples[picked, 1] = NEVER
            if lossy:  # this may mark the next link's backlog row, which is never looked up
                queues.next_refusal[place] = place
        picked += (key * _GOLDEN_RATIO) >> np.uint64(32) < threshold
    return picked


@lean_kernel
def _index(queues: ReplayQueues, free_at: Floats, duration: float) -> None:
    rows = queues.rows
    for line in queues.lines:
        following, waiting, work = line.end, 0.0, 0.0
        for row in range(line.end - 1, line.first - 1, -1):
            entry = rows[np.uint64(row)]
            following = min(following, row + NEVER * (entry.wait > 0))
            queues.next_start[np.uint64(row)] = following
            waiting += entry.wait
            work += entry.service
        line.mean_wait = waiting / max(line.end - line.first, 1)
        line.load = work / (duration * line.servers)
        free_times(queues, line, line.end, free_at[line.channel : line.channel + line.servers])
    for block in range(queues.lines[-1].end // BLOCK):
        least = np.inf
        for row in range(block * BLOCK, (block + 1) * BLOCK):
            least = min(least, rows[np.uint64(row)].wait)
        queues.least_wait[block] = least


@inlined
def free_times(queues: ReplayQueues, line: LinkRows, row: int, free_at: Floats) -> int:
    """Fill `free_at` with the time at which each server finishes the packets before `row`.

    Returns the number of rows examined.
    """
    if line.servers == 1:
        free_at[0] = departure(queues, row - 1)
        return 1
    for server in range(line.servers):
        free_at[server] = -1.0
    missing, earlier = line.servers, row
    while missing:
        earlier -= 1
        server = queues.channel[earlier] - line.channel
        if free_at[server] < 0:
            free_at[server] = departure(queues, earlier)
            missing -= 1
    return row - earlier


@lean_kernel
def _index_losses(queues: ReplayQueues, places: Integers, seconds: Floats) -> None:
    rows = queues.rows
    for link in range(len(queues.lines)):
        line = queues.lines[link]
        fill, refusal = NEVER, signed(queues.next_refusal[line.end])
        queues.full_until[line.first - 1] = 0.0
        for row in range(line.end - 1, line.first - 1, -1):
            until = 0.0
            if places[link] > line.servers:  # a place opens when the oldest one waiting starts
                oldest = row + 1 - (places[link] - line.servers)
                until = rows[oldest].arrival + rows[oldest].wait if oldest >= line.first else 0.0
            elif places[link] and row + 1 - places[link] >= line.first:
                until = np.inf
                for held in range(row + 1 - places[link], row + 1):
                    until = min(until, departure(queues, held))
            elif seconds[link]:  # when the backlog leaves room for a packet of mean size
                work = (rows[row].service + line.service_time) / line.servers
                until = rows[row].arrival + rows[row].wait + work - seconds[link]
            queues.full_until[row] = until
            fill = row if until > rows[row].arrival else fill
            refusal = min(refusal, signed(queues.next_refusal[row]))
            queues.next_fill[row], queues.next_refusal[row] = fill, refusal
