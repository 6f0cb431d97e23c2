"""Which hashes of flows go to which link, changed as little as each new table allows.

Cutting the hashes at the running sums of the shares would, with three links or more, also move
flows between links whose shares stayed as they were (RFC 2992). Here a link gives up only what
it has too much of, so the share of flows that move is half the sum of the shares' changes.
"""

from typing import NamedTuple

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._util.arrays import Floats, Integers
from gradroute.model.network import Graph
from gradroute.traffic.randomness import COIN_SIDES

_NOBODY = -1


class HashRanges(NamedTuple):
    """Entry destination · nodes + node has the ranges from `start[entry]` to `start[entry + 1]`.

    They lie end to end from 0 to COIN_SIDES, and each is `width` wide and goes to `link`.
    """

    start: Integers
    width: Integers
    link: Integers

    @classmethod
    def empty(cls, nodes: int) -> "HashRanges":
        return cls(np.zeros(nodes**2 + 1, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))

    def following(self, graph: Graph, routing: Floats) -> "HashRanges":
        """The nearest ranges that give each link its share in `routing`."""
        room = 2 * len(self.link) + np.count_nonzero(routing)
        new = HashRanges(np.zeros_like(self.start), *np.empty((2, room), np.int64))
        _reassign(
            graph, routing, self, new, np.zeros_like(self.width), np.zeros_like(graph.tail, int)
        )
        return HashRanges(new.start, new.width[: new.start[-1]], new.link[: new.start[-1]])

    def link_for(self, entry: int, coin: int) -> int | None:
        own = slice(self.start[entry], self.start[entry + 1])
        found = np.searchsorted(np.cumsum(self.width[own]), coin, "right")
        return int(self.link[own][found]) if own.start < own.stop else None


@inlined
def _set_wants(graph: Graph, shares: Floats, node: int, wants: Integers) -> bool:
    """The hashes that each of the node's links should have. False if it uses none."""
    reached, given, last = 0.0, 0, _NOBODY
    for slot in range(graph.out_start[node], graph.out_start[node + 1]):
        link = graph.out_links[slot]
        reached += shares[link]
        wants[link] = int(np.ceil(min(reached, 1.0) * COIN_SIDES)) - given
        given += wants[link]
        last = int(link) if shares[link] > 0 else last
    if last != _NOBODY:
        wants[last] += COIN_SIDES - given
    return last != _NOBODY


@inlined
def _shed(old: HashRanges, first: int, end: int, wants: Integers, freed: Integers) -> None:
    """Links with too much give up their narrowest ranges first, which keeps the ranges few."""
    while True:
        narrowest = _NOBODY
        for piece in range(first, end):
            can_give = wants[old.link[piece]] < 0 and freed[piece] == 0
            if can_give and (narrowest == _NOBODY or old.width[piece] < old.width[narrowest]):
                narrowest = piece
        if narrowest == _NOBODY:
            return
        freed[narrowest] = min(old.width[narrowest], -wants[old.link[narrowest]])
        wants[old.link[narrowest]] += freed[narrowest]


@inlined
def _append(new: HashRanges, entry: int, link: int, width: int) -> None:
    end = new.start[entry + 1]
    if end > new.start[entry] and new.link[end - 1] == link:
        new.width[end - 1] += width
    elif width > 0:
        new.link[end], new.width[end], new.start[entry + 1] = link, width, end + 1


@inlined
def _share_out(
    graph: Graph, new: HashRanges, entry: int, node: int, width: int, beside: int, wants: Integers
) -> None:
    """Give a free range to the links that have too little, the one `beside` it first."""
    link, slot = beside, graph.out_start[node]
    while width > 0:
        if link == _NOBODY or wants[link] == 0:
            link, slot = int(graph.out_links[slot]), slot + 1
        taken = min(width, wants[link])
        _append(new, entry, link, taken)
        wants[link], width = wants[link] - taken, width - taken


@lean_kernel
def _reassign(
    graph: Graph,
    routing: Floats,
    old: HashRanges,
    new: HashRanges,
    freed: Integers,
    wants: Integers,
) -> None:
    nodes = len(routing)
    for entry in range(nodes * nodes):
        node, first, end = entry % nodes, old.start[entry], old.start[entry + 1]
        new.start[entry + 1] = new.start[entry]
        if not _set_wants(graph, routing[entry // nodes], node, wants):
            continue
        if first == end:
            _share_out(graph, new, entry, node, COIN_SIDES, _NOBODY, wants)
        for piece in range(first, end):
            wants[old.link[piece]] -= old.width[piece]
        _shed(old, first, end, wants, freed)
        for piece in range(first, end):
            left = old.link[piece - 1] if piece > first else _NOBODY
            right = old.link[piece + 1] if piece + 1 < end else _NOBODY
            cut_left = left != _NOBODY and wants[left] > 0
            if cut_left:
                _share_out(graph, new, entry, node, freed[piece], left, wants)
            _append(new, entry, old.link[piece], old.width[piece] - freed[piece])
            if not cut_left:
                _share_out(graph, new, entry, node, freed[piece], right, wants)
