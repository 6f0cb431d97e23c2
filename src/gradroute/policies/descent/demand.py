"""A running estimate of the demand, and of how bursty it is, from counted packets."""

from collections import deque

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats
from gradroute.model.state import NetworkState

_LONGEST_MEMORY = 20  # periods; the mean then adds 5% to the variance of one period's counts
_BURSTY_DISPERSION = 3.0  # counts that scatter this many times more than Poisson ones
_PERIODS_TO_CONFIRM = 3  # bursts outlast one period, and so spoil two, too often


class DemandTracker:
    """Averages the counts over recent periods, and starts again when they shift.

    The dispersion of two sets of counts is the mean, over each node's traffic in and out, of their
    squared difference over the variance that Poisson counts would have. That is χ²/n for Poisson
    traffic, and larger by the index of dispersion for bursts. Its usual value is the median for
    successive periods, which a shift of demand does not move.
    """

    def __init__(self) -> None:
        self._mean: Floats | None = None
        self._periods = self._surprises = 0
        self._dispersions: deque[float] = deque(maxlen=_LONGEST_MEMORY)
        self.bursty = False
        """Whether the counts usually scatter far more than Poisson ones."""

    @property
    def steady(self) -> bool:
        """Whether enough periods have been seen to say that the traffic is not bursty."""
        return not self.bursty and len(self._dispersions) >= _PERIODS_TO_CONFIRM

    def observe(self, offered: Floats, period: float) -> bool:
        """Take in one period's rates; true if they are too far from the mean to be chance."""
        first = self._mean is None
        if self._mean is None:
            self._mean, self._counts = offered.copy(), np.zeros((3, 2 * len(offered)))
        active, *dispersions = _compare(offered, self._mean, period, self._periods, self._counts)
        surprising = bool(active) and not first and self._surprising(active / 2, *dispersions)
        self._surprises = self._surprises + 1 if surprising else 0
        shifted = self._surprises >= (_PERIODS_TO_CONFIRM if self.bursty else 1)
        self._surprises *= not shifted
        self._periods = 1 if shifted else min(self._periods + 1, _LONGEST_MEMORY)
        _follow(offered, self._mean, self._periods)
        return shifted

    def rates(self, state: NetworkState) -> Floats:
        """The mean, with a trickle for every connected pair so that no node's table goes stale."""
        assert self._mean is not None
        trickle = 1e-6 * state.packet_capacity.min() / len(self._mean)
        return (self._mean + trickle) * state.reachable

    def _surprising(self, freedom: float, from_last: float, from_mean: float) -> bool:
        earlier = self._dispersions
        earlier.append(from_last)
        usual = max(sorted(earlier)[(len(earlier) - 1) // 2], 1.0)
        # A median of k values is as steady as a mean of about k/2.
        self.bursty = usual > max(_BURSTY_DISPERSION, _by_chance(freedom * (len(earlier) + 1) / 2))
        # A lone dispersion may be that of a shift, so it sets no standard for one.
        return from_mean > (usual if len(earlier) > 1 else 1.0) * _by_chance(freedom)


@lean_kernel
def _compare(
    offered: Floats, mean: Floats, period: float, periods: int, counts: Floats
) -> tuple[int, float, float]:
    """How many counts are active, and their dispersion from the last period's and from the mean.

    `counts` has a row each for this period, the last and the mean, of traffic out and then in.
    """
    nodes, active, from_last, from_mean = len(offered), 0, 0.0, 0.0
    for end in range(2 * nodes):
        counts[0, end], counts[1, end], counts[2, end] = 0.0, counts[0, end], 0.0
    for destination in range(nodes):
        seen = usual = 0.0
        for source in range(nodes):
            new, old = period * offered[destination, source], period * mean[destination, source]
            counts[0, source], counts[2, source] = counts[0, source] + new, counts[2, source] + old
            seen, usual = seen + new, usual + old
        counts[0, nodes + destination], counts[2, nodes + destination] = seen, usual
    for end in range(2 * nodes):
        seen, last, usual = counts[0, end], counts[1, end], counts[2, end]
        active += seen + last + usual > 0
        from_last += (seen - last) * (seen - last) / max(seen + last, 1e-300)
        from_mean += (seen - usual) * (seen - usual) / max(seen + usual, 1e-300)
    return active, from_last / active, from_mean * 2 * periods / (periods + 1) / active


@lean_kernel
def _follow(offered: Floats, mean: Floats, periods: int) -> None:
    for destination in range(len(mean)):
        new, usual = offered[destination], mean[destination]
        for source in range(len(usual)):
            usual[source] += (new[source] - usual[source]) / periods


def _by_chance(freedom: float) -> float:
    """χ²/n passes 1 + 2 √(x/n) + 2x/n with a chance under e⁻ˣ (Laurent and Massart). At x = 8
    that is one period in 3,000; half of the last term is kept, as the exact tail allows."""
    return 1 + 4 * (2 / freedom) ** 0.5 + 8 / freedom
