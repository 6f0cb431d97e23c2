"""Agnew's queue-length estimator (Bello, section 1.3)."""

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.estimators.base import Estimate, Estimator
from gradroute.estimators.cycles import CycleSums
from gradroute.model.record import QueueRecord, Queues


class Agnew(Estimator):
    """Estimates the marginal delay D′ from the queue lengths that arriving packets find.

    D′ is the mean over arrivals of x̄ (1 + L)(1 + L/2). x̄ is the measured mean service time, and L
    the packets found on the link, the one being sent included. On M/M/1 the mean is x̄ / (1 − ρ)²,
    which is D′; on other queues it is biased.
    """

    handles_bundles = False

    def __init__(self, queues: Queues) -> None:
        super().__init__(queues)
        self._sums = CycleSums(len(queues), 2)

    def observe(self, record: QueueRecord) -> None:
        entry = (1.0 + record.found) * (1.0 + record.found / 2)
        self._sums.add(record, np.column_stack([record.service, entry]))

    def estimate(self, elapsed: Floats) -> Estimate:
        return self._sums.close(elapsed, lambda packets, _, work, entry: work * entry / packets**2)
