"""A table whose shape is known, and the evidence about one whose shape is not."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gradroute.formats.delimited.header import rows_under
from gradroute.formats.table import INFINITE, Layout, Row, is_value
from gradroute.model.drafts.headings import recognise, unit_kind
from gradroute.model.drafts.link_values import is_absent
from gradroute.model.node_names import NameFinder

SHAPES = LIST, MATRIX, BARE_MATRIX, SERIES = ("list", "matrix", "bare-matrix", "series")
_ZERO = re.compile(r"[-+]?([0０]+[.,]?0*|[.,]0+)([eE][-+]?\d+)?\s*[^\d.,]*")
_QUANTITY = re.compile(r"[\d.,]+\s*(\S+)")
_SAMPLE = 50  # rows that show what kind of cells a table has


@dataclass(frozen=True)
class Table:
    """A table's shape and its data rows.

    A list has fields in `layout.columns`, or none if it has no header. A labelled matrix has its
    corner and labels in `layout.headings`, and a label first in each row. A series has a matrix
    in each row.
    """

    shape: str
    layout: Layout
    rows: list[Row]


def with_labels(layout: Layout, labels: Sequence[str], rows: list[Row]) -> Table:
    """A matrix that is labelled along one edge only has the same order along the other."""
    labelled = [(line, [name, *cells]) for name, (line, cells) in zip(labels, rows, strict=True)]
    return Table(MATRIX, replace(layout, headings=["", *labels], columns={}), labelled)


def is_nothing(cell: str) -> bool:
    """Whether a matrix's cell says that there is no link or no demand."""
    return is_absent(cell) or cell.lower() in INFINITE or _ZERO.fullmatch(cell) is not None


class Grid:
    """Rows of equal width. With `trim`, columns that are empty at either edge are dropped."""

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
        """Whether there are no names. One bad cell further on is left to be reported as such."""
        return all(is_value(cell) for _, cells in self.rows[:_SAMPLE] for cell in cells[:2])

    @cached_property
    def is_hollow(self) -> bool:
        """Whether this is a square of values with nothing on its diagonal."""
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
        """If this is several hollow squares, one under another: each as one row. Else nothing."""
        blocks = [self.rows[at : at + self.width] for at in range(0, len(self.rows), self.width)]
        if len(blocks) < 2 or len(self.rows) % self.width or not all(map(_empty_diagonal, blocks)):
            return []
        return [(block[0][0], [cell for _, cells in block for cell in cells]) for block in blocks]

    def labels_above(self, nodes: Sequence[str]) -> list[str]:
        """The last title, if it is really the names of a square's columns. Else nothing."""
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
