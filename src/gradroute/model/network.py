"""A network: named nodes joined by one-way links."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gradroute.model import limits, units
from gradroute.model.arrays import Floats, Indices, Integers
from gradroute.model.errors import InputError, located, quote, unknown


class Link(NamedTuple):
    """One link as a user writes it. Capacity and delay are numbers or strings with units."""

    source: str
    target: str
    capacity: float | str
    delay: float | str = 0.0
    buffer: int | None = None
    servers: int = 1


class Graph(NamedTuple):
    """Adjacency for kernels: the links leaving i are out_links[out_start[i]:out_start[i + 1]]."""

    tail: Indices
    head: Indices
    out_start: Indices
    out_links: Indices
    in_start: Indices
    in_links: Indices


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, and arrays with one entry for each one-way link.

    Build one with `from_links` or `from_networkx`. `capacity` (bit/s) is that of the whole link,
    shared equally by its `servers`. `buffer` is the most packets it holds, those in transmission
    included, or 0 for no bound. `positions` has NaN where a node's place is unknown.
    """

    nodes: tuple[str, ...]
    tail: Indices
    head: Indices
    capacity: Floats
    delay: Floats
    buffer: Integers
    servers: Integers
    positions: Floats = field(repr=False)

    @classmethod
    def from_links(
        cls,
        links: Iterable[Link | tuple[Any, ...]],
        *,
        directed: bool = False,
        nodes: Iterable[str] = (),
        positions: Mapping[str, tuple[float, float]] | None = None,
    ) -> Network:
        """Links are duplex unless `directed`; repeated ones are parallel."""
        index = {name: number for number, name in enumerate(dict.fromkeys(map(str, nodes)))}
        rows = []
        for given in links:
            link = Link(*given)
            with located(f"link {quote(link.source)} to {quote(link.target)}"):
                tail, head = (index.setdefault(str(end), len(index)) for end in link[:2])
                if tail == head:
                    raise InputError("a link must join two different nodes")
                values = _checked(link)
            rows.append((tail, head, *values))
            if not directed:
                rows.append((head, tail, *values))
        if not rows:
            raise InputError("the network has no links")
        limits.check_size(len(index), len(rows))
        kinds = [np.uint32, np.uint32, np.float64, np.float64, np.int64, np.int64]
        columns: list[Any] = list(map(np.array, zip(*rows, strict=True), kinds))
        places = [(positions or {}).get(name, (np.nan, np.nan)) for name in index]
        columns.append(np.array(places, dtype=float))
        return cls(tuple(index), *columns)

    @classmethod
    def from_networkx(cls, graph: Any, *, capacity: float | str | None = None) -> Network:
        """Read edge attributes capacity, delay, buffer and servers, and node attribute pos."""
        if len({str(node) for node in graph}) < len(graph):
            raise InputError("two nodes of the graph have the same name when written as text")
        links = []
        for source, target, data in graph.edges(data=True):
            if data.get("capacity", capacity) is None:
                raise InputError(f"edge {quote((source, target))} has no capacity; pass capacity=")
            given = {key: data[key] for key in Link._fields[2:] if key in data}
            links.append(Link(source, target, **{"capacity": capacity, **given}))
        places = {str(node): tuple(pos)[:2] for node, pos in graph.nodes("pos") if pos is not None}
        return cls.from_links(links, directed=graph.is_directed(), nodes=graph, positions=places)

    def to_networkx(self) -> Any:
        """A MultiDiGraph whose edge keys are the link numbers."""
        import networkx

        graph = networkx.MultiDiGraph()
        for name, place in zip(self.nodes, self.positions.tolist(), strict=True):
            graph.add_node(name, **({} if np.isnan(place).any() else {"pos": tuple(place)}))
        for number, link in enumerate(self.links()):
            data = {key: value for key, value in link._asdict().items() if value is not None}
            graph.add_edge(data.pop("source"), data.pop("target"), key=number, **data)
        return graph

    def links(self) -> list[Link]:
        """Every one-way link, in the order of the arrays."""
        columns = (self.tail, self.head, self.capacity, self.delay, self.buffer, self.servers)
        return [
            Link(self.nodes[tail], self.nodes[head], capacity, delay, buffer or None, servers)
            for tail, head, capacity, delay, buffer, servers in zip(
                *(column.tolist() for column in columns), strict=True
            )
        ]

    @property
    def node_count(self) -> int:
        return len(self.nodes)

    @property
    def link_count(self) -> int:
        return len(self.tail)

    def node_index(self, name: str) -> int:
        if name not in self._index:
            raise unknown("node", name, self.nodes)
        return self._index[name]

    def link_name(self, link: int) -> str:
        return f"{self.nodes[self.tail[link]]} → {self.nodes[self.head[link]]}"

    def with_capacity(self, capacity: Floats) -> Network:
        return replace(self, capacity=capacity)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.nodes)}

    @cached_property
    def graph(self) -> Graph:
        def grouped(ends: Indices) -> tuple[Indices, Indices]:
            order = np.argsort(ends, kind="stable")
            start = np.searchsorted(ends[order], np.arange(self.node_count + 1))
            return start.astype(np.uint32), order.astype(np.uint32)

        return Graph(self.tail, self.head, *grouped(self.tail), *grouped(self.head))


def _checked(link: Link) -> tuple[float, float, int, int]:
    with located("capacity"):
        capacity = units.parse(link.capacity, units.rate_unit)
    with located("delay"):
        delay = units.parse(link.delay, units.time_unit, zero=True)
    with located("servers"):
        servers = units.parse_count(link.servers, limits.SERVERS)
    with located("buffer"):
        buffer = 0 if link.buffer is None else units.parse_count(link.buffer, limits.BUFFER)
    return capacity, delay, buffer, servers
