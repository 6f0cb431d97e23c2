"""Deciding whether a table is a list or a matrix, with or without labels.

A header or a matrix's labels settle the question. Without either, the shape is inferred from the
table's dimensions and values.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from string import digits

from gradroute._util.errors import InputError, located, quote, unknown
from gradroute._util.notes import Note, assumption
from gradroute._util.units import rate_unit
from gradroute.attributes.headings import ENDS, FIELDS, field_name, recognise
from gradroute.attributes.link_values import is_absent
from gradroute.attributes.node_names import NameFinder
from gradroute.io.document import Hints
from gradroute.io.tables import header
from gradroute.io.tables.cells import HEAD_LINES, Layout, Row, is_summary, is_value, looks_numeric
from gradroute.io.tables.grid import (
    BARE_MATRIX,
    LIST,
    MATRIX,
    SERIES,
    Grid,
    Table,
    find_body,
    find_labelled_matrix,
    is_mirrored,
    is_plain_data,
    is_row_of_units,
    with_labels,
)
from gradroute.io.tables.several import refuse_second_header, refuse_table_above

_HEAD_CHARACTERS = 2**18
_MIN_HEAD_LINES = 8


def shaped(lines: list[str], kind: str, hints: Hints, notes: list[Note]) -> Table:
    """Parse `lines` as a table of the given `kind`, "links" or "demands", and find its shape."""
    head, wanted = head_of(lines), hints.shape
    padded: dict[int, int] = {}
    if wanted in (None, MATRIX) and (
        layout := find_labelled_matrix(head, any_corner=wanted == MATRIX)
    ):
        table = _labelled(layout, list(layout.rows(lines, notes, padded)))
        if layout.delimiter == " " and not _is_lower_triangle(padded):
            _refuse_short_rows(padded, layout)
        return table
    if wanted in (None, LIST) and (layout := header.find_header(head, kind, ENDS)):
        refuse_second_header(lines, layout)
        rows = list(layout.rows(lines, notes))
        if wanted is None and _header_is_labels(layout, rows, hints):
            return with_labels(layout, layout.headings, rows)
        if layout.titles:
            ends = {cells[layout.columns[end][0]] for _, cells in rows for end in ENDS}
            refuse_table_above(lines, layout, ends - {""})
        if rows and not layout.headings[0] and rows[0][1][0] in filter(None, layout.headings):
            raise InputError(f"line {rows[-1][0]}: this begins as a matrix; is it truncated?")
        return Table(LIST, _renamed(layout, hints.columns), rows)
    if len(hints.columns) > 1:
        return _as_named(lines, head, hints.columns, notes)
    if (layout := find_body(head, is_plain_data)) is None:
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
    """Raise `InputError` if the line above the data looks like a header that was not recognised.

    Skipping it as a title could misread every column.
    """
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
    """Refuse a matrix with a short row, since there is no telling which values are missing."""
    for line, length in padded.items():
        width = len(layout.headings)
        raise InputError(f"line {line}: {length:,} values, in a matrix whose rows have {width:,}")


def head_of(lines: list[str]) -> list[str]:
    """The first lines of a file, enough to detect a table's shape."""
    sizes = accumulate(map(len, lines[:HEAD_LINES]))
    return lines[: max(sum(size < _HEAD_CHARACTERS for size in sizes), _MIN_HEAD_LINES)]


def _labelled(layout: Layout, rows: list[Row]) -> Table:
    """Build the `Table` of a labelled matrix, with each row's label first.

    If a row of units follows the header, the unit is moved to the top-left cell.
    """
    under = rows.pop(0)[1] if is_row_of_units(rows[0][1]) else []
    units = {cell.strip("()[]") for cell in under if not is_absent(cell)}
    headings = layout.headings
    if is_mirrored(headings, [cells for _, cells in rows]):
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
    """Whether an apparent header is really a matrix's labels, such as `a,b,c` over 3 × 3 values."""
    grid = Grid(layout, rows)
    if not (grid.is_square and grid.width == len(layout.headings) and grid.all_values):
        return False
    letters = all(len(name) == 1 for name in layout.headings) and grid.width > 2
    return NameFinder(hints.nodes).knows(layout.headings) or (letters and grid.is_hollow)


def _renamed(layout: Layout, names: Sequence[str]) -> Layout:
    """Apply the column names in `network.columns` to a layout, in place of its own headings."""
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

    if (layout := find_body(head, is_data)) is None:
        raise InputError(f"line 1: its rows do not fit network.columns, which names {len(names)}")
    return Table(LIST, _renamed(layout, names), list(layout.rows(lines, notes)))


def _unknown(lines: list[str], kind: str) -> InputError:
    number, first = next((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip())
    third = "capacity" if kind == "links" else "rate"
    return InputError(
        f"line {number}: not a known format, nor a table with columns source, target, {third}; "
        f"it begins {quote(first)}"
    )


_MEASURED = re.compile(r"\d+[.,]\d{3,}")
_DESCRIBED = {
    LIST: "a list with a pair of nodes on each line",
    MATRIX: "a matrix with its nodes' numbers along the edge",
    BARE_MATRIX: "a matrix without labels",
    SERIES: "a series of matrices",
}


def weighed(grid: Grid, kind: str, hints: Hints, notes: list[Note]) -> Table:
    """Infer from its values whether a table with no header is a list, a matrix or a series.

    If several shapes fit, an `InputError` names the scenario key that chooses one.
    """
    if hints.shape in (None, MATRIX) and (labels := grid.labels_above(hints.nodes)):
        notes.append(
            assumption(
                "node-names", f"The matrix's nodes are named by {quote(grid.layout.titles[-1])}."
            )
        )
        return with_labels(replace(grid.layout, titles=grid.layout.titles[:-1]), labels, grid.rows)
    key = "network.shape" if kind == "links" else "traffic.shape"
    with located(f"line {grid.layout.header_line + 1}"):
        forms = _forms(grid, kind, hints)
        if hints.shape is not None:
            if hints.shape not in forms:
                raise InputError(f"{grid.size} cannot be {_DESCRIBED[hints.shape]}, as {key} says")
            return forms[hints.shape]
        likely = (
            _likely_links(grid, forms) if kind == "links" else _likely_demands(grid, forms, hints)
        )
        if len(likely) > 1:
            readings = ", or ".join(_DESCRIBED[shape] for shape in likely)
            choices = " or ".join(f'"{shape}"' for shape in likely)
            raise InputError(f"this could be {readings}; choose with {key} = {choices}")
        if not (likely or forms):
            raise _misfit(grid, kind, hints)
        chosen = forms[likely[0] if likely else next(iter(forms))]
        return _from_its_first_link(chosen, notes) if kind == "links" else chosen


def _forms(grid: Grid, kind: str, hints: Hints) -> dict[str, Table]:
    """Read the grid in each shape that fits it (list, matrix or series), as a dict by shape.

    The shapes are in order of preference, for when the values do not favour one.
    """
    layout, rows, forms = grid.layout, grid.rows, {}
    narrow = (2 <= grid.width <= 4 or grid.has_unit(2)) if kind == "links" else grid.width == 3
    if kind == "links" and hints.shape is None and grid.third_has_zero:
        narrow &= not all(cell in ("0", "1") for _, cells in rows for cell in cells)
    if narrow and not (grid.has_unit(0) or grid.has_unit(1)):
        forms[LIST] = Table(LIST, layout, rows)
    if grid.is_square and grid.all_values:
        forms[BARE_MATRIX] = Table(BARE_MATRIX, layout, rows)
    if matrix := _labelled_form(grid, hints):
        forms[MATRIX] = matrix
    if kind == "demands" and grid.all_values:
        if grid.width > 3 and math.isqrt(grid.width) ** 2 == grid.width:
            forms[SERIES] = Table(SERIES, layout, rows)
        if (stacked := grid.stacked()) and not (
            SERIES in forms and _fits(math.isqrt(grid.width), hints)
        ):
            forms[SERIES] = Table(SERIES, layout, stacked)
    return forms


def _labelled_form(grid: Grid, hints: Hints) -> Table | None:
    layout, rows = grid.layout, grid.rows
    top, side = rows[0][1], [cells[0] for _, cells in rows]
    inner = Grid(layout, [(line, cells[1:]) for line, cells in rows[1:]], trim=False)
    if grid.is_square and inner.is_hollow and top[1:] == side[1:] and _are_nodes(top[1:], hints):
        return Table(MATRIX, replace(layout, headings=["", *top[1:]]), rows[1:])
    if Grid(layout, rows[1:], trim=False).is_hollow and _are_nodes(top, hints):
        return with_labels(layout, top, rows[1:])
    beside = Grid(layout, [(line, cells[1:]) for line, cells in rows], trim=False)
    named = len(set(side)) == len(side) and not any(map(is_value, side))
    if beside.is_hollow and (named or _are_nodes(side, hints)):
        return Table(MATRIX, replace(layout, headings=["", *side]), rows)
    return None


def _are_nodes(labels: list[str], hints: Hints) -> bool:
    """Whether numbers could be labels: the network's nodes, or else a count from 0 or 1."""
    if hints.nodes:
        found = set(map(NameFinder(hints.nodes).find, labels))
        return None not in found and len(found) == len(labels)
    return any(labels == [str(n + first) for n in range(len(labels))] for first in (0, 1))


def _fits(side: int, hints: Hints) -> bool:
    return side in (len(hints.nodes), len(hints.hosts))


def _likely_links(grid: Grid, forms: dict[str, Table]) -> list[str]:
    if MATRIX in forms and not grid.all_values:
        return [MATRIX]
    if grid.width == 2:  # 0 1 over 1 0 is the same network either way
        return list(forms) if grid.is_hollow and grid.rows[0][1][1] != "1" else []
    likely = {
        # A link of no capacity, or from a node to itself, is not what a list would hold.
        LIST: not grid.has_self_pairs and not grid.third_has_zero,
        MATRIX: True,
        BARE_MATRIX: grid.is_hollow or (grid.is_symmetric and MATRIX not in forms),
    }
    return [shape for shape in forms if likely[shape]]


def _likely_demands(grid: Grid, forms: dict[str, Table], hints: Hints) -> list[str]:
    fitting = []
    for shape, table in forms.items():
        if shape == LIST:
            names = {
                name for _, cells in grid.rows for name in cells[:2] if not is_summary(cells[0])
            }
            fits = not hints.nodes or NameFinder(hints.nodes).knows(names)
        elif shape == MATRIX:  # labels that leave nodes out are weaker evidence than the right size
            fits = not (BARE_MATRIX in forms and _fits(grid.width, hints))
        else:
            width = len(table.rows[0][1])
            side = width if shape == BARE_MATRIX else math.isqrt(width)
            fits = _fits(side, hints) if hints.nodes else shape == BARE_MATRIX or not grid.is_square
        fitting += [shape] * fits
    if LIST in fitting and len(fitting) > 1:
        matrix_like = grid.is_hollow or BARE_MATRIX not in fitting
        if matrix_like and grid.has_self_pairs:
            fitting.remove(LIST)
        elif not matrix_like and not grid.has_self_pairs:
            return [LIST]
    if not fitting and BARE_MATRIX in forms and (grid.is_hollow or LIST not in forms):
        return [BARE_MATRIX]  # which is refused for its size, when it meets the network
    return fitting


def _from_its_first_link(table: Table, notes: list[Note]) -> Table:
    """Skip or refuse a first row that is an unknown header, a title, or node and link counts."""
    if table.shape != LIST:
        return table
    (_, first), *rest = table.rows
    if len(rest) > 1 and _are_measurements([cells[0] for _, cells in table.rows[:50]]):
        raise InputError(
            f"{quote(first[0])} is a measurement, not a node; a trace is for `estimate`, "
            'and a list of nodes with such names needs network.shape = "list"'
        )
    names = {name for _, cells in rest for name in cells[:2]}
    counts = len(rest) > 1 and first == [str(len(names)), str(len(rest))]
    if counts and first[1] not in names:
        notes.append(
            assumption("rows-skipped", "Skipped the first line, which counts the nodes and links.")
        )
        return replace(table, rows=rest)
    wordy = len(first) == 2 or table.layout.delimiter == " "
    if not rest:  # two words alone are more often a remark than a network
        wordy = len(first) == 2 and all(len(name) > 2 and name[-1] not in digits for name in first)
    if counts or (wordy and names.isdisjoint(first[:2]) and not all(map(looks_numeric, first[:2]))):
        other = "the counts of nodes and links" if counts else "a heading that is not known"
        raise InputError(
            f"{quote(' '.join(first))} could be a link, or {other}; replace it with the header "
            'source,target, or keep it as a link with network.shape = "list"'
        )
    return table


def _are_measurements(cells: list[str]) -> bool:
    return all(map(_MEASURED.fullmatch, cells)) and not all(c.endswith("000") for c in cells)


def _misfit(grid: Grid, kind: str, hints: Hints) -> InputError:
    if kind == "links":
        return InputError(
            f"{grid.size} with no known header is not a square matrix; if it is a list, "
            'name its columns, as network.columns = ["source", "target", "capacity"]'
        )
    count = len(hints.nodes)
    need = f": {count} nodes need {count} × {count}, or {count**2:,} a line" if count else ""
    return InputError(
        f"{grid.size} with no known header is neither a list of source, target and rate, "
        f"nor a matrix{need}"
    )
