"""The ratio of each matrix's maximum link utilisation (MLU) to the least possible."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gradroute._util.notes import Note, warning
from gradroute._util.units import show_percent
from gradroute.results.summary import PeakRatioFigures
from gradroute.results.types import Columns
from gradroute.scenario.conditions import Conditions
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.series import least_peak

_MAX_UNCERTAINTY = 1e-3  # of the least MLU, beyond which the user is told


class _Peak(NamedTuple):
    matrix: int
    value: float
    conditions: Conditions

    def solved(self) -> list[tuple[float, ...]]:
        """Solve for the least possible MLU, and return the result as a list of one row.

        The row is (matrix, MLU, least MLU, its lower bound). The list is empty if no demand has a
        path.
        """
        if not (rates := self.conditions.routable_rates).any():
            return []
        least = least_peak(self.conditions.state, rates)
        return [(self.matrix, self.value, least.value, least.lower_bound)]


class PeakRatios:
    """Compares each matrix's highest MLU with the least possible on the network at that time."""

    def __init__(self, scenario: Scenario) -> None:
        # The first matrix has none before it, so the oracle has to reveal it, and it is not judged.
        self._first = 2 if scenario.settings.routing.oracle == "previous" else 1
        self._finished: list[tuple[float, ...]] = []
        self._current: _Peak | None = None

    def add(self, matrix: int, peak: float, conditions: Conditions) -> None:
        """Record the MLU (`peak`) of one period in which traffic matrix number `matrix` applied."""
        if self._current is not None and self._current.matrix != matrix:
            self._finished += self._current.solved()
            self._current = None
        if matrix >= self._first and (self._current is None or peak > self._current.value):
            self._current = _Peak(matrix, peak, conditions)

    def _rows(self) -> list[tuple[float, ...]]:
        return self._finished + (self._current.solved() if self._current else [])

    def columns(self) -> Columns:
        """The table `RunResult.peak_ratios`, for the matrices so far."""
        if not (rows := self._rows()):
            return {}
        matrix, peak, least, _ = np.array(rows, dtype=float).T
        return {
            "matrix": matrix,
            "max_utilization": peak,
            "least_max_utilization": least,
            "peak_ratio": peak / least,
        }

    def figures(self) -> PeakRatioFigures:
        """The mean, percentiles and maximum of MLU / least MLU over the matrices; NaN if none."""
        ratios = self.columns().get("peak_ratio", np.array([np.nan]))
        median, p90, p99 = np.percentile(ratios, [50, 90, 99]) if len(ratios) > 1 else [*ratios] * 3
        return {
            "peak_ratio": float(ratios.mean()),
            "peak_ratio_p50": float(median),
            "peak_ratio_p90": float(p90),
            "peak_ratio_p99": float(p99),
            "peak_ratio_max": float(ratios.max()),
        }

    def notes(self) -> Iterator[Note]:
        """Warn if the solver left the least MLUs uncertain."""
        uncertainty = max((1 - bound / least for *_, least, bound in self._rows()), default=0.0)
        if uncertainty > _MAX_UNCERTAINTY:
            text = (
                f"The least possible MLUs are known only to {show_percent(uncertainty, 2)}, "
                "so the MLU ratios may be too low by that much."
            )
            yield warning("loose-optimum", text)
