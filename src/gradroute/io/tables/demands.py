"""Demands from a table: a list, a matrix with or without labels, or a series of matrices."""

import math
from dataclasses import replace

import numpy as np

from gradroute._util import units
from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError
from gradroute._util.notes import note_ignored
from gradroute._util.units import rate_unit_name
from gradroute.attributes.draft import UNUSED, Meaning
from gradroute.attributes.headings import ENDS, Column
from gradroute.attributes.link_values import has_unit
from gradroute.io.document import DemandRow, Document, Hints
from gradroute.io.tables import header
from gradroute.io.tables.cells import Layout, NumberStyle, Row
from gradroute.io.tables.grid import BARE_MATRIX, LIST, MATRIX, Table
from gradroute.io.tables.rows import (
    ends_of,
    labelled_rows,
    list_rows,
    unit_in_corner,
    unit_in_titles,
)


def read_demands(table: Table, document: Document, hints: Hints) -> None:
    """Read a table of demands into `document.demands`, or `document.matrices` if unlabelled."""
    if table.shape == LIST:
        _read_list(table, document, hints)
        return
    document.note(
        "matrix-order", "Demand matrix: rows taken as sources and columns as destinations."
    )
    document.meanings += [Meaning("rows", "source"), Meaning("columns", "target")]
    if table.shape == MATRIX:
        _read_labelled(table, document, hints)
    else:
        document.format = "bare matrix" if table.shape == BARE_MATRIX else "series of matrices"
        rates = _Rates([cell for _, row in table.rows for cell in row], "", table.layout, hints)
        values = np.array([rates.of_row(row) for row in table.rows])
        side = len(values) if table.shape == BARE_MATRIX else math.isqrt(values.shape[1])
        document.matrices = list(values.reshape(-1, side, side))
        rates.explain("cells", document)


class _Rates:
    """Parses the cells of a demand table as bit/s.

    A cell with no unit of its own takes the unit in its column's heading. Failing that, it takes
    the scenario's `traffic.unit`, or else a unit in the table's title.
    """

    def __init__(self, cells: list[str], unit: str, layout: Layout, hints: Hints) -> None:
        self._style = NumberStyle(cells, layout.delimiter)
        self._any_plain = any(not has_unit(cell) and cell.strip("0.,-") for cell in cells)
        self._from_title = "" if unit or hints.rate else unit_in_titles(layout.titles)
        unit = unit or self._from_title
        self._is_stated = bool(unit or hints.rate)
        self._scale = units.rate_unit(unit) if unit else hints.rate or 1.0

    def of(self, cell: str, line: int) -> float:
        try:
            plain = self._style.plain(cell)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        try:
            return units.parse(plain, units.rate_unit, plain=self._scale, zero=True)
        except InputError as error:
            raise InputError(f"line {line}: rate: {error if cell else 'it is missing'}") from None

    def of_row(self, row: Row) -> Floats:
        line, cells = row
        if self._style.is_plain:
            try:
                quick = np.array(cells, dtype=float)
            except ValueError:
                pass
            else:
                if ((quick >= 0) & (quick < units.LARGEST / self._scale)).all():
                    return quick * self._scale
        return np.array([0.0 if _is_blank(cell) else self.of(cell, line) for cell in cells])

    def explain(self, name: str, document: Document) -> None:
        unit = rate_unit_name(self._scale)
        document.meanings.append(Meaning(name, "demand", unit if self._any_plain else "as written"))
        if self._any_plain and self._from_title:
            document.note(
                "unit-assumed", f"Plain demands taken as {unit}, as the title says.", "traffic.unit"
            )
        elif self._any_plain and not self._is_stated:
            document.note(
                "unit-assumed", "The demands have no unit; taken as bit/s.", "traffic.unit"
            )


def _is_blank(cell: str) -> bool:
    """Whether the cell is empty or a dash. "NaN" and "n/a" mean unknown, and are refused."""
    return not cell.strip("-–—")


def _read_list(table: Table, document: Document, hints: Hints) -> None:
    document.format, layout = "demands CSV", table.layout
    if not layout.columns:
        document.note("columns-assumed", "No header: columns taken as source, target, rate.")
        columns = {field: (at, Column(field)) for at, field in enumerate((*ENDS, "rate"))}
        layout = replace(layout, headings=["column 1", "column 2", "column 3"], columns=columns)
    unused = header.unused_columns(layout, "demands")
    if "rate" not in layout.columns:
        raise InputError(f"line {layout.header_line}: no column is named rate or demand")
    rows = list_rows(replace(table, layout=layout), "demands", document, hints.nodes)
    at, column = layout.columns["rate"]
    rates = _Rates([cells[at] for _, cells in rows], column.unit, layout, hints)
    document.demands = [
        DemandRow(source, target, rates.of(cells[at], line), line)
        for (line, cells), (source, target) in zip(rows, ends_of(rows, layout), strict=True)
    ]
    rates.explain(layout.headings[at], document)
    document.meanings += [Meaning(name, UNUSED) for name in unused]
    note_ignored("columns", unused, document.notes)


def _read_labelled(table: Table, document: Document, hints: Hints) -> None:
    document.format = "demand matrix CSV"
    targets, rows = labelled_rows(table, hints.nodes, document.notes)
    unit = unit_in_corner(table.layout.headings[0])
    rates = _Rates([cell for _, row in rows for cell in row[1:]], unit, table.layout, hints)
    document.demands = [
        DemandRow(source, target, rates.of(cell, line), line)
        for line, (source, *cells) in rows
        for target, cell in zip(targets, cells, strict=True)
        if not _is_blank(cell)
    ]
    rates.explain("cells", document)
