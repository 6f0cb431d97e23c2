"""Mapping flow hashes to links, so that a change of split ratios moves as few flows as possible.

Cutting the hash space at the cumulative ratios would, with three links or more, also move flows
between links whose ratios did not change (RFC 2992). Here each link gives up only its surplus, so
the fraction of flows that move is half the sum of the absolute changes in the ratios.
"""

from typing import NamedTuple

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._util.arrays import Floats, Integers
from gradroute.model.network import Graph
from gradroute.traffic.randomness import DRAW_RANGE

_NONE = -1


class HashRanges(NamedTuple):
    """The ranges of flow hashes that each node sends on each link, for each destination.

    Range i covers `width[i]` hash values and is sent on `link[i]`. A node's ranges for a
    destination are at the indices from `start[e]` up to `start[e + 1]`, where e = destination ×
    node count + node. In that order, they cover all hash values from 0 to DRAW_RANGE.
    """

    start: Integers
    width: Integers
    link: Integers

    @classmethod
    def empty(cls, nodes: int) -> "HashRanges":
        """Ranges in which no node has a route yet."""
        return cls(np.zeros(nodes**2 + 1, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))

    def following(self, graph: Graph, routing: Floats) -> "HashRanges":
        """New ranges that match the split ratios in `routing`, changed as little as possible."""
        room = 2 * len(self.link) + np.count_nonzero(routing)
        new = HashRanges(np.zeros_like(self.start), *np.empty((2, room), np.int64))
        _reassign(
            graph, routing, self, new, np.zeros_like(self.width), np.zeros_like(graph.tail, int)
        )
        return HashRanges(new.start, new.width[: new.start[-1]], new.link[: new.start[-1]])

    def link_for(self, entry: int, draw: int) -> int | None:
        """The link whose range holds `draw`, or None if the entry has no route."""
        own = slice(self.start[entry], self.start[entry + 1])
        found = np.searchsorted(np.cumsum(self.width[own]), draw, "right")
        return int(self.link[own][found]) if own.start < own.stop else None


@inlined
def _set_targets(graph: Graph, shares: Floats, node: int, deficit: Integers) -> bool:
    """Set `deficit` to the width of hash space that each of the node's links should have.

    Returns False if none of them has a positive split ratio.
    """
    reached, given, last = 0.0, 0, _NONE
    for slot in range(graph.out_start[node], graph.out_start[node + 1]):
        link = graph.out_links[slot]
        reached += shares[link]
        deficit[link] = int(np.ceil(min(reached, 1.0) * DRAW_RANGE)) - given
        given += deficit[link]
        last = int(link) if shares[link] > 0 else last
    if last != _NONE:
        deficit[last] += DRAW_RANGE - given
    return last != _NONE


@inlined
def _release_surplus(
    old: HashRanges, first: int, end: int, deficit: Integers, freed: Integers
) -> None:
    """Take hash space from the links that have more than their share, and record it in `freed`.

    The narrowest ranges go first, which keeps the number of ranges small.
    """
    while True:
        narrowest = _NONE
        for piece in range(first, end):
            can_give = deficit[old.link[piece]] < 0 and freed[piece] == 0
            if can_give and (narrowest == _NONE or old.width[piece] < old.width[narrowest]):
                narrowest = piece
        if narrowest == _NONE:
            return
        freed[narrowest] = min(old.width[narrowest], -deficit[old.link[narrowest]])
        deficit[old.link[narrowest]] += freed[narrowest]


@inlined
def _append(new: HashRanges, entry: int, link: int, width: int) -> None:
    end = new.start[entry + 1]
    if end > new.start[entry] and new.link[end - 1] == link:
        new.width[end - 1] += width
    elif width > 0:
        new.link[end], new.width[end], new.start[entry + 1] = link, width, end + 1


@inlined
def _assign_range(
    graph: Graph, new: HashRanges, entry: int, node: int, width: int, beside: int, deficit: Integers
) -> None:
    """Give a freed hash range to the links below their share, starting with the link `beside`."""
    link, slot = beside, graph.out_start[node]
    while width > 0:
        if link == _NONE or deficit[link] == 0:
            link, slot = int(graph.out_links[slot]), slot + 1
        taken = min(width, deficit[link])
        _append(new, entry, link, taken)
        deficit[link], width = deficit[link] - taken, width - taken


@lean_kernel
def _reassign(
    graph: Graph,
    routing: Floats,
    old: HashRanges,
    new: HashRanges,
    freed: Integers,
    deficit: Integers,
) -> None:
    nodes = len(routing)
    for entry in range(nodes * nodes):
        node, first, end = entry % nodes, old.start[entry], old.start[entry + 1]
        new.start[entry + 1] = new.start[entry]
        if not _set_targets(graph, routing[entry // nodes], node, deficit):
            continue
        if first == end:
            _assign_range(graph, new, entry, node, DRAW_RANGE, _NONE, deficit)
        for piece in range(first, end):
            deficit[old.link[piece]] -= old.width[piece]
        _release_surplus(old, first, end, deficit, freed)
        for piece in range(first, end):
            left = old.link[piece - 1] if piece > first else _NONE
            right = old.link[piece + 1] if piece + 1 < end else _NONE
            cut_left = left != _NONE and deficit[left] > 0
            if cut_left:
                _assign_range(graph, new, entry, node, freed[piece], left, deficit)
            _append(new, entry, old.link[piece], old.width[piece] - freed[piece])
            if not cut_left:
                _assign_range(graph, new, entry, node, freed[piece], right, deficit)
