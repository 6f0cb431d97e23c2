"""IPA for moments of system and waiting time (Zazanis 1987 and 1990; Fu and Hu)."""

from typing import Literal

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError, unknown
from gradroute.estimators.base import Estimate, Estimator
from gradroute.estimators.cycles import CycleSums
from gradroute.estimators.time_contraction import accumulated_service
from gradroute.model.record import QueueRecord, Queues


class Sensitivity(Estimator):
    """Estimates the derivative of a moment E[Yᵏ] of the system time or the waiting time Y.

    The result is not a marginal delay, so it cannot drive a policy. It is found by infinitesimal
    perturbation analysis, as the mean over packets of
    (Zazanis 1990, 19 and 14; for waiting time, 1987, 5.1)

        dYᵏ/dλ = k Yᵏ⁻¹ Z / λ    or    dYᵏ/dθ = k Yᵏ⁻¹ (Y + Z) / θ

    Z is how long the packet's server had been busy when the packet arrived (Fu and Hu 1 and 3). λ
    is the measured arrival rate, in packets per second. θ is the queue's nominal `service_time`, in
    seconds, and scales every server alike. The estimate is biased if the servers are unequal.

    Args:
        queues: The links' servers and nominal service times.
        of: What Y is: "system-time" or "waiting-time".
        by: "arrival-rate" to differentiate by λ, or "service-time" by θ.
        order: k, from 1.

    Raises:
        InputError: If `of`, `by` or `order` is none of these.
    """

    uses_found = False

    def __init__(
        self,
        queues: Queues,
        of: Literal["system-time", "waiting-time"] = "system-time",
        by: Literal["arrival-rate", "service-time"] = "arrival-rate",
        order: int = 1,
    ) -> None:
        super().__init__(queues)
        if of not in (quantities := ("system-time", "waiting-time")):
            raise unknown("quantity", of, quantities)
        if by not in (parameters := ("arrival-rate", "service-time")):
            raise unknown("parameter", by, parameters)
        if not 1 <= order < np.inf:
            raise InputError(f"the order of a moment must be at least 1, not {order}")
        self._of, self._by, self._order = of, by, order
        self._served = np.zeros(queues.servers.sum())
        self._sums = CycleSums(len(queues), 1)

    def observe(self, record: QueueRecord) -> None:
        """Take in the next chunk of the `record`."""
        system_time = record.wait + record.service
        age = accumulated_service(record, self._served) - system_time
        time = system_time if self._of == "system-time" else record.wait
        shift = age if self._by == "arrival-rate" else time + age
        self._sums.add(record, (self._order * time ** (self._order - 1) * shift)[:, None])

    def estimate(self, elapsed: Floats) -> Estimate:
        """Each link's derivative, over a window of `elapsed` seconds; then start the next."""
        return self._sums.close(elapsed, self._formula)

    def _formula(self, packets: Floats, time: Floats, total: Floats) -> Floats:
        parameter = packets / time if self._by == "arrival-rate" else self.queues.service_time
        return total / (packets * parameter)
