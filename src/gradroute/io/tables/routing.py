"""Routing tables as CSV: a row for each destination, node and next hop."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gradroute._util import units
from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError, located, quote
from gradroute._util.notes import Note
from gradroute.io import writing
from gradroute.io.tables import header
from gradroute.io.tables.cells import NumberStyle, node_name
from gradroute.io.tables.lists import lines_at, records
from gradroute.model.network import Network

_NAMES = ("destination", "node", "next_hop")


class RouteRow(NamedTuple):
    """One row of a routing.csv. `link` is None if the file does not give the link's number."""

    line: int
    destination: str
    node: str
    next_hop: str
    link: int | None
    share: float


def routing_text(network: Network, routing: Floats) -> Iterator[str]:
    """The tables `routing[destination, link]` as the text of a routing.csv, in pieces."""
    destination, link = np.nonzero(routing)
    ends = destination, network.tail[link], network.head[link]
    columns = [
        *(writing.name_column(network.nodes, nodes) for nodes in ends),
        *map(writing.number_column, (link, routing[destination, link])),
    ]
    return writing.csv_blocks(dict(zip([*_NAMES, "link", "share"], columns, strict=True)))


def read_routes(path: Path, notes: list[Note]) -> list[RouteRow]:
    """The rows of a routing.csv, not yet checked against any network."""
    lines = lines_at(path, notes)
    layout = header.find_header(lines, "routing", (*_NAMES, "share"))
    if layout is None:
        raise InputError(
            "line 1: routing tables need the columns destination, node, next_hop and share"
        )
    rows = records(lines, layout, "routing", notes)
    style = NumberStyle((row["share"] for _, row in rows), layout.delimiter)
    routes = []
    for line, row in rows:
        with located(f"line {line}"):
            destination, node, next_hop = (node_name(row[each]) for each in _NAMES)
            link = _link_number(style.plain(row.get("link", "")))
            with located("share"):
                share = units.parse(style.plain(row["share"]), _percent, zero=True)
        routes.append(RouteRow(line, destination, node, next_hop, link, share))
    return routes


def _percent(unit: str) -> float:
    return 0.01 if unit == "%" else units.no_unit(unit)


def _link_number(cell: str) -> int | None:
    if not cell:
        return None
    with located("link"):
        if not (number := units.parse(cell, zero=True)).is_integer():
            raise InputError(f"{quote(cell)} is not a whole number")
    return int(number)
