"""Quantities as text for people, in the unit that suits them."""

import math


def best_unit(value: float, units: list[tuple[float, str]]) -> tuple[float, str]:
    """The largest of the descending `units` that `value` reaches."""
    return next((unit for unit in units if abs(value) >= unit[0]), units[-1])


TIME_UNITS = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")]
RATE_UNITS = [(1e12, "Tbit/s"), (1e9, "Gbit/s"), (1e6, "Mbit/s"), (1e3, "kbit/s"), (1.0, "bit/s")]


def _show(value: float | None, units: list[tuple[float, str]], digits: int) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    scale, name = best_unit(value or 1.0, units)
    rounded = float(f"{value / scale:.{digits}g}")
    return f"{rounded:.{max(digits, 9)}g} {name}"


def rate_unit_name(scale: float) -> str:
    """The name of the unit that is worth `scale` bit/s; else an amount, as "8 Mbit/s"."""
    return show_rate(scale, 6).removeprefix("1 ")


def time_unit_name(scale: float) -> str:
    """The name of the unit that is worth `scale` seconds; else an amount, as "60 s"."""
    return show_time(scale, 6).removeprefix("1 ")


def show_time(seconds: float | None, digits: int = 4) -> str:
    return _show(seconds, TIME_UNITS, digits)


def show_rate(rate: float | None, digits: int = 4) -> str:
    return _show(rate, RATE_UNITS, digits)


def show_percent(share: float | None, digits: int = 3) -> str:
    if share is None or not math.isfinite(share):
        return "–"
    return f"{float(f'{100 * round(share, 9):.{digits}g}') + 0.0:g}%"
