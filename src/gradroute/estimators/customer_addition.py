"""Estimating marginal delay from the effect of adding one packet (Bello 2.6 to 2.24)."""

import math
from collections.abc import Sequence

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._util.arrays import Floats, Indices, Records
from gradroute._util.errors import InputError
from gradroute.estimators.base import Estimate, Estimator
from gradroute.estimators.cycles import CycleSums
from gradroute.model.record import QueueRecord, Queues

_BINS_PER_OCTAVE, _OCTAVES_BELOW, _BINS = 4, 4, 64  # 1/16 to 4,096 nominal service times
_REMEMBERED = 256  # busy periods; a power of two
_WEIGHT, _WORK = 0, 1
_BUSY, _IDLE = 0, 1
_SERVICE, _BACKLOG, _AGE, _SPILL, _SQUARE = range(5)  # a packet's terms
_LINK = np.dtype(
    [(name, "f8") for name in ("began", "emptied", "spill", "nominal")]
    + [(name, "i8") for name in ("periods", "lowest", "highest")]
)


class CustomerAddition(Estimator):
    """The expected extra delay of one more packet, arriving at a uniformly random time.

    A packet of service x added at time t delays each later one by x less the idle time between
    them, if that is positive. Over a record of length T that comes to (Bello 2.6 to 2.24)

        D′ = x + (∫ backlog dt + x Σ age + Σ spill) / T

    The sums are over packets. A packet's age is the time since its busy period began. Its spill is
    the extra delay that it suffers, integrated over all insertion times t before that busy period.
    The estimator is consistent for Poisson arrivals.

    x is drawn from `service_times` with `weights`. By default it is drawn from the service times
    that the link has seen, grouped in bins a quarter of an octave wide.

    Args:
        queues: The links' servers and nominal service times.
        service_times: Seconds that the added packet may take to send.
        weights: How likely each is; equal by default.

    Raises:
        InputError: If a link has several servers, a time or weight is not positive and finite, or
            there is not one weight for each time.
    """

    uses_found = False
    handles_bundles = False

    def __init__(
        self, queues: Queues, service_times: Sequence[float] = (), weights: Sequence[float] = ()
    ) -> None:
        super().__init__(queues)
        self._links = np.zeros(len(queues), dtype=_LINK)
        self._links["nominal"] = queues.service_time
        self._history = np.zeros((len(queues), _REMEMBERED, 2))
        self._sums = CycleSums(len(queues), 5)
        self._given_mean: float | None = None
        self._mix = np.zeros((len(queues), len(service_times) or _BINS, 2))
        self._links["lowest"] = _BINS
        if len(service_times) or len(weights):
            times = np.array(service_times, dtype=float)
            shares = np.array(weights if len(weights) else np.ones(len(times)), dtype=float)
            both = np.append(times, shares)
            if shares.shape != times.shape or not ((both > 0) & (both < np.inf)).all():
                raise InputError("service_times and weights must be positive, and equally many")
            self._mix[:] = np.column_stack([shares, shares * times])[np.argsort(times)]
            self._links["lowest"], self._links["highest"] = 0, len(times) - 1
            self._given_mean = float(shares @ times / shares.sum())

    def observe(self, record: QueueRecord) -> None:
        """Take in the next chunk of the `record`."""
        terms = np.empty((len(record.link), 5))
        columns = (record.link, record.arrival, record.service, record.wait)
        _terms(*columns, self._links, self._history, self._mix, self._given_mean is None, terms)
        self._sums.add(record, terms)

    def estimate(self, elapsed: Floats) -> Estimate:
        """Each link's D′ in seconds, over a window of `elapsed` seconds; then start the next."""
        mean_square = self._sums.per_packet(_SQUARE)

        def formula(packets: Floats, time: Floats, *totals: Floats) -> Floats:
            work, backlog, age, spill, squares = totals
            added = self._given_mean or work / packets
            # This factor equals one. It makes the standard error account for the sampled sizes,
            # whose mean square the spill is proportional to.
            learned = 1.0 if self._given_mean else squares / packets / mean_square
            return added + (backlog + added * age + spill * learned) / time

        return self._sums.close(elapsed, formula)


@inlined
def _spill(history: Floats, periods: int, mix: Floats, lowest: int, highest: int) -> float:
    """The extra delay to each packet of a new busy period from a packet added before it began.

    The delay is integrated over the added packet's arrival time, and averaged over the histogram
    `mix` of its service times. `history` holds the lengths of the recent busy and idle periods.
    """
    oldest = max(periods - _REMEMBERED, 0)
    idle_so_far = busy = busy_by_idle = total = weight = 0.0
    period = periods - 1
    for size_class in range(lowest, highest + 1):
        if mix[size_class, _WEIGHT] == 0:
            continue
        size = mix[size_class, _WORK] / mix[size_class, _WEIGHT]
        while period >= oldest and idle_so_far + history[period % _REMEMBERED, _IDLE] < size:
            idle_so_far += history[period % _REMEMBERED, _IDLE]
            busy += history[period % _REMEMBERED, _BUSY]
            busy_by_idle += history[period % _REMEMBERED, _BUSY] * idle_so_far
            period -= 1
        from_idle = size**2 / 2
        if period < 0:  # the record begins within reach
            from_idle -= (size - idle_so_far) ** 2 / 2
        from_busy = size * busy - busy_by_idle
        if 0 <= period < oldest:  # beyond the history, assume more of the same
            from_busy += busy / max(idle_so_far, 1e-9 * size) * (size - idle_so_far) ** 2 / 2
        total += mix[size_class, _WEIGHT] * (from_idle + from_busy)
        weight += mix[size_class, _WEIGHT]
    return total / weight


@lean_kernel
def _terms(
    links: Indices,
    arrivals: Floats,
    services: Floats,
    waits: Floats,
    states: Records,
    history: Floats,
    mix: Floats,
    learn: bool,
    terms: Floats,
) -> None:
    for row in range(len(links)):
        link, arrival, service, wait = links[row], arrivals[row], services[row], waits[row]
        state = states[link]
        if learn:
            octave = math.log2(service / state.nominal + 1e-30) + _OCTAVES_BELOW
            size_class = min(max(int(octave * _BINS_PER_OCTAVE), 0), _BINS - 1)
            mix[link, size_class, _WEIGHT] += 1
            mix[link, size_class, _WORK] += service
            state.lowest = min(state.lowest, size_class)
            state.highest = max(state.highest, size_class)
        if wait == 0:
            latest = state.periods % _REMEMBERED
            history[link, latest, _BUSY] = min(state.emptied, arrival) - state.began
            history[link, latest, _IDLE] = max(arrival - state.emptied, 0.0)
            state.periods += 1
            state.began = arrival
            state.spill = _spill(
                history[link], state.periods, mix[link], state.lowest, state.highest
            )
        state.emptied = arrival + wait + service
        terms[row, _SERVICE] = service
        terms[row, _BACKLOG] = service * (wait + service / 2)  # this packet's part of ∫ backlog dt
        terms[row, _AGE] = arrival - state.began
        terms[row, _SPILL] = state.spill
        terms[row, _SQUARE] = service**2
