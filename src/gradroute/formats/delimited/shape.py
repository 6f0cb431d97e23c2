"""The one place where a table's shape is decided: a list or a matrix, with or without labels.

A header or a matrix's labels settle it. Without either, its possible `readings` are weighed.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from gradroute.formats.delimited import body, header
from gradroute.formats.delimited.grid import LIST, MATRIX, Grid, Table, with_labels
from gradroute.formats.delimited.readings import weighed
from gradroute.formats.document import Hints
from gradroute.formats.table import HEAD_LINES, Layout, Row, is_value
from gradroute.model.drafts.headings import ENDS, FIELDS, field_name, recognise
from gradroute.model.drafts.link_values import is_absent
from gradroute.model.errors import InputError, located, quote, unknown
from gradroute.model.node_names import NameFinder
from gradroute.model.notes import Note
from gradroute.model.units import rate_unit

_HEAD_CHARACTERS = 2**18
_LEAST_HEAD_LINES = 8


def shaped(lines: list[str], kind: str, hints: Hints, notes: list[Note]) -> Table:
    """The table in `lines`, which holds "links" or "demands". `hints.shape` is obeyed."""
    head, wanted = head_of(lines), hints.shape
    padded: dict[int, int] = {}
    if wanted in (None, MATRIX) and (
        layout := body.find_labelled_matrix(head, any_corner=wanted == MATRIX)
    ):
        table = _labelled(layout, list(layout.rows(lines, notes, padded)))
        if layout.delimiter == " " and not _is_lower_triangle(padded):
            _refuse_short_rows(padded, layout)
        return table
    if wanted in (None, LIST) and (layout := header.find_header(head, kind, ENDS)):
        rows = list(layout.rows(lines, notes))
        if wanted is None and _header_is_labels(layout, rows, hints):
            return with_labels(layout, layout.headings, rows)
        if rows and not layout.headings[0] and rows[0][1][0] in filter(None, layout.headings):
            raise InputError(f"line {rows[-1][0]}: this begins as a matrix; is it truncated?")
        return Table(LIST, _renamed(layout, hints.columns), rows)
    if len(hints.columns) > 1:
        return _as_named(lines, head, hints.columns, notes)
    if (layout := body.find_body(head, body.is_plain_data)) is None:
        raise _unknown(lines, kind)
    if (grid := Grid(layout, list(layout.rows(lines, notes, padded)))).width < 2:
        raise _unknown(lines, kind)
    table = weighed(grid, kind, hints, notes)
    if table.shape != LIST:
        _refuse_short_rows(padded, layout)
    if wanted is None and table.layout.titles:
        _refuse_unknown_header(table, kind)
    return table


def _refuse_unknown_header(table: Table, kind: str) -> None:
    """A line with a word for each column is no title: guessing past it could misread them all."""
    title, delimiter = table.layout.titles[-1], table.layout.delimiter
    words = [cell for _, cells in header.rows_under([title], delimiter) for cell in cells if cell]
    spare = len(table.rows[0][1]) - len(words)
    if delimiter == " ":
        is_header = spare == 0 and table.shape == LIST and any(_is_known(w, kind) for w in words)
    else:
        is_header = len(words) > 1 and spare in (0, 1)
    if is_header:
        advice = ", or name the columns in network.columns" if kind == "links" else ""
        raise InputError(
            f"line {table.layout.header_line}: {quote(title)} seems to be a header, but names no "
            f"source and target, nor a matrix's nodes; rename its headings{advice}"
        )


def _is_known(word: str, kind: str) -> bool:
    return len(word) > 2 and any(word.lower() in f.names.split() for f in FIELDS[kind].values())


def _is_lower_triangle(padded: dict[int, int]) -> bool:
    return len(padded) > 1 and all(b == a + 1 for a, b in pairwise(padded.values()))


def _refuse_short_rows(padded: dict[int, int], layout: Layout) -> None:
    """Nothing shows which of a matrix's columns the values of a short row are in."""
    for line, length in padded.items():
        width = len(layout.headings)
        raise InputError(f"line {line}: {length:,} values, in a matrix whose rows have {width:,}")


def head_of(lines: list[str]) -> list[str]:
    """Enough of the first lines to show a table's form."""
    sizes = accumulate(map(len, lines[:HEAD_LINES]))
    return lines[: max(sum(size < _HEAD_CHARACTERS for size in sizes), _LEAST_HEAD_LINES)]


def _labelled(layout: Layout, rows: list[Row]) -> Table:
    """The matrix with its labels first in each row, and any row of units taken into its corner."""
    under = rows.pop(0)[1] if body.is_row_of_units(rows[0][1]) else []
    units = {cell.strip("()[]") for cell in under if not is_absent(cell)}
    headings = layout.headings
    if body.is_mirrored(headings, [cells for _, cells in rows]):
        headings, rows = headings[::-1], [(line, cells[::-1]) for line, cells in rows]
    margin = next(at for at, cell in enumerate(rows[0][1]) if cell)
    corner, *labels = headings[margin:]
    if units:
        with located(f"line {layout.header_line}: the row of units under this header"):
            if len({rate_unit(unit) for unit in units}) > 1:
                raise InputError("a matrix can have only one")
        corner = f"{corner} {min(units)}".strip()
    layout = replace(layout, headings=[corner, *labels])
    return Table(MATRIX, layout, [(line, cells[margin:]) for line, cells in rows])


def _header_is_labels(layout: Layout, rows: list[Row], hints: Hints) -> bool:
    """`a,b,c` over a square of numbers names three nodes, not a source, a target and a third."""
    grid = Grid(layout, rows)
    if not (grid.is_square and grid.width == len(layout.headings) and grid.all_values):
        return False
    letters = all(len(name) == 1 for name in layout.headings) and grid.width > 2
    return NameFinder(hints.nodes).knows(layout.headings) or (letters and grid.is_hollow)


def _renamed(layout: Layout, names: Sequence[str]) -> Layout:
    """The layout with the user's names for its first columns, in place of any that it had."""
    if len(names) < 2:
        return layout
    with located("network.columns"):
        if len(names) > len(layout.headings):
            raise InputError(f"it names {len(names)} columns, but there are {len(layout.headings)}")
        found = [recognise("links", name) for name in names]
        for name, column in zip(names, found, strict=True):
            if column is None and name.strip(" -"):
                raise unknown("column", name, map(field_name, FIELDS["links"]))
        columns = header.columns_of(names, found, "links")
        if not set(ENDS) <= set(columns):
            raise InputError("it must name a source and a target")
    headings = [
        names[at] if at < len(names) and found[at] else "" for at in range(len(layout.headings))
    ]
    return replace(layout, headings=headings, columns=columns)


def _as_named(lines: list[str], head: list[str], names: Sequence[str], notes: list[Note]) -> Table:
    columns = _renamed(Layout("", 0, [""] * len(names), {}), names).columns

    def is_data(cells: list[str]) -> bool:
        return len(cells) >= len(names) and all(
            cells[at] if field in ENDS else is_value(cells[at])
            for field, (at, _) in columns.items()
        )

    if (layout := body.find_body(head, is_data)) is None:
        raise InputError(f"line 1: its rows do not fit network.columns, which names {len(names)}")
    return Table(LIST, _renamed(layout, names), list(layout.rows(lines, notes)))


def _unknown(lines: list[str], kind: str) -> InputError:
    number, first = next((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip())
    third = "capacity" if kind == "links" else "rate"
    return InputError(
        f"line {number}: not a known format, nor a table with columns source, target, {third}; "
        f"it begins {quote(first)}"
    )
