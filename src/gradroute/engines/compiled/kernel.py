"""The event loop. A FIFO queue's departure time is known on arrival, so each hop is one event.

Some arguments are None in a run that does not need them: `buffers`, `extras`, `sizes` (for drawing
a new size at each hop) and `visited` (a bitmap of the nodes that each packet has seen, needed above
64 nodes). Numba compiles each combination separately and removes the unreachable code.
"""

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._jit.intrinsics import bits_of, choose, prefetch
from gradroute._util.arrays import Floats, Records
from gradroute.engines.compiled.calendar import END, bucket_of, schedule, take_next
from gradroute.engines.compiled.layout import DataPlane, Extras, Output, Pool
from gradroute.engines.compiled.next_hop import NO_LINK, choose_link, pick_link
from gradroute.engines.compiled.queues import (
    Buffers,
    count_on_link,
    join_ring,
    join_wait_list,
    ring_is_full,
    room_in_use,
)
from gradroute.engines.packet import BUFFER_CAPACITY, buffer_units
from gradroute.engines.stats import totals
from gradroute.traffic.generator import Block
from gradroute.traffic.randomness import next_key, packet_size, route_draw

BATCH = 128
"""New packets are scheduled this many at a time, just ahead of the clock."""

_ONE, _NEVER, _LOOK_AHEAD = np.uint64(1), np.uint64(2**63), np.uint64(32)
_YES = np.True_  # Numba compiles a callee again for each Python literal


@inlined
def _prefetch_entry(plane: DataPlane, destination: int, node: int) -> None:
    """Prefetch a routing table entry, since a large network's tables do not fit the CPU cache."""
    prefetch(plane.entries, destination * len(plane.offered) + node)


@lean_kernel
def admit(
    status: Records,
    pool: Pool,
    visited: Records | None,
    plane: DataPlane,
    block: Block,
    until: float,
) -> None:
    """Move the next batch of pre-generated packets from `block` into the event queue.

    The block's last packet is never moved. It marks the time at which the simulation must pause to
    get the next block.
    """
    state = status[0]
    next_packet, free, buckets_per_second = state.next_packet, state.free, state.buckets_per_second
    end = min(next_packet + np.uint64(BATCH), np.uint64(len(block.time) - 1))
    while next_packet < end and block.time[next_packet] < until:
        free -= _ONE
        slot, time, pair = pool.free_slots[free], block.time[next_packet], block.pair[next_packet]
        packet = pool.calendar.packets[slot]
        packet.time = packet.created = time
        packet.key, packet.size = block.key[next_packet], block.size[next_packet]
        packet.destination, packet.node = pair >> 16, pair & 0xFFFF
        flow = block.flow[next_packet] if len(block.flow) else np.uint32(0)
        packet.tag = np.uint64(pair) << np.uint64(32) | np.uint64(flow)
        packet.hops = packet.revisited = packet.visited = 0
        plane.offered[packet.destination, packet.node] += 1
        if visited is not None:
            for word in range(visited.shape[1]):
                visited[slot, word] = 0
            _prefetch_entry(plane, packet.destination, packet.node)
            later = block.pair[min(next_packet + _LOOK_AHEAD, np.uint64(len(block.pair) - 1))]
            prefetch(plane.offered, (later >> 16) * len(plane.offered) + (later & 0xFFFF))
        schedule(pool.calendar, slot, time, buckets_per_second, _YES)
        next_packet += _ONE
    plane.counts[totals.GENERATED] += np.int64(next_packet - state.next_packet)
    state.next_packet, state.free = next_packet, free


@inlined
def note_visit(pool: Pool, visited: Records | None, slot: np.uint32) -> bool:
    """Mark the packet's node as visited, and return whether it already was."""
    packet = pool.calendar.packets[slot]
    bit = _ONE << np.uint64(packet.node & 63)
    if visited is not None:
        word = np.uint64(packet.node >> 6)
        seen = visited[slot, word]
        visited[slot, word] = seen | bit
    else:
        seen, packet.visited = packet.visited, packet.visited | bit
    return bool(seen & bit)


@inlined
def _route(
    status: Records,
    pool: Pool,
    visited: Records | None,
    plane: DataPlane,
    extras: Extras | None,
    slot: np.uint32,
) -> int:
    """Choose a packet's next link. If there is none, count the drop and return a negative value."""
    state, packet = status[0], pool.calendar.packets[slot]
    if note_visit(pool, visited, slot) and not packet.revisited:
        packet.revisited = 1
        plane.counts[totals.REVISITED] += 1
    if packet.hops >= state.hop_limit:
        plane.counts[totals.HOP_LIMIT] += 1
        return NO_LINK
    entry = packet.destination * len(plane.offered) + packet.node
    if extras is None:
        chosen = pick_link(plane.entries, entry, route_draw(packet.key))
    else:
        chosen = choose_link(status, plane, extras, pool.calendar.packets, slot, entry)
    if chosen < 0:
        plane.counts[totals.NO_ROUTE if chosen == NO_LINK else totals.LINK_FAILURE] += 1
    return chosen


@inlined
def enter(
    status: Records,
    plane: DataPlane,
    extras: Extras,
    out: Output,
    row: np.uint64,
    number: np.uint32,
    now: float,
    size: float,
) -> int:
    """Admit a packet to link `number`, and return the channel (server) that will send it.

    That is the channel that is free first. If queue lengths are being tracked and the buffer is
    full, the result is NO_LINK.
    """
    links, wait_lists = plane.links, extras.wait_lists
    link = links[number]
    channel = int(link.first_channel)
    for other in range(channel + 1, channel + link.servers):
        if plane.free_at[other] < plane.free_at[channel]:
            channel = other
    if status[0].counting:
        found = count_on_link(links, wait_lists, plane.free_at, number, now)
        room = buffer_units(size, extras.units_per_bit[number])
        if 0 < link.buffer <= found or (
            room > 0
            and room + room_in_use(links, wait_lists, plane.free_at, number, now) > BUFFER_CAPACITY
        ):
            return NO_LINK
        out.found[row] = found
        if plane.free_at[channel] > now:
            join_wait_list(links, wait_lists, number, channel, plane.free_at[channel], room)
        else:
            wait_lists.sending[channel] = room
    out.channel[row] = channel
    return channel


@inlined
def _forward(
    status: Records,
    pool: Pool,
    visited: Records | None,
    plane: DataPlane,
    buffers: Buffers | None,
    extras: Extras | None,
    sizes: Floats | None,
    out: Output,
    limit: float,
    until: float,
) -> bool:
    """Move each packet due before `limit` by one hop. Returns False if an array filled first.

    The next packet is popped before this one is rescheduled, so that the processor can overlap
    them.
    """
    state, calendar, packets = status[0], pool.calendar, pool.calendar.packets
    now, buckets_per_second, room = state.now, state.buckets_per_second, state.room
    row, delivered, free, ends = state.rows, state.delivered, state.free, out.deliveries
    last = bucket_of(limit, buckets_per_second)
    upcoming, cursor = take_next(
        calendar, buckets_per_second, bucket_of(now, buckets_per_second), limit, last
    )
    while upcoming != END and row < room:
        if extras is not None and state.flowlet_room == 0:
            break
        slot, packet = upcoming, packets[upcoming]
        upcoming, cursor = take_next(calendar, buckets_per_second, cursor, limit, last)
        now = packet.time
        ends.created[delivered], ends.tag[delivered] = packet.created, packet.tag
        pool.free_slots[free] = slot
        if packet.node == packet.destination:
            ends.time[delivered] = now
            delivered, free = delivered + _ONE, free + _ONE
            continue
        chosen = _route(status, pool, visited, plane, extras, slot)
        number = np.uint32(chosen)
        if buffers is not None and chosen >= 0:
            if ring_is_full(plane.links, buffers.departures, number, now):
                chosen = NO_LINK
            elif extras is not None:
                chosen = enter(status, plane, extras, out, row, number, now, packet.size)
            if extras is not None and state.trace:
                out.destination[row], out.key[row] = packet.destination, packet.key
            if chosen == NO_LINK:
                service = packet.size * plane.links[number].seconds_per_bit
                plane.counts[totals.BUFFER] += 1
                buffers.refused[number] += 1
                buffers.refused_work[number] += service
                if extras is not None and state.trace:
                    out.link[row], out.arrival[row] = number, now
                    out.service[row], out.wait[row] = service, np.inf
                    out.channel[row] = plane.links[number].first_channel
                    row += _ONE
                    plane.counts[totals.HOPS] -= 1  # every row is counted below
        if chosen < 0:
            out.lost[state.lost] = packet.tag
            state.lost, free = state.lost + _ONE, free + _ONE
            continue

        link, channel = plane.links[number], np.uint32(chosen)
        service, start = packet.size * link.seconds_per_bit, max(plane.free_at[channel], now)
        plane.free_at[channel] = start + service
        if buffers is not None:
            join_ring(plane.links, buffers.departures, number, start + service)
        out.link[row], out.arrival[row] = number, now
        out.service[row], out.wait[row] = service, start - now
        row += _ONE
        # Nothing can happen to a packet before `until`, so its last hop needs no event. That
        # branch is unpredictable, so both outcomes are written and the counters select one.
        ends.time[delivered] = landing = start + service + link.delay
        done = (link.head == packet.destination) & (landing < until)
        delivered += np.uint64(done)
        free += np.uint64(done)
        packet.time, packet.node, packet.link = landing, link.head, number
        packet.key, packet.hops = next_key(packet.key), packet.hops + 1
        if visited is not None:
            _prefetch_entry(plane, packet.destination, packet.node)
        if sizes is not None:
            kind = np.uint32(0)
            if extras is not None and len(extras.class_of):
                kind = extras.class_of[packet.destination, np.uint16(packet.tag >> np.uint64(32))]
            packet.size = packet_size(sizes[kind], packet.key)
        schedule(calendar, slot, landing, buckets_per_second, not done)
        if choose(done, _NEVER, bits_of(landing)) <= bits_of(packets[upcoming].time):
            if upcoming != END:  # this packet has overtaken the one taken ahead
                schedule(calendar, upcoming, packets[upcoming].time, buckets_per_second, _YES)
            upcoming, cursor = take_next(
                calendar, buckets_per_second, bucket_of(now, buckets_per_second), limit, last
            )
    if upcoming != END:
        schedule(calendar, upcoming, packets[upcoming].time, buckets_per_second, _YES)
    plane.counts[totals.HOPS] += np.int64(row - state.rows)
    state.now = limit if upcoming == END else now
    state.rows, state.delivered, state.free = row, delivered, free
    return bool(upcoming == END)


@lean_kernel
def advance(
    status: Records,
    pool: Pool,
    visited: Records | None,
    plane: DataPlane,
    buffers: Buffers | None,
    extras: Extras | None,
    sizes: Floats | None,
    out: Output,
    block: Block,
    stop: float,
    until: float,
) -> None:
    """Simulate until time `stop`, or until new packets, free slots or output space run out.

    `until` is the next time at which the routing or the network may change. A packet that will
    reach its destination before then needs no arrival event. If `extras` is given, `buffers` must
    be too.
    """
    state = status[0]
    while True:
        limit = min(block.time[state.next_packet], stop)
        reached = _forward(status, pool, visited, plane, buffers, extras, sizes, out, limit, until)
        starved = state.next_packet == len(block.time) - 1 or state.free < BATCH
        full = max(state.delivered, state.lost) >= state.room
        if not reached or state.now == stop or starved or full:
            return
        admit(status, pool, visited, plane, block, stop)
