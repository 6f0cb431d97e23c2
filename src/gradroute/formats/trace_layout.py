"""Which columns of a text trace hold each packet's time and size, and in what units."""

import re
from dataclasses import replace

from gradroute.formats import table
from gradroute.formats.delimited import header
from gradroute.model import units
from gradroute.model.drafts.headings import Column, recognise, unit_kind
from gradroute.model.errors import InputError, quote
from gradroute.model.notes import Note

_VALUE = re.compile(r"[-+.\d].*(?<!,)")
_FIELD_OF = {units.time_unit: "time", units.size_unit: "size"}


def trace_layout(head: list[str], notes: list[Note]) -> table.Layout:
    """A layout with a `size` column, and a `time` or else a `gap` since the packet before."""
    for clock in ("time", "gap"):
        if layout := header.find_header(head, "trace", (clock, "size")):
            header.note_titles(layout, notes)
            return layout
    rows: list[table.Row] = []
    # Commas come last, as they may be decimal marks.
    for delimiter in (";", "\t", "|", " ", ","):
        rows = list(table.split_rows(head, delimiter, []))
        for position, (line, cells) in enumerate(rows[:20]):
            cells = table.with_units_joined(cells, delimiter)
            filled = [index for index, cell in enumerate(cells) if cell]
            if len(filled) == 2 and all(_VALUE.fullmatch(cells[index]) for index in filled):
                if any(table.looks_numeric(row[0]) for _, row in rows[:position]):
                    break
                layout = table.Layout(delimiter, line - 1, [""] * len(cells), {})
                return _by_place(layout, filled, head[: line - 1], notes)
    if not rows:
        raise InputError("line 1: the trace is empty")
    raise InputError(
        f"line {rows[0][0]}: expected two columns, seconds and bytes, "
        "or a header that names a time and a length column"
    )


def _by_place(
    layout: table.Layout, places: list[int], above: list[str], notes: list[Note]
) -> table.Layout:
    """Time and then size, unless the line above them says something of either."""
    last = next((line.lstrip("#% ") for line in reversed(above) if line.strip()), "")
    cells = next((row for _, row in table.split_rows([last], layout.delimiter, [])), [])
    cells = table.with_units_joined(cells, layout.delimiter, headings=True)
    headings = [cell for cell in cells if cell]
    first, second = map(_hinted, headings) if len(headings) == 2 else (None, None)
    if (first and first.field == "size") or (second and second.field != "size"):
        places, first, second = places[::-1], second, first
    if (first and first.field == "size") or (second and second.field != "size"):
        raise InputError(
            f"line {layout.header_line}: {quote(last.strip())} is not a time and a size"
        )
    time, size = first or Column("time"), second or Column("size")
    taken = [f"{time.field} in {time.unit or 'seconds'}", f"size in {size.unit or 'bytes'}"]
    in_order = taken if places[0] < places[1] else taken[::-1]
    notes.append(Note(f"No known header: columns taken as {' and '.join(in_order)}."))
    layout = replace(layout, titles=header.titles_in(above))
    header.note_titles(layout, notes)
    return replace(layout, columns={time.field: (places[0], time), "size": (places[1], size)})


def _hinted(heading: str) -> Column | None:
    """The field of a known heading, or of one that at least has a unit in it."""
    if column := recognise("trace", heading):
        return column
    words = re.findall(r"[^\W\d_]+", heading)
    known = [found for word in words if len(word) > 1 and (found := recognise("trace", word))]
    for word in words:
        if (kind := unit_kind(word)) in _FIELD_OF:
            gap = any(each.field == "gap" for each in known)
            return Column("gap" if gap else _FIELD_OF[kind], word)
    return known[0] if known else None
