"""The data plane. A FIFO departure is known on arrival, so a hop is one event."""

from typing import NamedTuple

import numpy as np

from gradroute.engines import tally
from gradroute.engines.calendar import END, UNUSED, bucket_of, schedule, take_next
from gradroute.engines.next_hop import NO_LINK, pick_link
from gradroute.engines.occupancy import count_on_link, join_line
from gradroute.engines.randomness import packet_key, packet_size, route_coin
from gradroute.model.arrays import Floats, Indices, Integers, Records, inlined, lean_kernel
from gradroute.model.network import Graph
from gradroute.policies.per_packet import live_entry

BATCH = 64
"""Births are scheduled this many at a time, just ahead of the clock."""

STATUS = np.dtype(
    [(name, "f8") for name in ("now", "per_second")]
    + [(name, "i8") for name in ("free", "birth", "rows", "delays", "hop_limit")]
    + [("key_base", "u8")]
    + [(name, "?") for name in ("resize", "count_found", "live", "marginal")],
    align=True,
)


class Pool(NamedTuple):
    """The packets in flight, and the calendar that orders them."""

    packets: Records
    visited: Records
    free_slots: Indices
    heads: Indices
    marks: Records


class Output(NamedTuple):
    link: Indices
    channel: Indices
    arrival: Floats
    service: Floats
    wait: Floats
    found: Indices
    delays: Floats


class Plane(NamedTuple):
    """The links, how packets choose between them, and the counts."""

    graph: Graph
    links: Records
    free_at: Floats
    places: Records
    entries: Records
    onward: Floats
    sizes: Floats
    counts: Integers
    offered: Integers
    refused: Integers


@inlined
def _admit(
    status: Records, pool: Pool, plane: Plane, times: Floats, pairs: Indices, until: float
) -> None:
    """Schedule the next batch of births. The block's last stays behind to bound the clock."""
    state = status[0]
    birth, free, serial = state.birth, state.free, plane.counts[tally.GENERATED]
    end = min(birth + BATCH, len(times) - 1)
    while birth < end and times[birth] < until:
        free -= 1
        slot = pool.free_slots[np.uint64(free)]
        packet, pair = pool.packets[slot], pairs[np.uint64(birth)]
        packet.time = packet.born = times[np.uint64(birth)]
        packet.key = packet_key(state.key_base, serial)
        packet.size = packet_size(plane.sizes, packet.key, 0)
        packet.destination, packet.node = pair >> 16, pair & 0xFFFF
        packet.hops = packet.revisited = 0
        pool.visited[0, slot] = 0
        for word in range(1, len(pool.visited)):
            pool.visited[word, slot] = 0
        plane.offered[packet.destination, packet.node] += 1
        schedule(pool.packets, pool.heads, pool.marks, state.per_second, slot)
        birth += 1
        serial += 1
    state.birth, state.free, plane.counts[tally.GENERATED] = birth, free, serial


@inlined
def _least_entry(plane: Plane, node: int, destination: int, now: float, marginal: bool) -> int:
    chosen, least = NO_LINK, np.inf
    for slot in range(plane.graph.out_start[node], plane.graph.out_start[node + 1]):
        number = plane.graph.out_links[slot]
        link = plane.links[number]
        found = count_on_link(plane.links, plane.places, plane.free_at, number, now)
        entry = live_entry(link.service_time, found, np.int64(link.servers), marginal)  # type: ignore[arg-type]
        if entry + plane.onward[destination, number] < least:
            chosen, least = int(number), entry + plane.onward[destination, number]
    return chosen


@inlined
def _forward(
    status: Records, pool: Pool, plane: Plane, out: Output, limit: float, until: float, plain: bool
) -> bool:
    """Move each packet due before `limit` by one hop. False if the output filled up first.

    `plain` is a constant in each caller, and rules out buffers, bundles and live routing.
    """
    state, packets, counts = status[0], pool.packets, plane.counts
    per_second, hop_limit, resize = state.per_second, state.hop_limit, state.resize
    cursor, last = bucket_of(state.now, per_second), bucket_of(limit, per_second)
    row, delivered, free = np.uint64(state.rows), np.uint64(state.delays), np.uint64(state.free)
    one, nodes, now = np.uint64(1), len(plane.offered), state.now
    while row < len(out.link):
        slot, cursor = take_next(packets, pool.heads, pool.marks, per_second, cursor, limit, last)
        if slot == END:
            now = limit
            break
        packet = packets[slot]
        now, node, destination, hops = packet.time, packet.node, packet.destination, packet.hops
        while True:  # runs once; `break` frees the packet's slot
            if node == destination:
                out.delays[delivered] = now - packet.born
                delivered += one
                break
            word, bit = np.uint64(node >> 6), one << np.uint64(node & 63)
            if pool.visited[word, slot] & bit and not packet.revisited:
                packet.revisited = 1
                counts[tally.REVISITED] += 1
            pool.visited[word, slot] |= bit
            if hops >= hop_limit:
                counts[tally.HOP_LIMIT] += 1
                break
            if not plain and state.live:
                chosen = _least_entry(plane, node, destination, now, state.marginal)
            else:
                coin = route_coin(packet.key, hops)
                chosen = pick_link(plane.entries, destination * nodes + node, coin)
            if chosen == NO_LINK:
                counts[tally.NO_ROUTE] += 1
                break
            channel = number = np.uint32(chosen)
            link = plane.links[number]
            if not plain:
                if state.count_found:
                    found = count_on_link(plane.links, plane.places, plane.free_at, number, now)
                    if 0 < link.buffer <= found:
                        counts[tally.BUFFER] += 1
                        plane.refused[number] += 1
                        break
                    out.found[row] = found
                channel = link.first_channel
                for other in range(link.first_channel, link.first_channel + link.servers):
                    if plane.free_at[other] < plane.free_at[channel]:
                        channel = np.uint32(other)
                out.channel[row] = channel
            size = packet_size(plane.sizes, packet.key, hops) if resize and hops else packet.size
            service, start = size * link.seconds_per_bit, max(plane.free_at[channel], now)
            if not plain and state.count_found and start > now:
                join_line(plane.links, plane.places, number, start)
            plane.free_at[channel] = start + service
            out.link[row], out.arrival[row] = number, now
            out.service[row], out.wait[row] = service, start - now
            row += one
            landing = start + service + link.delay
            # Nothing can happen to a packet before `until`, so its last hop needs no event.
            if link.head == destination and landing < until:
                out.delays[delivered] = landing - packet.born
                delivered += one
                break
            packet.time, packet.node, packet.link, packet.hops = (
                landing,
                link.head,
                number,
                hops + 1,
            )
            schedule(packets, pool.heads, pool.marks, per_second, slot)
            slot = END
            break
        if slot != END:
            packet.time = UNUSED
            pool.free_slots[free] = slot
            free += one
    counts[tally.HOPS] += np.int64(row) - state.rows
    state.now, state.rows, state.delays, state.free = now, row, delivered, free
    return now == limit


@inlined
def _advance(
    status: Records,
    pool: Pool,
    plane: Plane,
    out: Output,
    times: Floats,
    pairs: Indices,
    stop: float,
    until: float,
    plain: bool,
) -> None:
    """Run to `stop`, or until the births, the free slots or the room for output run out."""
    state = status[0]
    while _forward(status, pool, plane, out, min(times[state.birth], stop), until, plain):
        if state.now == stop or state.birth == len(times) - 1 or state.free < BATCH:
            return
        _admit(status, pool, plane, times, pairs, stop)


@lean_kernel
def advance_plain(
    status: Records,
    pool: Pool,
    plane: Plane,
    out: Output,
    times: Floats,
    pairs: Indices,
    stop: float,
    until: float,
) -> None:
    _advance(status, pool, plane, out, times, pairs, stop, until, np.bool_(True))  # type: ignore[arg-type]


@lean_kernel
def advance_general(
    status: Records,
    pool: Pool,
    plane: Plane,
    out: Output,
    times: Floats,
    pairs: Indices,
    stop: float,
    until: float,
) -> None:
    _advance(status, pool, plane, out, times, pairs, stop, until, np.bool_(False))  # type: ignore[arg-type]
