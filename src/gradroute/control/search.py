"""The search for the best tables by simulation, which needs no model of the traffic."""

import numpy as np

from gradroute.control.conditions import Conditions
from gradroute.control.trials import ProbedNetwork, play_fixed
from gradroute.engines.base import BacklogExceeded
from gradroute.model import progress
from gradroute.model.arrays import Floats
from gradroute.model.flow_tables import tables_from_flows
from gradroute.model.notes import Note
from gradroute.model.routing import Flows
from gradroute.policies.base import idle_tables
from gradroute.policies.second_derivative import SecondDerivative
from gradroute.scenario.defaults import hop_rate
from gradroute.scenario.scenario import Scenario

_STAGE = "searching by simulation"
ROUNDS = 150
# No run may have a seed this large, so none is ever offered the packets that were searched on.
SEARCH_SEED, CHOICE_SEED, FRESH_SEED = range(2**62, 2**62 + 3)

_RUN_LENGTHS = 1.5  # the search's default time
_MOST_HOPS, _MOST_HOPS_PER_LINK = 2e8, 1e5  # the greater of the two caps that default
_FEW_HOPS_PER_LINK = 5e4  # below this the user is told
_MIXES = (0.0, 0.5, 1.0)  # the share of the learned flows in each candidate
_CHOICE_SHARE = 0.1  # of the search's time, for each mix


def search_time(scenario: Scenario, conditions: Conditions, notes: list[Note]) -> float:
    """Simulated seconds: `optimum.search_time`, or half as long again as the run, within reason."""
    links = conditions.state.network.link_count
    rate = hop_rate(conditions.state, conditions.routable_rates)
    if (time := scenario.settings.optimum.search_time) is None:
        most = max(_MOST_HOPS, _MOST_HOPS_PER_LINK * links) / rate if rate else np.inf
        time = min(_RUN_LENGTHS * scenario.updates * scenario.period, most)
    if time * rate < _FEW_HOPS_PER_LINK * links:
        text = f"The search by simulation sees only about {time * rate / links:,.0f} packets a link"
        notes.append(Note(f"{text}, and a longer one may do better.", "optimum.search_time"))
    return time


def search_tables(scenario: Scenario, conditions: Conditions, time: float) -> Floats:
    """The best tables found in `time` simulated seconds. The same inputs give the same tables.

    From the model's optimum, short steps on path probes are taken for ROUNDS rounds, and the flows
    of the later half are averaged, to cancel their noise. That average, the start and their
    midpoint then meet the same new packets, and the least delay or cost wins. So where the model is
    right, or the probes mislead, its tables stay. The method is our own.
    """
    state, optimal = conditions.state, conditions.optimal_tables()
    start = idle_tables(state) if optimal is None else optimal
    if not conditions.routable_rates.any():
        return start
    # A trickle from every node keeps its entries when tables pass through flows.
    rates = (conditions.routable_rates + 1e-9 * conditions.routable_rates.max()) * state.reachable
    begun = Flows(state.network.graph, start, rates).by_destination
    learned = _descend(scenario, conditions, start, rates, time)
    mixes = [
        tables_from_flows(state.network.graph, (1 - mix) * begun + mix * learned, start)
        if mix
        else start
        for mix in _MIXES
    ]
    costs = []
    for done, tables in enumerate(mixes, ROUNDS):
        progress.report(_STAGE, done, ROUNDS + len(mixes))
        costs.append(_cost(scenario, conditions, tables, _CHOICE_SHARE * time))
    return mixes[int(np.argmin(costs))]


def _descend(
    scenario: Scenario, conditions: Conditions, tables: Floats, rates: Floats, time: float
) -> Floats:
    """The mean flows, by destination, of the later rounds."""
    graph, policy = conditions.state.network.graph, SecondDerivative()
    policy.prices_loss = scenario.settings.routing.loss_penalty is not None
    network = ProbedNetwork(scenario, conditions, time / ROUNDS, SEARCH_SEED)
    mean = Flows(graph, tables, rates).by_destination
    for done in range(ROUNDS):
        progress.report(_STAGE, done, ROUNDS + len(_MIXES))
        try:
            tables = policy.update(tables, network.play(tables))
        except BacklogExceeded:
            break
        averaged = max(done + 1 - ROUNDS // 2, 1)  # until halfway, only the latest
        mean += (Flows(graph, tables, rates).by_destination - mean) / averaged
    return mean


def _cost(scenario: Scenario, conditions: Conditions, tables: Floats, time: float) -> float:
    """With no penalty, a lost packet counts as long as a full buffer, or losing would pay."""
    batches, state = play_fixed(scenario, conditions, tables, time, CHOICE_SEED), conditions.state
    if batches is None:
        return np.inf
    draining = np.where(state.network.bounded, state.places / state.packet_capacity, 0.0).max()
    penalty = scenario.settings.routing.loss_penalty or draining + batches.mean_delay()[0]
    return float(np.nan_to_num(batches.mean_cost(penalty)[0], nan=np.inf))
