"""Quantities with units, read into bit/s, bits and seconds, and written back for people."""

import math
import re
from collections.abc import Callable
from numbers import Real

from gradroute.model.errors import InputError, quote
from gradroute.model.line_rates import named_rate, split_bundle

# Far beyond any real network, and small enough that squares and cubes stay finite.
LARGEST, SMALLEST = 1e30, 1e-30

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_DATA = re.compile(r"(kilo|mega|giga|tera|[kmgt]i?)?\s*(bits?|bytes?|octets?|b)?", re.IGNORECASE)
_PER_SECOND = re.compile(r"(.+?)\s*(?:/\s*|per\s*|p)s(?:ec(?:ond)?)?", re.IGNORECASE)
_LONGEST_UNIT = 40
_SECONDS = {
    name: seconds
    for names, seconds in [
        ("ns nsec nanosecond nanoseconds", 1e-9),
        ("us μs usec μsec microsecond microseconds", 1e-6),
        ("ms msec millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("min mins minute minutes", 60.0),
        ("h hr hour hours", 3600.0),
        ("d day days", 86400.0),
    ]
    for name in names.split()
}

_KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}

Unit = Callable[[str], float]


class DoubtfulUnit(InputError):
    """A unit of the right kind, which could mean either bits or bytes."""


def _bits(unit: str) -> tuple[float, str] | None:
    """The bits in a unit such as Mb or KiB, and the word that it uses for bit or byte."""
    match = _DATA.fullmatch(unit)
    if match is None:
        return None
    prefix, word = (match[1] or "").lower(), match[2] or ""
    base = 1024.0 if prefix[1:] == "i" else 1000.0
    scale = base ** ("kmgt".index(prefix[0]) + 1) if prefix else 1.0
    in_bytes = word == "B" or word.lower().startswith(("byte", "octet"))
    return scale * (8 if in_bytes else 1), word


def rate_unit(unit: str) -> float:
    """The bit/s in one `unit`, such as Mbps, kbit/s, MB/s or G."""
    per_second = _PER_SECOND.fullmatch(unit) if len(unit) <= _LONGEST_UNIT else None
    data = _bits(per_second[1] if per_second else unit)
    if data is None:
        raise InputError(f"{quote(unit)} is not a unit of rate; use bit/s, kbit/s, Mbps, MB/s, ...")
    bits, word = data
    if word == "B" and unit.isupper():
        raise DoubtfulUnit(f"{quote(unit)} could be bits or bytes a second; write Mbit/s or MB/s")
    if word == "B" and not per_second:
        raise DoubtfulUnit(
            f"{quote(unit)} is a size, not a rate; write {unit}/s for bytes a second"
        )
    return bits


def size_unit(unit: str) -> float:
    """The bits in one `unit`, such as B, kbit or KiB."""
    data = _bits(unit)
    if data is None:
        raise InputError(f"{quote(unit)} is not a unit of size; use bit, kbit, B, kB, ...")
    return data[0]


def time_unit(unit: str) -> float:
    """The seconds in one `unit`, such as ms or min."""
    if unit.casefold() not in _SECONDS:
        raise InputError(f"{quote(unit)} is not a unit of time; use s, ms, us, min, h, ...")
    return _SECONDS[unit.casefold()]


def length_unit(unit: str) -> float:
    """The kilometres in one `unit`."""
    if unit.lower() not in _KILOMETRES:
        raise InputError(f"{quote(unit)} is not a unit of length; use km, m or mi")
    return _KILOMETRES[unit.lower()]


def no_unit(unit: str) -> float:
    """For quantities that take no unit: refuses any."""
    raise InputError(f"expected a plain number, without {quote(unit)}")


def _from_text(text: str, unit: Unit, plain: float) -> float:
    if text.isascii() and text.replace(".", "", 1).isdigit():  # nearly every cell of a large file
        return float(text) * plain
    lines, each = split_bundle(text) if unit is rate_unit else (1, text)
    if unit is rate_unit and (rate := named_rate(each)):
        return lines * rate
    if (match := _QUANTITY.fullmatch(each)) is None:
        return math.nan
    if re.match(r"[,.'\d]", match[2]):
        raise InputError(f"{quote(text)}: write the number with a decimal point, ungrouped")
    return lines * float(match[1]) * (unit(match[2]) if match[2] else plain)


def parse(value: object, unit: Unit = no_unit, *, plain: float = 1.0, zero: bool = False) -> float:
    """A positive, finite quantity. A bare number counts in `plain`; `zero` allows 0.

    Text is a number and at most a unit. A rate may also be a line's name (OC-48, 10GbE), and may
    have a count (4x10G). All of the text is read, or an `InputError` quotes what was left.
    """
    if isinstance(value, str):
        number = _from_text(value.strip(), unit, plain)
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = math.inf if abs(value) > LARGEST else float(value) * plain  # type: ignore[operator]
    else:
        raise InputError(f"{quote(value)} is not a number")
    if math.isnan(number):
        raise InputError(f"{quote(value)} is not a number")
    if number < 0:
        raise InputError(f"{quote(value)} is negative")
    if number > LARGEST:
        raise InputError(f"{quote(value)} is too large")
    if number < SMALLEST and not zero:
        raise InputError(f"{quote(value)} must be greater than zero")
    return number if number >= SMALLEST else 0.0


def parse_count(value: object, most: int) -> int:
    """A whole number from 1 to `most`, or an `InputError`."""
    number = parse(value)
    if not number.is_integer() or number > most:
        raise InputError(f"{quote(value)} must be a whole number from 1 to {most:,}")
    return int(number)
