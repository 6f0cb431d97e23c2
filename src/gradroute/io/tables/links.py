"""Links from a table: a list, with or without a header, or a matrix."""

import re
import statistics
from contextlib import suppress
from dataclasses import replace

from gradroute._util import limits, units
from gradroute._util.errors import InputError, located, unknown
from gradroute.attributes.draft import LinkRow, Meaning
from gradroute.attributes.headings import ENDS, Column, field_name, names_circuit, recognise
from gradroute.attributes.link_values import LinkValues, has_unit
from gradroute.attributes.node_names import tidied
from gradroute.io.document import Document, Hints
from gradroute.io.tables import header
from gradroute.io.tables.cells import Layout, NumberStyle, Row, require_calculated
from gradroute.io.tables.grid import LIST, MATRIX, Table, is_nothing, with_labels
from gradroute.io.tables.rows import (
    ends_of,
    labelled_rows,
    list_rows,
    unit_in_corner,
    unit_in_titles,
)

_BY_UNIT = {"capacity": units.rate_unit, "delay": units.time_unit, "kilometres": units.length_unit}
_MIN_USUAL_CAPACITY = 1000  # bit/s; smaller numbers after two names are a graph's weights
_ONE = re.compile(r"1([.,]0*)?([eE]\+?0+)?")


def read_links(table: Table, name: str, document: Document, hints: Hints) -> None:
    """Add the table's links to `document`. The file's `name` may say what a matrix measures."""
    values = LinkValues(document, hints, "column")
    if table.shape == LIST:
        _read_list(table, document, hints, values)
    else:
        _read_matrix(table, name, document, hints, values)
    values.finish()


def _read_list(table: Table, document: Document, hints: Hints, values: LinkValues) -> None:
    layout = table.layout
    document.format = "links CSV" if layout.columns else "edge list"
    if layout.columns:
        values.ignore(header.unused_columns(layout, "links"))
    else:
        layout = _with_guessed_columns(table, document, hints)
    rows = list_rows(replace(table, layout=layout), "links", document)
    fields = {
        field: (at, _strictly(_with_title_unit(column, layout, document, hints)))
        for field, (at, column) in layout.columns.items()
        if field not in ENDS
    }
    for at, column in fields.values():
        values.expect(layout.headings[at], column)
    # Weights may be sums of money, written in a style of their own.
    measures = [at for field, (at, _) in fields.items() if field != "weight"]
    style = NumberStyle((cells[at] for _, cells in rows for at in measures), layout.delimiter)
    ends = ends_of(rows, layout)
    read = {at for at, _ in layout.columns.values()}
    labels = {
        heading: at for at, heading in enumerate(layout.headings) if heading and at not in read
    }
    names = tidied((name for pair in ends for name in pair), document.notes)
    ids = next((at for at, name in enumerate(layout.headings) if names_circuit(name)), None)
    for (line, cells), (source, target) in zip(rows, ends, strict=True):
        with located(f"line {line}"):
            link = LinkRow(names[source], names[target], circuit="" if ids is None else cells[ids])
            link.labels = {heading: cells[at] for heading, at in labels.items()}
            for field, (at, column) in fields.items():
                values.set(link, layout.headings[at], column, _plain(cells[at], style, field))
            document.add_link_and_ends(link)
    document.infer_direction()


def _strictly(column: Column) -> Column:
    """Mark the column as certain, so that a bad value in it is an error and is not ignored."""
    return column._replace(certain=True)


def _plain(cell: str, style: NumberStyle, field: str) -> str:
    require_calculated(cell)
    try:
        return style.plain(cell)
    except InputError:
        if field == "weight":
            return cell
        raise


def _with_title_unit(column: Column, layout: Layout, document: Document, hints: Hints) -> Column:
    if column.field != "capacity" or column.unit or hints.rate:
        return column
    if unit := unit_in_titles(layout.titles):
        document.note(
            "unit-assumed", f"Plain capacities taken as {unit}, as the title says.", "network.unit"
        )
    return column._replace(unit=unit)


def _field_by_unit(cells: list[str]) -> str | None:
    """Infer a column's field, such as capacity or delay, from the units in its cells; else None."""
    for cell in filter(has_unit, cells):
        for field, unit in _BY_UNIT.items():
            with suppress(InputError):
                units.parse(cell.replace(",", "."), unit, zero=True)
                return field
    return None


def _with_guessed_columns(table: Table, document: Document, hints: Hints) -> Layout:
    """Guess the columns of a list without a header.

    The first two are the link's ends. The others are identified by the units in their cells, or are
    otherwise taken as capacity and then delay.
    """
    width = len(table.layout.headings)
    sample = [[cells[at] for _, cells in table.rows[:100] if cells[at]] for at in range(2, width)]
    shown = [_field_by_unit(cells) for cells in sample]
    usual = [field for field in ("capacity", "delay") if field not in shown and width <= 4]
    if width == 3 and not hints.rate and table.layout.delimiter in " \t" and _are_small(sample[0]):
        usual = ["weight"]
    fields: list[str] = [*ENDS]
    for field in shown:
        field = field or (usual.pop(0) if usual else "")
        fields.append("" if field in fields else field)
    taken = ", ".join(field_name(field) or "unused" for field in fields)
    document.note("columns-assumed", f"No header: columns taken as {taken}.", "network.columns")
    headings = [f"column {at + 1}" if field else "" for at, field in enumerate(fields)]
    columns = {field: (at, Column(field)) for at, field in enumerate(fields) if field}
    return replace(table.layout, headings=headings, columns=columns)


def _are_small(cells: list[str]) -> bool:
    try:
        typical = statistics.median(float(cell.replace(",", ".")) for cell in cells)
    except ValueError:
        return False
    return typical < _MIN_USUAL_CAPACITY


def _read_matrix(
    table: Table, name: str, document: Document, hints: Hints, values: LinkValues
) -> None:
    labels, rows = _labelled(table, document)
    limits.check_size(len(rows), 0)
    names = tidied([*labels, *(cells[0] for _, cells in rows)], document.notes)
    for node in dict.fromkeys(names.values()):
        document.add_node(node)
    cells = {}
    for line, (source, *row) in rows:
        for target, cell in zip(labels, row, strict=True):
            if cell != "0" and not is_nothing(cell):
                cells[names[source], names[target]] = line, cell
        with located(f"line {line}"):
            limits.check_size(0, len(cells))
    column = _meaning_of_cells(table, name, [cell for _, cell in cells.values()], document, hints)
    document.format = f"{column.field if column else 'adjacency'} matrix"
    style = NumberStyle((cell for _, cell in cells.values()), table.layout.delimiter)
    links = {}
    for ends, (line, cell) in cells.items():
        with located(f"line {line}"):
            links[ends] = LinkRow(*ends)
            if column:
                values.set(links[ends], "cells", _strictly(column), style.plain(cell))
    for link in _records(links, document, hints):
        document.add_link(link)
    document.meanings += [Meaning("rows", "source"), Meaning("columns", "target")]


def _labelled(table: Table, document: Document) -> tuple[list[str], list[Row]]:
    if table.shape == MATRIX:
        return labelled_rows(table, (), document.notes)
    labels = [str(number) for number in range(len(table.rows))]
    document.note("node-names", f"The matrix has no labels; its nodes are named 0 to {labels[-1]}.")
    return labels, with_labels(table.layout, labels, table.rows).rows


def _meaning_of_cells(
    table: Table, name: str, cells: list[str], document: Document, hints: Hints
) -> Column | None:
    """What a matrix's numbers measure; None if they only say where there is a link."""
    if hints.columns:
        with located("network.columns"):
            if (chosen := recognise("links", hints.columns[-1])) is None or chosen.field in ENDS:
                raise unknown(
                    "quantity", hints.columns[-1], ["capacity", "delay", "length", "weight"]
                )
        return chosen
    corner = table.layout.headings[0]
    column = Column(field) if (field := _field_by_unit(cells[:100])) else None
    for text in (corner, *table.layout.titles, name.rpartition(".")[0] or name):
        found = recognise("links", re.sub(r"(?i)[\W_]*matrix", "", text))
        column = column or (found if found and found.field not in ENDS else None)
    unit = unit_in_corner(corner)
    if column is None and not (unit or hints.rate) and all(map(_ONE.fullmatch, cells)):
        return None
    column = column or Column("capacity")
    meaning = field_name(column.field)
    document.note(
        "columns-assumed",
        f"The matrix's numbers are taken as each link's {meaning}.",
        "network.columns",
    )
    if column.field == "capacity" and unit:
        return column._replace(unit=unit)
    return _with_title_unit(column, table.layout, document, hints)


def _records(
    links: dict[tuple[str, str], LinkRow], document: Document, hints: Hints
) -> list[LinkRow]:
    """Turn a matrix's cells into links: duplex if it is symmetric or triangular, else one-way."""
    order = {name: number for number, name in enumerate(document.nodes)}
    upper = [link for (a, b), link in links.items() if order[a] <= order[b]]
    lower = [link for (a, b), link in links.items() if order[a] >= order[b]]
    if len(links) in (len(upper), len(lower)):
        text, records = "triangular, so each cell is a duplex link", list(links.values())
    elif hints.directed is not True and all(
        links.get((b, a)) == link.reversed() for (a, b), link in links.items()
    ):
        text, records = "symmetric, so each pair of cells is a duplex link", upper
    else:
        text = "not symmetric, so each cell is a one-way link from its row to its column"
        document.directed, records = True, list(links.values())
    document.note("direction-assumed", f"The matrix is {text}.", "network.directed")
    return records
