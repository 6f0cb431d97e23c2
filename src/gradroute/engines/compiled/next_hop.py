"""Routing tables in the form that the kernel reads: one small entry a node and destination.

A coin up to the entry's threshold picks one link, and otherwise the other. Where a node has more
than two choices, the other is _FURTHER − the number of a further entry.
"""

import numpy as np

from gradroute.engines.hash_ranges import HashRanges
from gradroute.model.arrays import Flags, Floats, Records, inlined, kernel, lean_kernel
from gradroute.model.bits import choose
from gradroute.model.network import Graph
from gradroute.model.routing import empty_used, list_used
from gradroute.traffic.randomness import COIN_SIDES

NO_LINK, DEAD_LINK, _FURTHER = -1, -2, -3
ENTRY = np.dtype([("threshold", "i4"), ("below", "i4"), ("above", "i4")], align=True)


def build_entries(graph: Graph, routing: Floats, ranges: HashRanges | None, up: Flags) -> Records:
    """From the `ranges` if there are any. A link that is not `up` becomes DEAD_LINK."""
    choices = np.count_nonzero(routing) if ranges is None else len(ranges.link)
    entries = np.empty(len(routing) ** 2 + choices, ENTRY)
    used = _fill(graph, routing, entries) if ranges is None else _fill_ranges(ranges, entries)
    if not up.all():
        for links in (entries["below"][:used], entries["above"][:used]):
            links[(links >= 0) & ~up[np.maximum(links, 0)]] = DEAD_LINK
    return entries[:used]


@inlined
def pick_link(entries: Records, entry: int, coin: np.int64) -> int:
    while True:
        own = entries[np.uint64(entry)]
        link = choose(coin > own.threshold, own.above, own.below)
        if link > _FURTHER:
            return link
        entry = _FURTHER - link


@inlined
def _clear(entries: Records, entry: int) -> None:
    entries[entry].threshold = -1
    entries[entry].below = entries[entry].above = NO_LINK


@inlined
def _add_choice(entries: Records, entry: int, spare: int, link: int, start: int) -> tuple[int, int]:
    """Send the coins from `start` on to `link`. Returns the chain's last entry and a spare one."""
    previous = entries[entry].above
    if entries[entry].below != NO_LINK:
        entries[entry].above = _FURTHER - spare
        entry, spare = spare, spare + 1
    entries[entry].threshold = start - 1
    entries[entry].below, entries[entry].above = previous, link
    return entry, spare


@kernel
def _fill(graph: Graph, routing: Floats, entries: Records) -> int:
    nodes, used = len(routing), empty_used(graph)
    spare = nodes * nodes
    for destination in range(nodes):
        list_used(graph, routing[destination], used)
        for node in range(nodes):
            entry, reached = destination * nodes + node, 0.0
            _clear(entries, entry)
            for slot in range(used.start[node], used.start[node + 1]):
                link, start = used.links[slot], int(np.ceil(min(reached, 1.0) * COIN_SIDES))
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
