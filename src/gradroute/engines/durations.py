"""The sum and the percentiles of any number of durations, in constant memory."""

import numpy as np

from gradroute.model.arrays import Floats, Integers, lean_kernel
from gradroute.model.bits import bits_of

# A float's exponent and leading six bits pick its bin, so bins are at most 1.6% wide.
_DROPPED_BITS = 46
_LANES = 64


class Durations:
    """Without `percentiles`, none are kept until `restart_percentiles` is called."""

    def __init__(self, *, percentiles: bool = True) -> None:
        self.count, self._counting = 0, percentiles
        self._lanes, self._sum = np.zeros((2, _LANES)), 0.0
        self._histogram = np.zeros(2 ** (63 - _DROPPED_BITS), dtype=np.int64)

    def add(self, ends: Floats, starts: Floats) -> None:
        self.count += len(ends)
        self._sum = _add(ends, starts, self._lanes)
        if self._counting:
            _count(ends, starts, self._histogram)

    @property
    def mean(self) -> float:
        return self._sum / self.count if self.count else np.nan

    def take_sum(self) -> float:
        """The sum of those added since the last call."""
        total, self._sum = self._sum, 0.0
        self._lanes.fill(0.0)
        return total

    def restart_percentiles(self) -> None:
        self._histogram.fill(0)
        self._counting = True

    def percentiles(self, percents: Floats) -> Floats:
        """NaN while there are no durations."""
        below = np.cumsum(self._histogram)
        if below[-1] == 0:
            return np.full(len(percents), np.nan)
        rank = np.clip(np.asarray(percents) / 100 * below[-1], 1e-9, below[-1])
        found = np.searchsorted(below, rank)
        low, high = (np.array([found, found + 1]) << _DROPPED_BITS).view(np.float64)
        return high - (high - low) * (below[found] - rank) / self._histogram[found]


@lean_kernel
def _add(ends: Floats, starts: Floats, lanes: Floats) -> float:
    """The sum so far, by Knuth's error-free addition, so that the order of terms does not matter.

    Row 0 of `lanes` has running sums, several so as to be vectorised, and row 1 their errors.
    """
    highs, lows = lanes[0], lanes[1]
    for first in range(0, len(ends), len(highs)):
        some_ends, some_starts = ends[first:], starts[first:]
        for lane in range(min(len(highs), len(some_ends))):
            high, seconds = highs[lane], some_ends[lane] - some_starts[lane]
            highs[lane] = new = high + seconds
            part = new - high
            lows[lane] += (high - (new - part)) + (seconds - part)
    total = error = 0.0
    for lane in range(len(highs)):
        new = total + highs[lane]
        part = new - total
        total, error = new, error + lows[lane] + ((total - (new - part)) + (highs[lane] - part))
    return total + error


@lean_kernel
def _count(ends: Floats, starts: Floats, histogram: Integers) -> None:
    for row in range(len(ends)):
        histogram[bits_of(ends[row] - starts[row]) >> np.uint64(_DROPPED_BITS)] += 1
