"""Weighing the readings of a table with no header, against its values and the network's nodes."""

import math
import re
from dataclasses import replace
from string import digits

from gradroute.formats.delimited.grid import (
    BARE_MATRIX,
    LIST,
    MATRIX,
    SERIES,
    Grid,
    Table,
    with_labels,
)
from gradroute.formats.document import Hints
from gradroute.formats.table import is_summary, is_value, looks_numeric
from gradroute.model.errors import InputError, located, quote
from gradroute.model.node_names import NameFinder
from gradroute.model.notes import Note

_MEASURED = re.compile(r"\d+[.,]\d{3,}")
_DESCRIBED = {
    LIST: "a list with a pair of nodes on each line",
    MATRIX: "a matrix with its nodes' numbers along the edge",
    BARE_MATRIX: "a matrix without labels",
    SERIES: "a series of matrices",
}


def weighed(grid: Grid, kind: str, hints: Hints, notes: list[Note]) -> Table:
    """The one reading that the evidence leaves. If two remain, both are named in an error."""
    if hints.shape in (None, MATRIX) and (labels := grid.labels_above(hints.nodes)):
        notes.append(Note(f"The matrix's nodes are named by {quote(grid.layout.titles[-1])}."))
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
    """Every reading that the rows and columns allow; the first is the one to find fault with."""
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
    """A list's first row may be an unknown header, a title, or the counts of nodes and links."""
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
        notes.append(Note("Skipped the first line, which counts the nodes and links."))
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
