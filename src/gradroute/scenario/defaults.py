"""Defaults derived from the network, so that a run is informative at any speed and size."""

import math

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.notes import Note, assumption
from gradroute._util.units import show_time
from gradroute.model.routing import Flows
from gradroute.model.state import NetworkState, slower_service_time
from gradroute.policies.base import idle_tables
from gradroute.scenario.settings import RoutingSettings

LOAD = 0.8
UPDATES = 100
UPDATES_PER_MATRIX = 10
TCP_ESTIMATOR = "kleinrock"  # flows share a link as in processor sharing, whose mean is M/M/1's

_SERVICE_TIMES_PER_PERIOD = 1000 / (0.9 * 0.1)  # see `default_period`
_HOPS_PER_PERIOD = 1e6  # so that a run of UPDATES takes seconds
_HOPS_PER_LINK = 500  # in a period, so that a large network's estimates have enough packets
_NEGLIGIBLE = 50  # a service time this many times below propagation does not show in the delay


def hop_rate(state: NetworkState, rates: Floats) -> float:
    """The packet hops per second that `rates` would make on shortest paths."""
    return float(Flows(state.network.graph, idle_tables(state), rates).total.sum())


def automatic_scale(state: NetworkState, notes: list[Note]) -> float:
    """Choose a factor on link capacities that keeps queueing delay from being negligible.

    It is the power of ten that brings the median service time nearest to half the mean propagation
    delay. It is 1 if service times are not negligible to begin with.
    """
    service, propagation = np.median(state.service_time), state.network.delay.mean()
    if service > propagation / _NEGLIGIBLE:
        return 1.0
    scale = 10.0 ** round(math.log10(2 * service / propagation))
    text = (
        f"Capacities and traffic scaled by {scale:g}: at full speed a packet takes "
        f"{show_time(service, 2)} to send and {show_time(propagation, 2)} to propagate, "
        "so queueing would not show."
    )
    notes.append(assumption("network-scaled", text, "network.scale"))
    return scale


def default_period(state: NetworkState, rates: Floats, interval: float, notes: list[Note]) -> float:
    """Choose the time between routing updates, so that slower links see about 1000 busy periods.

    At load ρ, N busy periods take N · service time / (ρ (1 − ρ)) (Bello 1977, equation 3.25). This
    is evaluated at ρ = 0.9, which is long enough for any load from 0.1 to 0.9. The time is
    shortened if it would hold too many packet hops to simulate quickly. If the traffic matrix
    changes every `interval` seconds, the time is adjusted to divide `interval` exactly.
    """
    period = _SERVICE_TIMES_PER_PERIOD * slower_service_time(state)
    why = "about 1000 busy periods of the slower links"
    hops = max(_HOPS_PER_PERIOD, _HOPS_PER_LINK * state.network.link_count)
    if period * (rate := hop_rate(state, rates)) > hops:
        period, why = hops / rate, f"about {hops:,.0f} packet hops"
    period = float(f"{period:.3g}")
    if interval:
        updates = max(math.ceil(interval / period), UPDATES_PER_MATRIX)
        period, why = interval / updates, f"{updates:,} updates in each {show_time(interval)}"
    notes.append(
        assumption(
            "default-period", f"Routing period {show_time(period)}: {why}.", "routing.period"
        )
    )
    return period


_QUEUEING_ALLOWANCE = 20  # service times


def flowlet_gap(routing: RoutingSettings, state: NetworkState) -> float:
    """`routing.flowlet_gap`, or by default a pause long enough to rule out most reordering.

    The default is the longest delay across the unloaded network, plus some queueing at slow links.
    """
    if routing.flowlet_gap:
        return routing.flowlet_gap
    across = state.idle_distance[state.reachable].max()
    return float(f"{across + _QUEUEING_ALLOWANCE * slower_service_time(state):.3g}")
