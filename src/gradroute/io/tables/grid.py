"""Finding the delimiter and the data rows of a table that has no recognised header."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from gradroute._util.errors import InputError
from gradroute.attributes.headings import ENDS, recognise, unit_kind
from gradroute.attributes.link_values import is_absent
from gradroute.attributes.node_names import NameFinder, loosely
from gradroute.io.tables.cells import INFINITE, Layout, Row, is_summary, is_value, looks_numeric
from gradroute.io.tables.header import find_header, rows_under, titles_in

SHAPES = LIST, MATRIX, BARE_MATRIX, SERIES = ("list", "matrix", "bare-matrix", "series")
_ZERO = re.compile(r"[-+]?([0０]+[.,]?0*|[.,]0+)([eE][-+]?\d+)?\s*[^\d.,]*")
_QUANTITY = re.compile(r"[\d.,]+\s*(\S+)")
_SAMPLE = 50  # rows that show what kind of cells a table has


@dataclass(frozen=True)
class Table:
    """A table's data rows, and its `shape`: a list, a matrix, or a series of matrices.

    In a list, each row is a link or a demand, and `layout.columns` gives each field's column if
    there is a header. In a labelled matrix, `layout.headings` is the top row, and each data row
    starts with its label. In a series, each row holds one flattened matrix.
    """

    shape: str
    layout: Layout
    rows: list[Row]


def with_labels(layout: Layout, labels: Sequence[str], rows: list[Row]) -> Table:
    """Turn a matrix labelled along one edge into one with the same labels along both."""
    labelled = [(line, [name, *cells]) for name, (line, cells) in zip(labels, rows, strict=True)]
    return Table(MATRIX, replace(layout, headings=["", *labels], columns={}), labelled)


def is_nothing(cell: str) -> bool:
    """Whether a matrix cell means that there is no link or no demand."""
    return is_absent(cell) or cell.lower() in INFINITE or _ZERO.fullmatch(cell) is not None


class Grid:
    """A table's rows, all of equal width. `trim` drops empty columns at either edge."""

    def __init__(self, layout: Layout, rows: list[Row], *, trim: bool = True) -> None:
        width = len(rows[0][1]) if rows else 0
        filled = [at for at in range(width * trim) if any(cells[at] for _, cells in rows)]
        hollow = len(rows) == width and _empty_diagonal(rows)
        if filled and (filled[0], filled[-1]) != (0, width - 1) and not hollow:
            rows = [(line, cells[filled[0] : filled[-1] + 1]) for line, cells in rows]
        self.rows = rows
        self.width = len(rows[0][1]) if rows else 0
        self.layout = replace(layout, headings=[""] * self.width)

    @property
    def size(self) -> str:
        return f"a table of {len(self.rows):,} × {self.width:,}"

    @property
    def is_square(self) -> bool:
        return len(self.rows) == self.width > 1

    @cached_property
    def all_values(self) -> bool:
        """Whether the table seems to hold only values and no node names, judged by its first rows.

        A bad cell further down is reported when it is read.
        """
        return all(is_value(cell) for _, cells in self.rows[:_SAMPLE] for cell in cells[:2])

    @cached_property
    def is_hollow(self) -> bool:
        """Whether this is a square of values with an empty or zero diagonal."""
        return self.is_square and self.all_values and _empty_diagonal(self.rows)

    @property
    def is_symmetric(self) -> bool:
        rows = [cells for _, cells in self.rows]
        return self.is_square and rows == [list(column) for column in zip(*rows, strict=True)]

    @property
    def has_self_pairs(self) -> bool:
        return any(cells[0] == cells[1] for _, cells in self.rows)

    @property
    def third_has_zero(self) -> bool:
        return self.width > 2 and any(_ZERO.fullmatch(cells[2]) for _, cells in self.rows)

    def has_unit(self, column: int) -> bool:
        """Whether the column holds quantities such as 10Gbps, which are never nodes' names."""
        cells = [cells[column] for _, cells in self.rows[:_SAMPLE] if column < self.width]
        return any((match := _QUANTITY.fullmatch(cell)) and unit_kind(match[1]) for cell in cells)

    def stacked(self) -> list[Row]:
        """If the table is a stack of square matrices, one row per matrix; otherwise []."""
        blocks = [self.rows[at : at + self.width] for at in range(0, len(self.rows), self.width)]
        if len(blocks) < 2 or len(self.rows) % self.width or not all(map(_empty_diagonal, blocks)):
            return []
        return [(block[0][0], [cell for _, cells in block for cell in cells]) for block in blocks]

    def labels_above(self, nodes: Sequence[str]) -> list[str]:
        """The column labels, if the line above a square matrix turns out to hold them; else []."""
        above = rows_under(self.layout.titles[-1:], self.layout.delimiter)
        labels = above[0][1] if above and self.is_square and self.all_values else []
        if len(set(labels)) != self.width or len(labels) != self.width:
            return []
        if nodes and NameFinder(nodes).knows(labels):
            return labels
        prose = self.layout.delimiter == " " and (
            bool(nodes) or len({(name.islower(), name.isdigit()) for name in labels}) > 1
        )
        fields = any(len(name) > 1 and recognise("links", name) for name in labels)
        return labels if self.is_hollow and not (prose or fields) else []


def _empty_diagonal(rows: list[Row]) -> bool:
    return all(is_nothing(cells[at]) for at, (_, cells) in enumerate(rows))


# Commas come late, as they may be decimal marks or lie inside names.
_DELIMITERS = (";", "\t", "|", ",", " ")
_MAX_TITLES = 20
_SEPARATING_COMMA = re.compile(r"(?<!\d),(?!\+)|,(?![\d+])")


def find_labelled_matrix(head: Sequence[str], *, any_corner: bool) -> Layout | None:
    """Find a matrix with node names on its rows and columns, and return its layout or None.

    `head` is the file's first lines. A top row that starts with a number could be data, so it is
    taken as column labels only if `any_corner` is set.
    """
    for delimiter in _DELIMITERS:
        rows = rows_under(head[: 2 * _MAX_TITLES], delimiter)
        for position, (line, cells) in enumerate(rows[:-2][:_MAX_TITLES]):
            later = [row for _, row in rows[position + 1 : position + 12]]
            later = later[len(later) > 2 and is_row_of_units(later[0]) :]
            margin = min(map(_blanks_before, later[:2]))
            top = _with_corner(cells, later[0], delimiter) if margin == 0 else cells
            may_be_corner = len(top) > margin and (any_corner or not looks_numeric(top[margin]))
            if may_be_corner and _are_labels(top[margin:], [row[margin:] for row in later]):
                return Layout(delimiter, line, top, {}, titles_in(head[: line - 1]))
            if is_mirrored(cells, later):
                return Layout(delimiter, line, cells, {}, titles_in(head[: line - 1]))
            if len(cells) == max(map(len, later)) and _heads_a_list(head[line - 1], cells):
                return None
            if _filled(cells) >= max(3, _filled(later[0])) and any(map(looks_numeric, cells[2:])):
                break  # the values have begun, and no labels came before them
    return None


def _heads_a_list(line: str, cells: list[str]) -> bool:
    if len(cells) > 2 and all(cells) and not any(map(is_value, cells)):
        with suppress(InputError):  # it is reported when the list is read
            return find_header([line], "links", ENDS) is not None
    return False


def is_row_of_units(cells: list[str]) -> bool:
    """Whether a matrix's row has no label, and nothing but units or dashes."""
    return not cells[0] and all(is_absent(c) or unit_kind(c.strip("()[]")) for c in cells)


def is_mirrored(top: list[str], rows: list[list[str]]) -> bool:
    """Whether a matrix has its rows' labels on the right, under an empty corner."""
    return (
        not top[-1]
        and bool(top[0])
        and all(len(row) == len(top) and not is_value(row[-1]) for row in rows[:2])
        and _are_labels(top[::-1], [row[::-1] for row in rows[:10]])
    )


def _with_corner(cells: list[str], below: list[str], delimiter: str) -> list[str]:
    """Adjust a matrix's row of column labels to have exactly one top-left corner cell.

    A missing corner is added, and one that was split at its spaces is joined.
    """
    spare = len(cells) - len(below)
    if spare == -1 and below[-1]:
        return ["", *cells]
    if spare > 0 and delimiter == " " and not any(map(is_value, cells[: spare + 1])):
        return [" ".join(cells[: spare + 1]), *cells[spare + 1 :]]
    return cells


def _are_labels(top: list[str], rows: list[list[str]]) -> bool:
    corner, *labels = map(loosely, top)
    names = set(labels) - {""}
    starts = [loosely(row[0]) if row else "" for row in rows[: max(len(names), 2)]]
    values = rows[0][1:]
    if (
        len(set(starts[:2]) & names) < 2
        or 2 * len(names.intersection(starts)) <= len(starts)
        or 2 * sum(map(is_value, values)) < len(values)
    ):
        return False
    # Names in a node's column are the targets of a list, whose first row lacks its last cell.
    if labels[0] in starts and not any(is_value(cell) for row in rows[:2] for cell in row[1:2]):
        return False
    # A few rows of a list of numbered nodes can fall into this pattern by chance.
    if corner and len(names) <= 3 and any(map(looks_numeric, names)):
        diagonal = (
            row[labels.index(name) + 1 :][:1]
            for name, row in zip(starts, rows, strict=False)
            if name in names
        )
        return all(is_nothing(cell) for cells in diagonal for cell in cells)
    return True


def find_body(head: Sequence[str], is_data: Callable[[list[str]], bool]) -> Layout | None:
    """Find the delimiter and the first data row of a table that has no recognised header.

    The delimiter chosen is the one that gives most data rows. Returns a `Layout` with empty
    headings, or None if no table is found.
    """
    best: tuple[int, str, list[Row], int] | None = None
    for delimiter in _DELIMITERS:
        rows = rows_under(head, delimiter)
        margin = min((_blanks_before(cells) for _, cells in rows if _filled(cells) > 1), default=0)
        data = [(line, cells) for line, cells in rows if is_data(cells[margin:])]
        if not data or 2 * len(data) < len(rows) - 2:
            continue
        width, count = Counter(len(cells) for _, cells in data).most_common(1)[0]
        count = count if delimiter == " " else len(data)
        tied = best is not None and delimiter == " " and best[:2] == (count, ",")
        if best is None or count > best[0] or (tied and _commas_are_inside_cells(head)):
            best = count, delimiter, data, width
    if best is None:
        return None
    _, delimiter, data, width = best
    line, first = data[_first_row(data, width)]
    titles = titles_in(head[: line - 1])
    if len(titles) > _MAX_TITLES:
        return None
    return Layout(delimiter, line - 1, [""] * len(first), {}, titles)


def is_plain_data(cells: list[str]) -> bool:
    """Whether a row holds two names followed by values, or values alone."""
    filled = [cell for cell in cells if cell]
    return (
        len(cells) > 1
        and bool(filled)
        and not filled[0].startswith("%")
        and all(map(is_value, cells[2:]))
        and (len(filled) > 1 or looks_numeric(filled[0]))
    )


def _commas_are_inside_cells(head: Sequence[str]) -> bool:
    """Whether the commas are decimal marks (`1,5`) or parts of names (Rocketfuel's `Perth,+WA`)."""
    return not any(_SEPARATING_COMMA.search(line) for line in head if not line.startswith("#"))


def _first_row(data: list[Row], width: int) -> int:
    """The index of the first data row, after any titles that happen to look like data."""
    names = Counter(name for _, cells in data for name in cells[:2])
    for position, (_, cells) in enumerate(data[:-1]):
        later = [row for _, row in data[position + 1 :] if not is_summary(row[0])]
        numbered = later and all(looks_numeric(c) or is_absent(c) for row in later for c in row[:2])
        strangers = all(names[name] == 1 for name in cells[:2])
        if numbered and strangers and not all(map(is_value, cells[:2])) and len(later) > 1:
            continue
        counts = len(cells) < width and all(cell.isdigit() for cell in cells)
        if len(cells) == width or not (strangers or counts):
            return position
    return len(data) - 1


def _blanks_before(cells: list[str]) -> int:
    return next(at for at, cell in enumerate(cells) if cell)


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")
