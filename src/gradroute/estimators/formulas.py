"""Queueing formulas evaluated at the measured load."""

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.estimators.base import Estimate, Estimator
from gradroute.estimators.cycles import CycleSums
from gradroute.model.costs import queue_length
from gradroute.model.record import QueueRecord, Queues


class MG1(Estimator):
    """The M/G/1 formula at the measured load ρ and service moments; NaN at a load of 1 or more.

        D′ = x̄ (1 + (1 + c²)/2 · Q′(ρ) / m)

    x̄ is the mean service time, c² its variance over x̄², and Q the mean number waiting in M/M/m. On
    one server Q′ = (2ρ − ρ²) / (1 − ρ)², which gives Bello 3.11. On m servers it is approximate
    unless service is exponential.
    """

    uses_found = False

    def __init__(self, queues: Queues) -> None:
        super().__init__(queues)
        self._sums = CycleSums(len(queues), 2)

    def observe(self, record: QueueRecord) -> None:
        self._sums.add(record, np.column_stack([record.service, record.service**2]))

    def estimate(self, elapsed: Floats) -> Estimate:
        return self._sums.close(elapsed, self._formula)

    def _variability(self, packets: Floats, work: Floats, squares: Floats) -> Floats:
        """The Pollaczek–Khinchine factor (1 + c²)/2, from the measured service times."""
        return squares * packets / (2 * work**2)

    def _formula(self, packets: Floats, time: Floats, work: Floats, squares: Floats) -> Floats:
        servers = self.queues.servers
        load = work / (servers * time)
        derivative = queue_length(np.where(load < 1, load, np.nan), servers)[1]
        return (
            work / packets * (1 + self._variability(packets, work, squares) * derivative / servers)
        )


class Kleinrock(MG1):
    """The M/M/1 formula (M/M/m on a bundle) at the measured load; NaN at a load of 1 or more.

    It is `MG1` with c² = 1. On one server D′ = x̄ / (1 − ρ)², the derivative of Bello 1.2.
    """

    def _variability(self, packets: Floats, work: Floats, squares: Floats) -> Floats:
        return np.ones_like(work)
