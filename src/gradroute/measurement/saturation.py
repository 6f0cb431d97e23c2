"""Detecting overloaded links, whose estimates mislead, without mistaking bursts for overload."""

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Flags, Floats
from gradroute.measurement.meter import Reading
from gradroute.model.forwarding import Forwarding
from gradroute.model.state import NetworkState
from gradroute.policies.descent.demand import DemandTracker


class SaturationGuard:
    """Finds the saturated links, whose delays reflect a backlog more than their present flow.

    A link is saturated if one busy period has lasted a third of the measurement period, or if its
    queue's relaxation time exceeds a quarter of that period. The relaxation time is about (1 +
    c²)/(1 − ρ)² service times, for utilisation ρ and squared coefficient of variation c² of packet
    size.

    Bursts can meet both conditions on a link that is not overloaded. So on bursty traffic ρ is
    computed from the routing tables and the mean demand, and a long busy period counts only if the
    link was already saturated.
    """

    def __init__(self, links: int, period: float, prices_loss: bool) -> None:
        self._period, self._prices_loss = period, prices_loss
        self._state: NetworkState | None = None
        self._demand, self._saturated = DemandTracker(), np.zeros(links, dtype=bool)

    def check(self, reading: Reading, state: NetworkState, forwarding: Forwarding) -> Flags:
        """The links that were saturated in the period of the `reading`."""
        self._demand.observe(reading.offered, self._period)
        if state is not self._state:
            packets = self._period * state.packet_capacity
            # If losses are priced, a buffer that drains well within a period cannot mislead.
            self._watched = state.up & ~(self._prices_loss & (state.places < packets / 10))
            self._state, self._margin = state, 2 / np.sqrt(packets)
        utilization, may_be_backlogged = reading.utilization, self._watched
        if self._demand.bursty and (
            flows := forwarding.link_flows(state, self._demand.rates(state))
        ):
            utilization, may_be_backlogged = flows.total / state.packet_capacity, self._saturated
        self._saturated = np.empty(len(utilization), bool)
        _mark_saturated(
            self._watched, utilization, self._margin, reading.scv,
            may_be_backlogged, reading.longest_busy_period, self._period, self._saturated,
        )  # fmt: skip
        return self._saturated


@lean_kernel
def _mark_saturated(
    watched: Flags,
    utilization: Floats,
    margin: Floats,
    scv: float,
    may_be_backlogged: Flags,
    longest_busy_period: Floats,
    period: float,
    saturated: Flags,
) -> None:
    for link in range(len(watched)):
        full = utilization[link] >= 1 - min(max(margin[link] * np.sqrt(1 + scv), 0.01), 0.25)
        backlogged = may_be_backlogged[link] & (longest_busy_period[link] > period / 3)
        saturated[link] = watched[link] & (full | backlogged)
