"""Packet counts and end-to-end delays, in constant memory."""

import numpy as np

from gradroute.model.arrays import Floats, Integers, lean_kernel

DROP_CAUSES = ("buffer", "link_failure", "no_route", "hop_limit")
GENERATED, HOPS, REVISITED, BUFFER, LINK_FAILURE, NO_ROUTE, HOP_LIMIT = range(7)

# A float's exponent and leading six bits pick its bin, so bins are at most 1.6% wide.
_DROPPED_BITS = 46


class Tally:
    def __init__(self, nodes: int, links: int) -> None:
        self.counts = np.zeros(7, dtype=np.int64)
        self.delivered = 0
        self.offered = np.zeros((nodes, nodes), dtype=np.int64)
        self.refused = np.zeros(links, dtype=np.int64)
        self._sum = np.zeros(2)
        self._histogram = np.zeros(2 ** (63 - _DROPPED_BITS), dtype=np.int64)

    @property
    def dropped_by_cause(self) -> dict[str, int]:
        return dict(zip(DROP_CAUSES, self.counts[BUFFER:].tolist(), strict=True))

    def add_delays(self, delays: Floats) -> None:
        self.delivered += len(delays)
        _add(delays, delays.view(np.uint64), self._sum, self._histogram)

    def take_delay_sum(self) -> float:
        """The sum of the delays added since the last call."""
        total = float(self._sum.sum())
        self._sum.fill(0.0)
        return total

    def restart_percentiles(self) -> None:
        self._histogram.fill(0)

    def percentile(self, percent: float) -> float:
        below = np.cumsum(self._histogram)
        if below[-1] == 0:
            return np.nan
        rank = percent / 100 * below[-1]
        found = int(np.searchsorted(below, rank))
        low, high = (np.array([found, found + 1]) << _DROPPED_BITS).view(np.float64)
        return float(high - (high - low) * (below[found] - rank) / self._histogram[found])


@lean_kernel
def _add(delays: Floats, bits: Integers, total: Floats, histogram: Integers) -> None:
    """Sum with Knuth's error-free addition, so that the order of deliveries does not matter."""
    high, low = total[0], total[1]
    for packet in range(len(delays)):
        delay = delays[packet]
        new = high + delay
        part = new - high
        low += (high - (new - part)) + (delay - part)
        high = new
        histogram[bits[packet] >> np.uint64(_DROPPED_BITS)] += 1
    total[0], total[1] = high, low
