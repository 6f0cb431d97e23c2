"""Refusing a file that holds several tables, of which only one would be read."""

import re
from collections.abc import Sequence
from contextlib import suppress

from gradroute._util.errors import InputError, quote
from gradroute.attributes.headings import ENDS
from gradroute.io.tables.cells import Layout, looks_numeric
from gradroute.io.tables.header import find_header, rows_under

_MAY_BE_HEADER = re.compile(r"(?!\s*[#%]).*(source|src|from|origin|node|end)", re.IGNORECASE)
_DIGIT = re.compile(r"(?<![^\W\d])(?<!node )\d", re.IGNORECASE)
_ADVICE = "give each table a file or a sheet of its own"


def refuse_second_header(lines: Sequence[str], layout: Layout) -> None:
    """Raise `InputError` if another list of pairs begins under the one that `layout` describes."""
    own = [layout.headings[layout.columns[end][0]] for end in ENDS]
    for number, line in enumerate(lines[layout.header_line :], layout.header_line + 1):
        if _DIGIT.search(line) or not _MAY_BE_HEADER.match(line):
            continue
        for kind in ("links", "demands"):
            other = None
            with suppress(InputError):
                other = find_header([line], kind, ENDS)
            if other is None or [*filter(None, other.headings)] == [*filter(None, layout.headings)]:
                continue
            # With no third field, "source" and "sink" may be two nodes.
            if len(other.columns) > 2 or own == [other.headings[other.columns[e][0]] for e in ENDS]:
                raise InputError(
                    f"line {number}: {quote(line.strip())} is a second header; {_ADVICE}, "
                    "with one row of headings"
                )


def refuse_table_above(lines: Sequence[str], layout: Layout, nodes: set[str]) -> None:
    """Raise `InputError` if the lines above a table's header are another list of node pairs.

    They would otherwise be skipped as titles. `nodes` are the node names in the table below. Lines
    that list single nodes, and not pairs, are allowed.
    """
    above = rows_under(lines[: layout.header_line - 1], layout.delimiter)
    rows = [(line, cells) for line, cells in above if any(map(looks_numeric, cells[2:]))]
    known = nodes | {cells[0] for _, cells in rows}
    pairs = [line for line, (one, other, *_) in rows if one and other != one and other in known]
    if pairs and 2 * len(pairs) >= len(rows):
        raise InputError(
            f"line {rows[0][0]}: this is part of another table, above the one that begins on "
            f"line {layout.header_line}; {_ADVICE}"
        )
