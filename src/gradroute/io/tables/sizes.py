"""An empirical distribution of sizes: samples, weights, a cumulative table, or ranges."""

import re
from pathlib import Path

import numpy as np

from gradroute._util import units
from gradroute._util.arrays import Flags, Floats
from gradroute._util.errors import InputError, located, quote
from gradroute._util.notes import Note, assumption
from gradroute.attributes.headings import squashed
from gradroute.io.tables.cells import NumberStyle, Row, split_rows
from gradroute.io.text import read_text
from gradroute.model.distributions import Distribution, SizeCounts

_HEADINGS = {
    "size": "size bytes bits length value packetsize flowsize",
    "low": "low from min",
    "high": "high to max",
    "weight": "weight count probability share fraction frequency pdf packets flows",
    "cdf": "cdf cumulative cumulativeprobability percentile",
}
_LAYOUTS = ["size", "size weight", "cdf size", "high low weight"]
_HEADING = re.compile(r"(.*?)(?:\s*[(\[](.*)[)\]]|[ _](bits?|bytes?|[kKMG]?B))?", re.DOTALL)
_NUMBER = re.compile(r"[-+]?[.,]?\d")
_MAX_PARTS = 4096  # more samples than this are put in bins


def read_distribution(path: Path, notes: list[Note], *, interpolate: bool) -> Distribution:
    """Sizes in bits; plain numbers in the file are bytes unless the heading has a unit.

    With `interpolate`, sizes lie evenly between the rows of a cumulative table, and otherwise on
    them. Raises InputError, which names the line.
    """
    lines = read_text(path, notes).split("\n")
    delimiter = _delimiter(lines)
    rows = list(split_rows(lines, delimiter, notes))
    header = rows.pop(0) if rows and not _NUMBER.match(rows[0][1][0]) else None
    if not rows:
        raise InputError(f"line {header[0] if header else 1}: there are no sizes")
    width = len((header or rows[0])[1])
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {line}: {len(cells)} values for {width} columns")
    style = NumberStyle((cell for _, cells in rows for cell in cells), delimiter)
    places = _named(header) if header else _guessed(rows, style)
    columns = {name: _column(rows, style, name, *place) for name, place in places.items()}
    low, high, weight = _ranges(columns, rows, interpolate)
    _refuse(rows, (weight > 0) & (high == 0), "a size must be greater than zero")
    _refuse(rows, high < low, "the range ends before it begins")
    if not weight.any():
        raise InputError(f"line {rows[0][0]}: every weight is zero")
    found = _distribution(*(column[weight > 0] for column in (low, high, weight)))
    if header is None:
        taken = " and ".join(["bytes", *places.keys() - {"size"}])
        text = f"{path.name} has no header: taken as {taken}, a mean of {found.mean / 8:,.6g} B."
        notes.append(assumption("columns-assumed", text))
    return found


def distribution_text(distribution: Distribution) -> str:
    """One that `read_distribution` gave, as a file that it reads back."""
    rows = (f"{low!r},{low + span!r},{weight!r}\n" for weight, low, span, _ in distribution.parts)
    return "low (bit),high (bit),weight\n" + "".join(rows)


def _delimiter(lines: list[str]) -> str:
    first = next((line.strip() for line in lines if _NUMBER.match(line.strip(' \t"'))), "")
    spaced = " " if re.search(r"\s[-+.\d]", first) else ";"
    return next((mark for mark in ";\t|," if mark in first), spaced)


def _named(header: Row) -> dict[str, tuple[int, float]]:
    """Each column's place, and the bits in a plain number of it."""
    places = {}
    for index, heading in enumerate(header[1]):
        match = _HEADING.fullmatch(heading)
        assert match is not None
        word, unit = squashed(match[1]), match[2] or match[3]
        name = next((name for name, words in _HEADINGS.items() if word in words.split()), None)
        with located(f"line {header[0]}: column {quote(heading)}"):
            if name in places:
                raise InputError(f"this is a second column for the {name}")
            if name in ("size", "low", "high"):
                places[name] = index, units.size_unit(unit or ("bit" if word == "bits" else "B"))
            elif name:
                places[name] = index, 1.0
    if " ".join(sorted(places)) not in _LAYOUTS or len(places) == 1 < len(header[1]):
        raise InputError(
            f"line {header[0]}: expected the columns size; size and weight; size and cdf; "
            f"or low, high and weight; not {quote(', '.join(header[1]))}"
        )
    return places


def _guessed(rows: list[Row], style: NumberStyle) -> dict[str, tuple[int, float]]:
    """The columns of a headerless file: sizes, and then weights or a cumulative distribution."""
    last = len(rows[0][1]) - 1
    if last == 0:
        return {"size": (0, 8.0)}
    values = _column(rows, style, "weight", last, 1.0)
    chances = values.max() <= 1 and values.sum() > 1.01
    cumulative = (chances or values.max() == values[-1] in (1, 100)) and np.ptp(values) > 0
    if last > 1 and not cumulative:
        raise InputError(f"line {rows[0][0]}: {last + 1} columns need a header that names them")
    return {"size": (0, 8.0), "cdf" if cumulative else "weight": (last, 1.0)}


def _column(rows: list[Row], style: NumberStyle, name: str, index: int, plain: float) -> Floats:
    is_size, values = name not in ("weight", "cdf"), []
    for line, cells in rows:
        try:
            cell = style.plain(cells[index] if is_size else cells[index].removesuffix("%"))
            unit = units.size_unit if is_size else units.no_unit
            values.append(units.parse(cell, unit, plain=plain, zero=True))
        except InputError as error:
            raise InputError(f"line {line}: {name}: {error}") from None
    return np.array(values)


def _ranges(
    columns: dict[str, Floats], rows: list[Row], interpolate: bool
) -> tuple[Floats, Floats, Floats]:
    """The least size, the greatest size and the weight of each row."""
    if "low" in columns:
        return columns["low"], columns["high"], columns["weight"]
    size = columns["size"]
    if "cdf" not in columns:
        return size, size, columns.get("weight", np.ones(len(size)))
    weight, total = np.diff(columns["cdf"], prepend=0), columns["cdf"][-1]
    _refuse(rows, np.diff(size, prepend=0) < 0, "the size is less than the one before")
    _refuse(rows, weight < 0, "the cumulative probability is less than the one before")
    if not (abs(total - 1) < 1e-6 or abs(total - 100) < 1e-4):
        raise InputError(
            f"line {rows[-1][0]}: the cumulative probability ends at {total:g}, not at 1 or 100%; "
            "is the file truncated?"
        )
    return np.append(size[0], size[:-1]) if interpolate else size, size, weight


def _refuse(rows: list[Row], wrong: Flags, cause: str) -> None:
    if wrong.any():
        raise InputError(f"line {rows[int(wrong.argmax())][0]}: {cause}")


def _distribution(low: Floats, high: Floats, weight: Floats) -> Distribution:
    if len(low) > _MAX_PARTS and (low == high).all() and not _is_whole(weight):
        counts = SizeCounts()
        counts.add(low, weight)
        return counts.distribution()
    share = weight if _is_whole(weight) else weight / weight.sum()
    parts = zip(share.tolist(), low.tolist(), (high - low).tolist(), strict=True)
    return Distribution(tuple((*part, 0.0) for part in parts))


def _is_whole(weight: Floats) -> bool:
    """Shares that already sum to one are left alone, so that a stored file is read back exactly."""
    return bool(abs(weight.sum() - 1) < 1e-12)
