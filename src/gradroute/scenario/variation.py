"""Random variations of a scenario's traffic matrices, so that replications differ in demand."""

from dataclasses import replace

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError, located, quote
from gradroute.model.state import NetworkState
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.series import least_peak
from gradroute.scenario.settings import parse_share
from gradroute.traffic import randomness

_MAX_VARIATION = 10.0
_STREAM = 21  # distinct from the purposes in traffic/randomness.py


def checked_variation(variation: object, scenarios: list[Scenario]) -> float:
    """Parse the demands' coefficient of variation, such as 0.3 or "30%".

    Raises `InputError` if it is too large, or if a scenario's traffic does not follow a matrix.
    """
    with located("variation"):
        if (value := parse_share(variation)) > _MAX_VARIATION:
            raise InputError(f"{quote(variation)} is more than {_MAX_VARIATION:g}; 0.3 means 30%")
        for scenario in scenarios if value else []:
            for arrivals in (each.arrivals for each in scenario.traffic.partition):
                if arrivals.process in ("trace", "long-lived") or arrivals.flow_list is not None:
                    raise InputError(
                        f"{scenario.name} has a trace, a list of flows or long-lived flows, "
                        "whose traffic does not follow a matrix"
                    )
    return value


def with_varied_demand(scenario: Scenario, variation: float) -> Scenario:
    """The scenario with each pair's demand multiplied by a log-normal factor drawn from its seed.

    The factors have the coefficient of variation `variation`, and are the same for every matrix.
    Each matrix is then scaled back to its own load, so a demand that could be carried still can.
    """
    traffic = scenario.traffic
    state = NetworkState.intact(scenario.network, traffic.size.mean)
    rng = randomness.stream(scenario.settings.run.seed, _STREAM)
    factors = rng.lognormal(0.0, np.sqrt(np.log1p(variation**2)), traffic.demand.shape)

    def load(matrix: Floats) -> float:
        rates = np.ascontiguousarray(matrix.T * state.reachable) / state.packet_size
        return least_peak(state, rates).value if rates.any() else 1.0

    def varied(matrix: Floats) -> Floats:
        return matrix * factors * (load(matrix) / load(matrix * factors))

    events = tuple(
        event if event.demand is None else replace(event, demand=varied(event.demand))
        for event in scenario.events
    )
    traffic = replace(traffic, demand=varied(traffic.demand))
    return replace(scenario, traffic=traffic, events=events, pattern=None)
