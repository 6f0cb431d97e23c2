"""Finding the time and size columns of a text trace, and parsing its timestamps."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

from gradroute._util import units
from gradroute._util.errors import InputError, quote
from gradroute._util.notes import Note, assumption
from gradroute.attributes.headings import Column, recognise, unit_kind
from gradroute.attributes.link_values import has_unit
from gradroute.io.tables import header
from gradroute.io.tables.cells import (
    Layout,
    NumberStyle,
    Row,
    looks_numeric,
    split_rows,
    with_units_joined,
)

_VALUE = re.compile(r"[-+.\d].*(?<!,)")
_FIELD_OF = {units.time_unit: "time", units.size_unit: "size"}


def trace_layout(head: list[str], notes: list[Note]) -> Layout:
    """Find a text trace's columns: the packet `size`, and its `time` or inter-arrival `gap`."""
    for clock in ("time", "gap"):
        if layout := header.find_header(head, "trace", (clock, "size")):
            header.note_titles(layout, notes)
            return layout
    rows: list[Row] = []
    # Commas come last, as they may be decimal marks.
    for delimiter in (";", "\t", "|", " ", ","):
        rows = list(split_rows(head, delimiter, []))
        for position, (line, cells) in enumerate(rows[:20]):
            cells = with_units_joined(cells, delimiter)
            filled = [index for index, cell in enumerate(cells) if cell]
            if len(filled) == 2 and all(_VALUE.fullmatch(cells[index]) for index in filled):
                if any(looks_numeric(row[0]) for _, row in rows[:position]):
                    break
                layout = Layout(delimiter, line - 1, [""] * len(cells), {})
                return _by_place(layout, filled, head[: line - 1], notes)
    if not rows:
        raise InputError("line 1: the trace is empty")
    raise InputError(
        f"line {rows[0][0]}: expected two columns, seconds and bytes, "
        "or a header that names a time and a length column"
    )


def _by_place(layout: Layout, places: list[int], above: list[str], notes: list[Note]) -> Layout:
    """Take the columns as time and then size, unless the line above them suggests otherwise."""
    last = next((line.lstrip("#% ") for line in reversed(above) if line.strip()), "")
    cells = next((row for _, row in split_rows([last], layout.delimiter, [])), [])
    cells = with_units_joined(cells, layout.delimiter, headings=True)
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
    notes.append(
        assumption(
            "columns-assumed", f"No known header: columns taken as {' and '.join(in_order)}."
        )
    )
    layout = replace(layout, titles=header.titles_in(above))
    header.note_titles(layout, notes)
    return replace(layout, columns={time.field: (places[0], time), "size": (places[1], size)})


def _hinted(heading: str) -> Column | None:
    """Guess which field of a trace a heading stands for, from its words or its unit; else None."""
    if column := recognise("trace", heading):
        return column
    words = re.findall(r"[^\W\d_]+", heading)
    known = [found for word in words if len(word) > 1 and (found := recognise("trace", word))]
    for word in words:
        if (kind := unit_kind(word)) in _FIELD_OF:
            gap = any(each.field == "gap" for each in known)
            return Column("gap" if gap else _FIELD_OF[kind], word)
    return known[0] if known else None


_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T ])?(\d\d?):([0-5]\d):((?:[0-5]\d|60)(?:[.,]\d+)?)"
    r" ?([AP]M)? ?(Z|UTC|[-+][\d:]+)?",
    re.IGNORECASE | re.ASCII,
)
_DAY = 86_400
_EPOCH_SECONDS = (9e8, 4e9)  # the years 1998 to 2096


class TraceClock:
    """Parses a trace's timestamps as seconds since its first packet.

    `first` is the text of the first timestamp, and `unit` is the unit in the column's heading, if
    any. It computes with `Decimal`, since a float cannot hold a Unix time to the nanosecond.
    """

    def __init__(self, first: str, unit: str, style: NumberStyle, notes: list[Note]) -> None:
        self._style, self._notes = style, notes
        self._days, self._latest = 0, Decimal(0)
        self.scale = units.time_unit(unit) if unit else 1.0
        self._started = False
        self.origin = self._read(first)
        if not unit and not has_unit(first.replace(",", ".")):
            self._infer_unit()
        self._started = True

    def seconds(self, cell: str) -> float:
        """The time in `cell`, since the first packet."""
        return float(self._read(cell) - self.origin)

    def _infer_unit(self) -> None:
        for name in ("ms", "µs", "ns"):
            scale = units.time_unit(name)
            if _EPOCH_SECONDS[0] < float(self.origin) * scale < _EPOCH_SECONDS[1]:
                self.scale, self.origin = scale, self.origin * Decimal(repr(scale))
                self._notes.append(
                    assumption(
                        "unit-assumed", f"Times taken as {name} since 1970, from their size."
                    )
                )
                return

    def _read(self, cell: str) -> Decimal:
        if clock := _CLOCK.fullmatch(cell):
            seconds = _on_the_clock(clock)
            return seconds if clock[1] else self._on_its_day(seconds)
        plain = self._style.plain(cell)
        value = units.parse(plain.removeprefix("-"), units.time_unit, plain=self.scale, zero=True)
        if re.fullmatch(r"-?[0-9]+\.?[0-9]*", plain):
            return Decimal(plain) * Decimal(repr(self.scale))
        return Decimal(-value if plain.startswith("-") else value)

    def _on_its_day(self, seconds: Decimal) -> Decimal:
        """Add the day to a time without a date, allowing for reordered packets around midnight."""
        step = seconds - self._latest if self._started else 0
        if step < -_DAY / 2 or step > _DAY - 3600:
            self._days += 1 if step < 0 else -1
            note = assumption(
                "past-midnight", "The times have no date, and are taken to run on past midnight."
            )
            self._notes += [note] * (note not in self._notes)
        self._latest = seconds
        return seconds + self._days * _DAY


def _on_the_clock(clock: re.Match[str]) -> Decimal:
    year, month, day, hours, minutes, seconds, half, zone = clock.groups()
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    date = f"{year}-{month}-{day}" if year else "1970-01-01"
    offset = zone if zone and zone[0] in "+-" else ""
    try:
        start = datetime.fromisoformat(f"{date}T{hour:02}:{minutes}{offset}")
        whole = start.replace(tzinfo=start.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{quote(clock[0])} is not a valid time") from None
    return Decimal(whole) + Decimal(seconds.replace(",", "."))
