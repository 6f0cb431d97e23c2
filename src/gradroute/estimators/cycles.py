"""Regenerative standard errors: a queue starts afresh whenever a packet finds it empty."""

from collections.abc import Callable

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices
from gradroute.estimators.base import Estimate
from gradroute.model.record import QueueRecord


class CycleSums:
    """Accumulates an estimator's per-packet terms for each link, to give estimates with errors.

    The caller supplies `width` terms for each packet. The standard errors are regenerative: they
    come from how the sums vary between busy cycles, each a busy period and an idle one.
    """

    def __init__(self, links: int, width: int) -> None:
        self._emptied = np.zeros(links)
        self._cycles = np.zeros(links)
        self._open = np.zeros((links, width + 2))
        self._total = np.zeros((links, width + 2))
        self._products = np.zeros((links, width + 2, width + 2))

    def add(self, record: QueueRecord, terms: Floats) -> None:
        """Add a batch of packets. `terms` has a row for each packet of the `record`."""
        sums = (self._cycles, self._open, self._total, self._products)
        _add(record.link, record.arrival, record.wait, record.service, terms, self._emptied, *sums)

    def per_packet(self, term: int) -> Floats:
        """The mean of one term over the packets so far."""
        total = self._total + self._open
        return total[:, term + 2] / np.maximum(total[:, 0], 1)

    def close(self, elapsed: Floats, formula: Callable[..., Floats]) -> Estimate:
        """Return each link's estimate, `formula(packets, time, *totals)`, and reset the sums.

        The standard error is by the delta method. The formula must be unchanged when all of its
        arguments are multiplied by the same factor.
        """
        total = self._total + self._open
        total[:, 1] = elapsed
        products = self._products + self._open[:, :, None] * self._open[:, None, :]
        cycles = self._cycles + (self._open[:, 0] > 0)
        with np.errstate(all="ignore"):
            value = np.where(total[:, 0] > 0, formula(*total.T), np.nan)
            gradient = np.zeros_like(total)
            for column, nudge in enumerate(1e-6 * np.eye(total.shape[1])):
                rise = formula(*(total * (1 + nudge)).T) - formula(*(total * (1 - nudge)).T)
                np.divide(rise, 2e-6 * total[:, column], gradient[:, column], where=rise != 0)
            variance = np.einsum("li,lij,lj->l", gradient, products, gradient)
        for sums in (self._cycles, self._open, self._total, self._products):
            sums.fill(0.0)
        return Estimate(value, standard_error(variance, cycles))


def standard_error(variance: Floats, cycles: Floats) -> Floats:
    """The standard error from a `variance` summed over n `cycles`; NaN unless n exceeds 1.

    The variance is multiplied by n/(n − 1) to remove its bias.
    """
    corrected = np.maximum(variance, 0) * cycles / np.maximum(cycles - 1, 1)
    return np.where(cycles > 1, np.sqrt(corrected), np.nan)


def per_packet(packets: Floats, time: Floats, total: Floats) -> Floats:
    """The mean per packet, `total / packets`, as a formula for `CycleSums.close`."""
    return total / packets


@lean_kernel
def _add(
    links: Indices,
    arrival: Floats,
    wait: Floats,
    service: Floats,
    terms: Floats,
    emptied: Floats,
    cycles: Floats,
    current: Floats,
    total: Floats,
    products: Floats,
) -> None:
    width = current.shape[1]
    for row in range(len(links)):
        link = links[row]
        if wait[row] == 0 and arrival[row] >= emptied[link] and current[link, 0] > 0:
            cycles[link] += 1
            for i in range(width):
                total[link, i] += current[link, i]
                for j in range(width):
                    products[link, i, j] += current[link, i] * current[link, j]
            for i in range(width):
                current[link, i] = 0.0
        departure = max(arrival[row] + wait[row] + service[row], emptied[link])
        current[link, 0] += 1
        current[link, 1] += departure - emptied[link]
        emptied[link] = departure
        for i in range(2, width):
            current[link, i] += terms[row, i - 2]
