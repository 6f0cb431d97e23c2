"""The pause after which a flow may change its path."""

from gradroute.model.state import NetworkState
from gradroute.scenario.defaults import slower_service_time
from gradroute.scenario.settings import RoutingSettings

_QUEUEING_ALLOWANCE = 20  # service times


def flowlet_gap(routing: RoutingSettings, state: NetworkState) -> float:
    """`routing.flowlet_gap`, or by default a pause long enough to rule out most reordering.

    The default is the longest delay across the empty network, plus some queueing at slow links.
    """
    if routing.flowlet_gap:
        return routing.flowlet_gap
    across = state.idle_distance[state.reachable].max()
    return float(f"{across + _QUEUEING_ALLOWANCE * slower_service_time(state):.3g}")
