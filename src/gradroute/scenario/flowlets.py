"""The pause after which a flow may change its path."""

from gradroute.model.state import NetworkState
from gradroute.scenario.defaults import slower_service_time
from gradroute.scenario.scenario import Scenario

_QUEUEING_ALLOWANCE = 20  # service times


def flowlet_gap(scenario: Scenario) -> float:
    """routing.flowlet_gap, or else seconds enough for one path to be slower than another.

    That is the longest delay across the empty network, and some queueing at the slower links.
    """
    if given := scenario.settings.routing.flowlet_gap:
        return given
    state = NetworkState.intact(scenario.network, scenario.traffic.size.mean)
    slower = slower_service_time(state)
    across = state.idle_distance[state.reachable].max()
    return float(f"{across + _QUEUEING_ALLOWANCE * slower:.3g}")
