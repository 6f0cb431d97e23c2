"""The compiled packet engine: keeps the kernel supplied with births, memory and tables."""

from collections import deque
from concurrent.futures import Future
from typing import Any

import numpy as np

from gradroute.engines import tally
from gradroute.engines.base import PacketEngine
from gradroute.engines.compiled import calendar, choices, kernel, layout, occupancy, rings
from gradroute.engines.compiled.next_hop import build_entries
from gradroute.engines.deliveries import Deliveries
from gradroute.model.arrays import Flags, Floats, Indices, Integers, Records
from gradroute.model.record import QueueRecord
from gradroute.model.second_core import SecondCore
from gradroute.model.state import NetworkState
from gradroute.traffic.births import Block

_ROWS = 2**17
_FEWEST_ROWS = 2**15  # that are worth handing to another thread
_BLOCKS_AHEAD = 2
_OUTPUTS_ASIDE = 2
_BUCKETS_PER_HOP = 16
_BUCKETS_PER_SLOT = 16
_LONGEST_SCAN = 2**26  # buckets in one kernel call, so that a lull cannot hold off Ctrl-C


class CompiledEngine(PacketEngine):
    def _prepare(self) -> None:
        network = self.state.network
        by_rings = rings.rings_suffice(network) and not self._count_found
        self._status = np.zeros(1, dtype=layout.STATUS)
        # The same memory, with fields that Python reads ten times as fast as a record's.
        fields: Any = np.ctypeslib.as_ctypes_type(layout.STATUS)  # type: ignore[arg-type]
        self._state = state = fields.from_buffer(self._status)
        state.hop_limit = self._hop_limit
        self._counting = self._count_found or bool(network.bounded.any() and not by_rings)
        state.counting = self._counting
        state.per_second = self.state.packet_capacity.sum()
        state.trail, state.hashed = self._follow is not None, self._split != "packet"
        state.salt, state.flowlet_gap = int(self._salt), self._flowlet_gap
        state.flowlet_room = self._split != "flowlet"  # none until the table is made

        links = np.zeros(network.link_count, dtype=layout.LINK)
        links["head"], links["delay"], links["buffer"] = network.head, network.delay, network.buffer
        links["first_channel"], links["servers"] = self._first_channel[:-1], network.servers
        links["ring"], links["units_per_bit"] = network.buffer * by_rings, self._units_per_bit
        self._plane = layout.Plane(
            links, np.zeros(self._first_channel[-1]), np.zeros((0, 3), np.int32),
            self.tally.counts, self.tally.offered,
        )  # fmt: skip
        self._bundles = bool(network.servers.max() > 1)
        uncommon = state.counting, state.trail, state.hashed, len(self._class_of)
        self._extras = self._new_extras() if self._bundles or any(uncommon) else None
        self._buffers: rings.Buffers | None = None
        if self._extras or network.bounded.any():
            refusals = self.tally.refused, self.tally.refused_work
            self._buffers = rings.Buffers(rings.lay_rings(links), *refusals)
        self._packets = np.zeros(1, dtype=calendar.PACKET)
        self._packets["time"] = np.inf
        words = -(-network.node_count // 64) if network.node_count > 64 else 0
        self._visited = np.zeros((1, words), dtype=np.uint64)
        self._second_core, self._unread = SecondCore(), False
        self._pace_from = (0.0, 0)
        self._grow_pool(512, np.zeros(0, np.uint32))
        self.set_state(self.state)

    def _new_extras(self) -> layout.Extras:
        channels = np.zeros(self._first_channel[-1], np.int64)
        return layout.Extras(
            self.state.network.graph, occupancy.Lines(np.zeros(1, occupancy.PLACE), channels),
            np.zeros((0, 0)), self._routing, np.zeros(0, choices.FLOWLET), self._class_of,
        )  # fmt: skip

    def _slots_in_use(self) -> Indices:
        used = np.ones(len(self._packets), dtype=bool)
        used[calendar.END] = used[self._pool.free_slots[: self._state.free]] = False
        return np.flatnonzero(used).astype(np.uint32)

    def _earliest_birth_in_flight(self) -> float:
        return float(self._packets["born"][self._slots_in_use()].min(initial=np.inf))

    def _grow_pool(self, size: int, used: Indices) -> None:
        added = size - len(self._packets)
        self._packets = calendar.grown_packets(self._packets, size)
        self._visited = np.pad(self._visited, [(0, added), (0, 0)])
        self._out = self._new_output()
        self._being_read: deque[tuple[Future[None], layout.Output]] = deque()
        self._rebuild_calendar(used)

    def _new_output(self) -> layout.Output:
        ends = 2 * _ROWS + len(self._packets)
        return layout.Output.room_for(_ROWS, _ROWS if self._extras else 0, ends)

    def _rebuild_calendar(self, used: Indices) -> None:
        size = len(self._packets)
        free = np.setdiff1d(np.arange(1, size), used, assume_unique=True)[::-1]
        slots = np.zeros(size, np.uint32)
        slots[: len(free)], self._state.free = free, len(free)
        self._sized_for = 1 << (len(used) + 2 * kernel.BATCH).bit_length()
        buckets, per_second = _BUCKETS_PER_SLOT * self._sized_for, self._state.per_second
        rebuilt = calendar.Calendar.holding(self._packets, used, buckets, per_second)
        self._pool = layout.Pool(rebuilt, self._visited, slots)

    def _keep_pace(self) -> None:
        """Fit the calendar to the hop rate and the backlog. That affects speed, never results."""
        then, hops_then = self._pace_from
        hops, per_second = self.tally.counts.item(tally.HOPS), self._state.per_second
        elapsed = self.now - then
        if elapsed > 0 and (hops - hops_then >= _ROWS or elapsed * per_second >= _LONGEST_SCAN):
            self._pace_from = (self.now, hops)
            wanted = _BUCKETS_PER_HOP * (hops - hops_then + 1) / elapsed
            misfit = not 0.25 < (self.in_flight + 2 * kernel.BATCH) / self._sized_for < 2
            if misfit or not 0.6 < wanted / per_second < 1.7:
                self._state.per_second = min(wanted, 1e15 / self.now)
                self._rebuild_calendar(self._slots_in_use())

    def _start_births(self) -> None:
        self._ahead: deque[Future[tuple[Block, Records]]] = deque()
        self._take_block(overlap=False)

    def _take_block(self, *, overlap: bool) -> None:
        drawn = self._ahead.popleft().result() if self._ahead else self._draw_block()
        self._block, self._state.birth = self._announced(*drawn), 0
        while overlap and len(self._ahead) < _BLOCKS_AHEAD:
            self._ahead.append(self._second_core.submit(self._draw_block))

    def set_routing(self, routing: Floats) -> None:
        super().set_routing(routing)
        if self._extras and self._split == "flowlet":
            self._extras = self._extras._replace(routing=np.ascontiguousarray(routing))
        self._build_entries()

    def _build_entries(self) -> None:
        entries = build_entries(
            self.state.network.graph, self._routing, self._ranges, self.state.up
        )
        self._plane = self._plane._replace(entries=entries)

    def set_state(self, state: NetworkState) -> None:
        network, links = state.network, self._plane.links
        links["seconds_per_bit"] = network.servers / network.capacity
        links["service_time"], links["up"] = state.service_time, state.up
        before, self.state = self.state, state
        if (failed := before.up & ~state.up).any():
            self._empty_links(failed)
        if (before.up != state.up).any() and len(self._routing):
            self._build_entries()

    def _empty_links(self, failed: Flags) -> None:
        self.flush()
        plane, used = self._plane, self._slots_in_use()
        lost = failed[self._packets["link"][used]]
        self.tally.counts[tally.LINK_FAILURE] += lost.sum()
        self._count_ends(self.now, Deliveries.room_for(0), self._packets["tag"][used[lost]])
        plane.free_at[np.repeat(failed, self.state.network.servers)] = 0.0
        if self._buffers:
            rings.empty_rings(plane.links, self._buffers.departures, failed)
        if self._state.counting:
            self._count_on_links(np.where(failed, np.inf, -np.inf))
        self._rebuild_calendar(used[~lost])

    def advance(self, until: float) -> None:
        state, vectors = self._state, self._vectors
        if vectors is not None and self._extras and vectors.onward is not self._extras.onward:
            self._extras = self._extras._replace(onward=vectors.onward)
            state.live, state.marginal = True, vectors.marginal
        hops = (until - self.now) * state.per_second / _BUCKETS_PER_HOP
        if hops > 3 * _FEWEST_ROWS and self._built_in_readers and self._second_core.pays():
            # The kernel waits for the last rows to be read, so those should be a small part.
            state.room = min(max(int(hops / 12), _FEWEST_ROWS), _ROWS)
            with self._second_core.at_work():
                self._run_kernel(until, overlap=True)
        else:
            state.room = _ROWS
            self._run_kernel(until, overlap=False)
        self._check_backlog(self.in_flight)

    def _run_kernel(self, until: float, *, overlap: bool) -> None:
        """With `overlap`, births are drawn ahead and the output is read on the second core."""
        state = self._state
        while self.now < until:
            self._make_room(overlap)
            stop = min(until, self.now + _LONGEST_SCAN / state.per_second)
            kernel.advance(
                self._status, self._pool, self._plane, self._buffers, self._extras,
                self._sizes if self._traffic.resize_each_hop else None,
                self._out, self._block, stop, until,
            )  # fmt: skip
            self.now, self._unread = state.now, True
            self._keep_pace()

    def _make_room(self, overlap: bool) -> None:
        state = self._state
        if max(state.rows, state.delivered, state.lost) >= state.room:
            if overlap:
                self._flush_aside()
            else:
                self.flush()
            waiting = occupancy.places_taken(self._extras.lines.places) if self._extras else 0
            self._check_backlog(max(self.in_flight, waiting))
        if state.free < kernel.BATCH:
            self.flush()
            self._grow_pool(2 * len(self._packets), self._slots_in_use())
        if self._extras:
            self._extras = self._with_room(self._extras)
        if state.birth + 1 == len(self._block.time) and self._block.time[-1] < np.inf:
            self._take_block(overlap=overlap)

    def _with_room(self, extras: layout.Extras) -> layout.Extras:
        state, places = self._state, extras.lines.places
        if state.counting and occupancy.free_places(places) < _ROWS:
            grown = occupancy.grown_pool(places, 2 * max(len(places), _ROWS))
            extras = extras._replace(lines=extras.lines._replace(places=grown))
        if state.flowlet_room == 0:
            flowlets, room = choices.without_ended(extras.flowlets, self.now, self._flowlet_gap)
            extras, state.flowlet_room = extras._replace(flowlets=flowlets), room
        return extras

    def flush(self) -> None:
        if self._unread:
            self._second_core.wait()
            rows, ends = self._take_output()
            self._count_ends(self.now, *ends)
            self._read_rows(self._out, rows)
            self._unread = False

    def retire(self) -> None:
        super().retire()
        del self._plane, self._out, self._being_read

    def _flush_aside(self) -> None:
        """Have the output read on the second core, while the kernel fills another."""
        out, (rows, ends), core = self._out, self._take_output(), self._second_core
        if self.flows is None:
            core.submit(self._count_ends, self.now, *ends)
        else:  # the flows' tally looks at the packets in flight
            self._count_ends(self.now, *ends)
        self._being_read.append((core.submit(self._read_rows, out, rows), out))
        if len(self._being_read) > _OUTPUTS_ASIDE:
            reading, self._out = self._being_read.popleft()
            reading.result()
        else:
            self._out = self._new_output()

    def _take_output(self) -> tuple[int, tuple[Deliveries, Records]]:
        """The number of rows, the packets delivered and the tags of those lost."""
        state, out = self._state, self._out
        rows, delivered, lost = state.rows, state.delivered, state.lost
        state.rows = state.delivered = state.lost = 0
        time, born, tag = out.deliveries
        return rows, (
            Deliveries(time[:delivered], born[:delivered], tag[:delivered]),
            out.lost[:lost],
        )

    def _read_rows(self, out: layout.Output, rows: int) -> None:
        if rows:
            link = out.link[:rows]
            record = QueueRecord(
                link, out.channel[:rows] if self._bundles else link,
                out.arrival[:rows], out.service[:rows], out.wait[:rows],
                out.found[: rows if self._counting else 0],
            )  # fmt: skip
            self._hand_over(record, out.destination, out.key)

    def _count_on_links(self, now: Floats) -> Integers:
        assert self._extras is not None
        plane, found = self._plane, np.empty(len(now), dtype=np.int64)
        occupancy.count_on_links(plane.links, self._extras.lines, plane.free_at, now, found)
        return found

    def packets_on_links(self) -> Integers:
        # Control acts before whatever else is due at the same instant.
        return self._count_on_links(np.full(len(self._plane.links), np.nextafter(self.now, -1)))

    @property
    def in_flight(self) -> int:
        return len(self._packets) - 1 - self._state.free
