"""The traffic matrices of a scenario that has a series of them."""

from dataclasses import replace

from gradroute._util import limits
from gradroute._util.arrays import Floats, Memo
from gradroute.model.state import NetworkState
from gradroute.optimum.load import Load, least_load
from gradroute.scenario.events import Event
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.settings import EventSettings


def series_events(scenario: Scenario) -> tuple[Event, ...]:
    """The events that switch between a sequence of traffic matrices; empty if there is none."""
    changes = tuple(event for event in scenario.events if event.demand is not None)
    return changes if any(event.settings.interval for event in changes) else ()


def matrices_of(scenario: Scenario) -> list[Event]:
    """An event for each traffic matrix in order, starting with the initial one at time 0."""
    settings = EventSettings(at=0, traffic="")
    first = Event("traffic", "matrix 1", settings, demand=scenario.traffic.demand)
    return list({event.at: event for event in (first, *series_events(scenario))}.values())


def with_one_matrix(scenario: Scenario, matrix: Event) -> Scenario:
    """The scenario with `matrix` in force throughout, in place of its sequence of matrices.

    The matrix is applied as an event, so a policy that plans once still plans for the first matrix.
    """
    if not series_events(scenario):
        return scenario
    others = (event for event in scenario.events if event.demand is None)
    only = replace(matrix, settings=EventSettings(at=0, traffic=""))
    return replace(scenario, events=(only, *others))


_LEAST_LOADS: Memo[Load] = Memo(limits.MATRICES)


def least_peak(state: NetworkState, rates: Floats) -> Load:
    """The least MLU that any routing could reach for `rates`, as given by `least_load`.

    The result is cached, since every run of a comparison uses the same matrices.
    """
    network = state.network
    inputs = (network.tail, network.head, state.idle_length, state.packet_capacity, rates)
    return _LEAST_LOADS.get(inputs, lambda: least_load(state, rates))
