"""Time contraction, which is infinitesimal perturbation analysis (Bello 2.243)."""

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices
from gradroute.estimators.base import Estimate, Estimator
from gradroute.estimators.cycles import CycleSums, per_packet
from gradroute.model.record import QueueRecord, Queues

_SERVED, _CYCLE_SUM, _CYCLE_COUNT, _SUM, _SUM_SUM, _SUM_COUNT, _COUNT_COUNT, _COUNT, _CYCLES = (
    range(9)
)


class TimeContraction(Estimator):
    """Estimates the marginal delay D′ as the mean service so far in a packet's busy period.

        D′ = (1/N) Σₙ Σₖ xₖ

    for N packets, with xₖ the service times from the start of packet n's busy period to its own.

    With several servers, the busy period is that of the packet's own server (Fu and Hu, 1).
    """

    uses_found = False

    def __init__(self, queues: Queues) -> None:
        super().__init__(queues)
        self._bundles = bool(queues.servers.max() > 1)
        self._served = np.zeros(queues.servers.sum())
        self._sums = CycleSums(len(queues), 1)
        self._single = np.zeros((len(queues), 9))

    def observe(self, record: QueueRecord) -> None:
        if self._bundles:
            self._sums.add(record, accumulated_service(record, self._served)[:, None])
        else:
            _observe_single(record.link, record.service, record.wait, self._single)

    def estimate(self, elapsed: Floats) -> Estimate:
        if self._bundles:
            return self._sums.close(elapsed, per_packet)
        estimate = Estimate(np.empty(len(self._single)), np.empty(len(self._single)))
        _close_single(self._single, *estimate)
        return estimate


def accumulated_service(record: QueueRecord, served: Floats) -> Floats:
    """For each packet, the service time in its server's busy period up to and including its own.

    `served` holds each server's running total between calls, and is updated in place.
    """
    accumulated = np.empty(len(record.link))
    _accumulate(record.channel, record.service, record.wait, served, accumulated)
    return accumulated


@lean_kernel
def _accumulate(
    channels: Indices, service: Floats, wait: Floats, served: Floats, accumulated: Floats
) -> None:
    for row in range(len(channels)):
        channel = channels[row]
        accumulated[row] = served[channel] = served[channel] * (wait[row] > 0) + service[row]


@lean_kernel
def _observe_single(links: Indices, service: Floats, wait: Floats, sums: Floats) -> None:
    """Add a batch of packets to the time-contraction `sums` of links that have one server.

    It does the work of `_accumulate` and `CycleSums` in one pass. It has no branch, because it runs
    for every hop of a default run, and the CPU cannot predict whether a packet waits.
    """
    for row in range(len(links)):
        link = links[row]
        continues = np.ceil(min(wait[row], 0.5))
        served = sums[link, _SERVED] * continues + service[row]
        cycle_sum = sums[link, _CYCLE_SUM] * continues
        cycle_count = sums[link, _CYCLE_COUNT] * continues
        sums[link, _SERVED] = served
        sums[link, _CYCLE_SUM] = cycle_sum + served
        sums[link, _CYCLE_COUNT] = cycle_count + 1
        sums[link, _SUM] += served
        sums[link, _SUM_SUM] += served * (2 * cycle_sum + served)
        sums[link, _SUM_COUNT] += cycle_sum + served * (cycle_count + 1)
        sums[link, _COUNT_COUNT] += 2 * cycle_count + 1
        sums[link, _COUNT] += 1
        sums[link, _CYCLES] += 1 - min(cycle_count, 1.0)


@lean_kernel
def _close_single(sums: Floats, value: Floats, error: Floats) -> None:
    """Write each link's marginal delay to `value` and its standard `error`, and reset `sums`.

    The value is NaN with no packets, and the error is NaN with fewer than two busy cycles.
    """
    for link in range(len(sums)):
        own = sums[link]
        value[link] = mean = own[_SUM] / own[_COUNT]
        squares = own[_SUM_SUM] - 2 * mean * own[_SUM_COUNT] + mean**2 * own[_COUNT_COUNT]
        variance = max(squares, 0.0) * own[_CYCLES] / (own[_CYCLES] - 1)
        error[link] = np.sqrt(variance) / own[_COUNT] if own[_CYCLES] > 1 else np.nan
        for column in range(_CYCLE_SUM, len(own)):
            own[column] = 0.0
