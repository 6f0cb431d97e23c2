"""Figures as data, so that matplotlib and the HTML page draw the same thing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from gradroute.model.arrays import Floats

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
BLACK = "#000000"


@dataclass
class Line:
    label: str
    x: Floats
    y: Floats
    colour: str
    dash: int = 0  # 0 solid, 1 dashed, 2 dotted
    low: Floats | None = None
    high: Floats | None = None
    guide: bool = False  # a level to compare with, which has no points of its own

    def mapped(self, convert: Callable[[Floats], Floats]) -> Line:
        low, high = (None if edge is None else convert(edge) for edge in (self.low, self.high))
        return replace(self, y=convert(self.y), low=low, high=high)


@dataclass
class Chart:
    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    log_y: bool = False
    log_x: bool = False
    points: bool = False
    y_top: float | None = None
    y_span: tuple[float, ...] = ()  # values that the axis must take in
    x_names: list[str] = field(default_factory=list)
    marks: list[tuple[float, str]] = field(default_factory=list)
    why_empty: str = "Not defined here: no fixed tables,\nor a link over capacity"

    @property
    def empty(self) -> bool:
        return not any(np.isfinite(line.y).any() for line in self.lines)


@dataclass
class Scatter:
    """Series that should equal `x`, each drawn against it."""

    title: str
    x_label: str
    y_label: str
    x: Floats
    series: dict[str, Floats]
    log: bool = False


@dataclass
class Sheet:
    """One picture, of panels in two columns. A function draws its panel on the Axes given."""

    panels: Sequence[Chart | Scatter | Callable[[Axes], object]]
    file_format: str = "png"
    title: str = ""
    size: float = 1.0
    legends_below: bool = False
