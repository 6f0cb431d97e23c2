"""An empirical distribution of sizes: samples, weights, a cumulative table, or ranges."""

import math
from pathlib import Path

import numpy as np

from gradroute._util import units
from gradroute._util.arrays import Flags, Floats
from gradroute._util.errors import InputError, located
from gradroute._util.notes import Note, assumption
from gradroute.attributes.buffers import PACKETS
from gradroute.attributes.headings import squashed
from gradroute.io.tables.cells import Layout, NumberStyle, is_summary
from gradroute.io.tables.lists import Record, lines_at, records
from gradroute.io.tables.size_columns import size_layout
from gradroute.model.distributions import Distribution, SizeCounts

_MAX_PARTS = 4096  # more samples than this are put in bins
_ROUNDED = 1.001e-3  # published tables often end at 0.999 or 99.99%
_SHARES = ("probability", "prob", "share", "fraction", "percent", "percentage")
_LEAST_FLOW = 40  # bytes: the headers of one TCP packet


def read_distribution(
    path: Path, notes: list[Note], unit: str | None, cumulative: bool | None, packet: float | None
) -> Distribution:
    """Read a table of packet or flow sizes as a distribution of bits.

    Args:
        unit: The unit of plain numbers if their heading gives none. The default is bytes.
        cumulative: Whether the column beside the sizes is a CDF or weights; None to detect it.
        packet: For flow sizes, the mean packet size in bits; None for packet sizes. A CDF of flow
            sizes is interpolated linearly between its rows, and one of packet sizes is not.

    Raises:
        InputError: The table is malformed. The message names the line.
    """
    lines = lines_at(path, notes)
    layout, stated_mean = size_layout(lines)
    rows = _without_totals(records(lines, layout, "sizes", notes), notes)
    if not rows:
        raise InputError(f"line {layout.header_line}: there are no sizes")
    headed = any(layout.headings)
    style = NumberStyle((cell for _, row in rows for cell in row.values()), layout.delimiter)
    columns = {
        field: _column(rows, style, field, column.unit or unit or "B", packet)
        for field, (_, column) in layout.columns.items()
    }
    _settle_last_column(columns, layout, rows, cumulative)
    if "cdf" in columns:
        _require_whole(columns["cdf"], rows, cumulative, path.name, notes)
    if packet and not (headed or unit) and "cdf" in columns and _width(layout) == 3:
        _refuse_likely_packets(columns["size"], rows)
    found = _from_columns(columns, rows, interpolate=packet is not None)
    if stated_mean:
        on_rows = _from_columns(columns, rows, interpolate=False)
        mean = _column([(layout.header_line, {"size": stated_mean})], style, "size", unit, packet)
        found = on_rows if math.isclose(on_rows.mean, mean[0], rel_tol=0.01) else found
        text = f"The first line of {path.name} is taken to state its mean, {mean[0] / 8:,.6g} B."
        notes.append(assumption("rows-skipped", text))
    if not headed:
        taken = " and ".join([unit or "bytes", *columns.keys() - {"size"}])
        text = f"{path.name} has no header: taken as {taken}, a mean of {found.mean / 8:,.6g} B."
        notes.append(assumption("columns-assumed", text))
    elif "cdf" in columns and "cdf" not in layout.columns and cumulative is None:
        text = f"The shares in {path.name} rise to the whole, so they are taken as cumulative."
        notes.append(assumption("columns-assumed", text))
    return found


def distribution_text(distribution: Distribution) -> str:
    """Write a distribution as CSV that `read_distribution` reads back exactly."""
    rows = (f"{low!r},{low + span!r},{weight!r}\n" for weight, low, span, _ in distribution.parts)
    return "low (bit),high (bit),weight\n" + "".join(rows)


def _without_totals(rows: list[Record], notes: list[Note]) -> list[Record]:
    if rows and any(map(is_summary, rows[-1][1].values())):
        notes.append(assumption("rows-skipped", f"Skipped the totals on line {rows.pop()[0]}."))
    return rows


def _column(
    rows: list[Record], style: NumberStyle, field: str, plain: str | None, packet: float | None
) -> Floats:
    def bits(unit: str) -> float:
        if unit.lower() not in PACKETS:
            return units.size_unit(unit)
        if packet is None:
            raise InputError("a packet's size cannot be a number of packets")
        return packet

    is_size, values = field not in ("weight", "cdf"), []
    with located(f"line {rows[0][0]}"):
        unit, scale = (bits, bits(plain or "B")) if is_size else (units.no_unit, 1.0)
    for line, row in rows:
        try:
            cell = style.plain(row[field] if is_size else row[field].removesuffix("%"))
            values.append(units.parse(cell, unit, plain=scale, zero=True))
        except InputError as error:
            cause = error if row[field] else "it is missing"
            raise InputError(f"line {line}: {field}: {cause}") from None
    return np.array(values)


def _width(layout: Layout) -> int:
    places = [at for at, _ in layout.columns.values()]
    return max(places) - min(places) + 1


def _settle_last_column(
    columns: dict[str, Floats], layout: Layout, rows: list[Record], cumulative: bool | None
) -> None:
    """Rename the column beside the sizes to what it holds: `weight` or `cdf`."""
    field = next(iter(columns.keys() & {"weight", "cdf"}), None)
    if field is None or "size" not in columns:
        return
    if cumulative is None:
        heading = layout.headings[layout.columns[field][0]]
        cumulative = field == "cdf" or _looks_cumulative(columns[field], heading)
        if not (cumulative or heading) and _width(layout) > 2:
            count = _width(layout)
            raise InputError(f"line {rows[0][0]}: {count} columns need a header that names them")
    columns["cdf" if cumulative else "weight"] = columns.pop(field)


def _looks_cumulative(values: Floats, heading: str) -> bool:
    """Whether the column looks like a CDF: its values sum to more than probabilities could."""
    if np.ptp(values) == 0:
        return False
    last, rising = values[-1], (np.diff(values) >= 0).all()
    chances = values.max() <= 1 and values.sum() > 1.01
    percentages = rising and values.sum() > 101 and last < 101 and (last >= 95 or values[0] == 0)
    if not heading:
        return bool(chances or percentages or values.max() == last in (1, 100))
    of_shares = squashed(heading.partition("(")[0]) in _SHARES
    return bool(of_shares and rising and (chances or percentages))


def _require_whole(
    cdf: Floats, rows: list[Record], cumulative: bool | None, name: str, notes: list[Note]
) -> None:
    advice = "set cumulative = false beside the file if these are weights"
    falls = f"the cumulative probability is less than the one before; {advice}"
    _refuse(rows, np.diff(cdf, prepend=0) < 0, falls)
    short = min(abs(cdf[-1] / whole - 1) for whole in (1, 100))
    if short > _ROUNDED and not cumulative:
        raise InputError(
            f"line {rows[-1][0]}: the cumulative probability ends at {cdf[-1]:g}, not at 1 or "
            f"100%; if the file is not truncated, {advice}, or true if the table is whole"
        )
    if short > 1e-6:
        text = f"The cumulative probability in {name} ends at {cdf[-1]:g}, taken as the whole."
        notes.append(assumption("columns-assumed", text))


def _refuse_likely_packets(size: Floats, rows: list[Record]) -> None:
    _refuse(
        rows,
        (size > 0) & (size < 8 * _LEAST_FLOW),
        "this flow is too small to be in bytes, and pFabric's tables of three columns count "
        'packets; set unit = "packets" or unit = "B" beside the file',
    )


def _from_columns(
    columns: dict[str, Floats], rows: list[Record], interpolate: bool
) -> Distribution:
    if "low" in columns:
        low, high, weight = columns["low"], columns["high"], columns["weight"]
    elif "cdf" in columns:
        high, weight = columns["size"], np.diff(columns["cdf"], prepend=0)
        _refuse(rows, np.diff(high, prepend=0) < 0, "the size is less than the one before")
        low = np.append(high[0], high[:-1]) if interpolate else high
    else:
        low = high = columns["size"]
        weight = columns.get("weight", np.ones(len(low)))
    _refuse(rows, (weight > 0) & (high == 0), "a size must be greater than zero")
    _refuse(rows, high < low, "the range ends before it begins")
    if not weight.any():
        raise InputError(f"line {rows[0][0]}: every weight is zero")
    return _distribution(*(column[weight > 0] for column in (low, high, weight)))


def _refuse(rows: list[Record], wrong: Flags, cause: str) -> None:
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
    """Whether the weights already sum to one, so that they can be kept exactly as written."""
    return bool(abs(weight.sum() - 1) < 1e-12)
