"""Choosing a packet's next hop: at random, by its flow, by its flowlet or by the current queues.

Routing tables are compiled to one entry for each node and destination. An entry holds a threshold
and two links, `below` and `above`. A uniform draw up to the threshold picks `below`, and a greater
one picks `above`.

A node with more than two next hops has a chain of entries. In place of a link, `above` then holds a
negative number n, which points to the entry at index `_FURTHER` − n.
"""

import numpy as np

from gradroute._jit.decorators import inlined, kernel, lean_kernel
from gradroute._jit.intrinsics import choose
from gradroute._util.arrays import Flags, Floats, Records
from gradroute.engines import hash_table
from gradroute.engines.compiled.layout import DataPlane, Extras
from gradroute.engines.compiled.queues import count_on_link
from gradroute.engines.hash_ranges import HashRanges
from gradroute.engines.hash_table import slot_of
from gradroute.model.network import Graph
from gradroute.model.routing import empty_active_links, list_active_links
from gradroute.policies.per_packet import live_entry
from gradroute.traffic.randomness import DRAW_RANGE, flow_hash, route_draw

NO_LINK, DEAD_LINK, _FURTHER = -1, -2, -3
ENTRY = np.dtype([("threshold", "i4"), ("below", "i4"), ("above", "i4")], align=True)


def build_entries(graph: Graph, routing: Floats, ranges: HashRanges | None, up: Flags) -> Records:
    """Compile the routing tables, or the hash `ranges` if given. Failed links get DEAD_LINK."""
    choices = np.count_nonzero(routing) if ranges is None else len(ranges.link)
    entries = np.empty(len(routing) ** 2 + choices, ENTRY)
    used = _fill(graph, routing, entries) if ranges is None else _fill_ranges(ranges, entries)
    if not up.all():
        for links in (entries["below"][:used], entries["above"][:used]):
            links[(links >= 0) & ~up[np.maximum(links, 0)]] = DEAD_LINK
    return entries[:used]


@inlined
def pick_link(entries: Records, entry: int, draw: np.int64) -> int:
    """The link that a uniform `draw` selects in the chain that starts at `entry`."""
    while True:
        own = entries[np.uint64(entry)]
        link = choose(draw > own.threshold, own.above, own.below)
        if link > _FURTHER:
            return link
        entry = _FURTHER - link


@inlined
def _clear(entries: Records, entry: int) -> None:
    entries[entry].threshold = -1
    entries[entry].below = entries[entry].above = NO_LINK


@inlined
def _add_choice(entries: Records, entry: int, spare: int, link: int, start: int) -> tuple[int, int]:
    """Add `link` as a next hop to a chain of routing entries, for random draws of `start` or more.

    `entry` is the chain's last entry and `spare` is the first unused one. Returns their new values.
    """
    previous = entries[entry].above
    if entries[entry].below != NO_LINK:
        entries[entry].above = _FURTHER - spare
        entry, spare = spare, spare + 1
    entries[entry].threshold = start - 1
    entries[entry].below, entries[entry].above = previous, link
    return entry, spare


@kernel
def _fill(graph: Graph, routing: Floats, entries: Records) -> int:
    nodes, used = len(routing), empty_active_links(graph)
    spare = nodes * nodes
    for destination in range(nodes):
        list_active_links(graph, routing[destination], used)
        for node in range(nodes):
            entry, reached = destination * nodes + node, 0.0
            _clear(entries, entry)
            for slot in range(used.start[node], used.start[node + 1]):
                link, start = used.links[slot], int(np.ceil(min(reached, 1.0) * DRAW_RANGE))
                entry, spare = _add_choice(entries, entry, spare, link, start)
                reached += routing[destination, link]
    return spare


@lean_kernel
def _fill_ranges(ranges: HashRanges, entries: Records) -> int:
    spare = len(ranges.start) - 1
    for first in range(len(ranges.start) - 1):
        entry, start = first, 0
        _clear(entries, entry)
        for piece in range(ranges.start[first], ranges.start[first + 1]):
            entry, spare = _add_choice(entries, entry, spare, ranges.link[piece], start)
            start += ranges.width[piece]
    return spare


FLOWLET = np.dtype([("key", "u8"), ("seen", "f8"), ("link", "i8")])
"""The link that a flow last took from a node, and when."""

_FLOWLET_ROOM = 2**14


def without_ended(flowlets: Records, now: float, gap: float) -> tuple[Records, int]:
    """The flowlet table without expired entries, and how many more it can hold."""
    return hash_table.rebuilt(flowlets, now - flowlets["seen"] <= gap, _FLOWLET_ROOM)


@inlined
def _least_entry(
    plane: DataPlane, extras: Extras, node: int, destination: int, now: float, marginal: bool
) -> int:
    chosen, least = NO_LINK, np.inf
    for slot in range(extras.graph.out_start[node], extras.graph.out_start[node + 1]):
        number = extras.graph.out_links[slot]
        link = plane.links[number]
        found = count_on_link(plane.links, extras.wait_lists, plane.free_at, number, now)
        entry = live_entry(extras.service_time[number], found, int(link.servers), marginal)
        if entry + extras.onward[destination, number] < least:
            least = entry + extras.onward[destination, number]
            chosen = int(number) if extras.up[number] else DEAD_LINK
    return chosen


@inlined
def choose_link(
    status: Records, plane: DataPlane, extras: Extras, packets: Records, slot: np.uint32, entry: int
) -> int:
    """Choose the next link for the packet in `slot`: by queues, at random, by flow or by flowlet.

    `entry` is the index of the routing table entry for the packet's node and destination.
    """
    state, packet = status[0], packets[slot]
    destination, now = packet.destination, packet.time
    if state.live:
        return _least_entry(plane, extras, packet.node, destination, now, state.marginal)
    if not state.hashed:
        return pick_link(plane.entries, entry, route_draw(packet.key))
    key = flow_hash(packet.tag, np.uint64(packet.node), state.salt)
    if state.flowlet_gap == 0:
        return pick_link(plane.entries, entry, route_draw(key))
    flowlet = extras.flowlets[slot_of(extras.flowlets, key)]
    state.flowlet_room -= np.uint64(flowlet.key == 0)
    goes_on = flowlet.key != 0 and now - flowlet.seen <= state.flowlet_gap and flowlet.link >= 0
    if not (goes_on and extras.routing[destination, flowlet.link] > 0):
        flowlet.link = pick_link(plane.entries, entry, route_draw(packet.key))
    elif not extras.up[flowlet.link]:
        flowlet.link = DEAD_LINK
    flowlet.key, flowlet.seen = key, now
    return flowlet.link
