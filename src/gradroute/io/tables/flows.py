"""A list of flows as a table: a row for each, with its start, source, target and size."""

from pathlib import Path

import numpy as np

from gradroute._util import units
from gradroute._util.arrays import Integers
from gradroute._util.errors import InputError, located, quote
from gradroute._util.notes import Note, note_ignored
from gradroute.io import writing
from gradroute.io.tables import header
from gradroute.io.tables.cells import NumberStyle, node_name
from gradroute.io.tables.lists import lines_at
from gradroute.io.tables.rows import without_summaries
from gradroute.model.network import Network
from gradroute.model.traffic import FlowList

_FIELDS = ("start", "source", "target", "size")
_MAX_BYTES = 1e15
_MAX_START = 1e8  # seconds; a later time is a date, and the run would idle for decades


def read_flows(path: Path, network: Network, notes: list[Note]) -> tuple[FlowList, Integers]:
    """The flows in the file's order, and the line of each. A bare size is in bytes."""
    lines = lines_at(path, notes)
    layout = header.find_header(lines, "flows", _FIELDS)
    if layout is None:
        raise InputError(
            "line 1: a list of flows needs the columns start, source, target and bytes"
        )
    header.note_titles(layout, notes)
    note_ignored("columns", header.unused_columns(layout, "flows"), notes)
    rows = without_summaries(list(layout.rows(lines, notes)), layout, network.nodes, notes)
    if not rows:
        raise InputError(f"line {layout.header_line}: there is a header but no flows")
    (start, timing), (source, _), (target, _), (size, sizing) = map(layout.columns.get, _FIELDS)  # type: ignore[misc]
    style = NumberStyle((cells[at] for _, cells in rows for at in (start, size)), layout.delimiter)
    second, bit = units.time_unit(timing.unit or "s"), units.size_unit(sizing.unit or "bytes")
    flows = []
    for line, cells in rows:
        with located(f"line {line}"):
            with located(layout.headings[start]):
                time = units.parse(
                    style.plain(cells[start]), units.time_unit, plain=second, zero=True
                )
                if time > _MAX_START:
                    raise InputError(f"{quote(cells[start])} must count from the start of the run")
            with located(layout.headings[size]):
                count = units.parse(style.plain(cells[size]), units.size_unit, plain=bit) / 8
                if not 1 <= count <= _MAX_BYTES:
                    raise InputError(f"{quote(cells[size])} is not from one byte to a petabyte")
            ends = [network.node_index(node_name(cells[at])) for at in (source, target)]
            if ends[0] == ends[1]:
                raise InputError(f"the flow goes from {quote(cells[source])} to itself")
        flows.append((time, *ends, round(count)))
    return FlowList(*map(np.array, zip(*flows, strict=True))), np.array([line for line, _ in rows])


def flows_text(flows: FlowList, network: Network) -> str:
    """The list as CSV that `read_flows` reads back exactly."""
    names = writing.guarded_names(network)
    columns = flows.start.tolist(), names[flows.source], names[flows.target], flows.size.tolist()
    return writing.csv_text(
        ["start", "source", "target", "bytes"], zip(*columns, strict=True), guard=False
    )
