"""A running estimate of the demand, and of how bursty it is, from counted packets."""

from collections import deque

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats
from gradroute.model.state import NetworkState

_MAX_MEMORY = 20  # periods; the mean then adds 5% to the variance of one period's counts
_BURSTY_DISPERSION = 3.0  # counts that scatter this many times more than Poisson ones
_PERIODS_TO_CONFIRM = 3  # a burst often spans two periods, so two outliers are not yet a shift


class DemandTracker:
    """Estimates the demand as a mean over recent periods, and detects shifts and burstiness.

    Both are detected from the dispersion of the packet counts into and out of each node: their
    squared change, divided by the variance that Poisson counts would have. The traffic is bursty if
    the median dispersion between successive periods is well above one. The demand has shifted if
    the dispersion from the mean is far above that median, and the mean then restarts.
    """

    def __init__(self) -> None:
        self._mean: Floats | None = None
        self._periods = self._outliers = 0
        self._dispersions: deque[float] = deque(maxlen=_MAX_MEMORY)
        self.bursty = False
        """Whether the counts usually scatter far more than Poisson ones."""

    @property
    def steady(self) -> bool:
        """Whether enough periods have been seen to say that the traffic is not bursty."""
        return not self.bursty and len(self._dispersions) >= _PERIODS_TO_CONFIRM

    def observe(self, offered: Floats, period: float) -> bool:
        """Take in one period's rates. Returns whether the demand has shifted."""
        first = self._mean is None
        if self._mean is None:
            self._mean, self._counts = offered.copy(), np.zeros((3, 2 * len(offered)))
        active, *dispersions = _dispersions_of(
            offered, self._mean, period, self._periods, self._counts
        )
        outlier = bool(active) and not first and self._is_outlier(active / 2, *dispersions)
        self._outliers = self._outliers + 1 if outlier else 0
        shifted = self._outliers >= (_PERIODS_TO_CONFIRM if self.bursty else 1)
        self._outliers *= not shifted
        self._periods = 1 if shifted else min(self._periods + 1, _MAX_MEMORY)
        _update_mean(offered, self._mean, self._periods)
        return shifted

    def rates(self, state: NetworkState) -> Floats:
        """The mean packet rate of each connected pair, plus a tiny amount.

        The addition keeps the split ratios up to date even at nodes that have no traffic.
        """
        assert self._mean is not None
        floor = 1e-6 * state.packet_capacity.min() / len(self._mean)
        return (self._mean + floor) * state.reachable

    def _is_outlier(self, freedom: float, from_last: float, from_mean: float) -> bool:
        earlier = self._dispersions
        earlier.append(from_last)
        usual = max(sorted(earlier)[(len(earlier) - 1) // 2], 1.0)
        # A median of k values is as steady as a mean of about k/2.
        self.bursty = usual > max(
            _BURSTY_DISPERSION, _chi_squared_bound(freedom * (len(earlier) + 1) / 2)
        )
        # A single earlier dispersion may itself be a shift, so it cannot serve as the baseline.
        return from_mean > (usual if len(earlier) > 1 else 1.0) * _chi_squared_bound(freedom)


@lean_kernel
def _dispersions_of(
    offered: Floats, mean: Floats, period: float, periods: int, counts: Floats
) -> tuple[int, float, float]:
    """Measure how far this period's packet counts are from the last period's and from the mean.

    There is a count for the traffic from each node and for the traffic to it. Returns how many are
    active, and the two distances, each scaled to be about one for Poisson traffic. The rows of
    `counts` are updated to hold this period's counts, the last period's and the mean.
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
def _update_mean(offered: Floats, mean: Floats, periods: int) -> None:
    for destination in range(len(mean)):
        new, usual = offered[destination], mean[destination]
        for source in range(len(usual)):
            usual[source] += (new[source] - usual[source]) / periods


def _chi_squared_bound(freedom: float) -> float:
    """A value that χ²/n exceeds with probability about 1/3,000, for n degrees of `freedom`.

    It is Laurent and Massart's bound 1 + 2 √(x/n) + 2x/n at x = 8, with the last term halved
    because the bound is loose.
    """
    return 1 + 4 * (2 / freedom) ** 0.5 + 8 / freedom
