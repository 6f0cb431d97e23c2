"""A run's measured and modelled results for each source–destination pair."""

import numpy as np

from gradroute._jit.decorators import kernel
from gradroute._util.arrays import Flags, Floats, Integers
from gradroute.control.loop import Update
from gradroute.engines.packet import PacketEngine
from gradroute.model.network import Graph
from gradroute.model.routing import Flows, empty_used, sort_downstream_first
from gradroute.model.traffic import Traffic
from gradroute.results.types import Columns, Row
from gradroute.scenario.conditions import Conditions

_PERCENTS = np.array([50.0, 90.0, 95.0, 99.0])


class PairRecorder:
    """Each pair's demand and model delay, as means over the updates added."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._updates = traffic, 0
        self._demand, self._modelled, self._delay = np.zeros((3, *traffic.demand.shape))

    def add(self, update: Update, conditions: Conditions) -> None:
        rates = conditions.rates
        self._updates += 1
        self._demand += rates
        if update.routing is not None and update.model_flow is not None:
            delays = pair_delays(conditions, self._traffic, update.routing, update.model_flow)
            known = (conditions.routable_rates > 0) & ~np.isnan(delays)
            np.add(self._modelled, rates, out=self._modelled, where=known)
            np.multiply(rates, delays, out=delays, where=known)
            np.add(self._delay, delays, out=self._delay, where=known)

    def columns(self, engine: PacketEngine | None) -> Columns:
        """For the pairs with demand or packets, in order of source and then target."""
        traffic, tally = self._traffic, engine.pairs if engine and self._updates else None
        rate = self._demand if self._updates else traffic.demand.T
        listed = rate > 0
        if tally is not None:
            listed |= ((tally.sums["delivered"] > 0) | (tally.lost > 0)).reshape(rate.shape)
        pairs = np.arange(rate.size).reshape(rate.shape).T[listed.T]
        offered = rate.take(pairs)
        if self._updates:
            offered *= traffic.size.mean / self._updates
        modelled = _ratio(self._delay.take(pairs), self._modelled.take(pairs))
        if engine and tally:
            measured = _measured(engine, pairs)
        else:
            measured = {name: np.full(len(pairs), np.nan) for name in ("measured_delay", "loss")}
        columns = {
            "source": np.remainder(pairs, len(rate), out=np.empty(len(pairs))),
            "target": np.floor_divide(pairs, len(rate), out=np.empty(len(pairs))),
            "rate": offered,
            "measured_delay": measured.pop("measured_delay"),
            "model_delay": modelled,
        }
        return columns | measured


def _measured(engine: PacketEngine, pairs: Integers) -> Columns:
    tally, flows = engine.pairs, engine.flows
    assert tally is not None
    sums, lost = tally.sums, tally.lost[pairs]
    delivered = sums["delivered"][pairs].astype(float)
    reordered = sums["reordered"][pairs] + (flows.reordered[pairs] if flows else 0)
    columns = {
        "measured_delay": _ratio(sums["delay"][pairs], delivered),
        "loss": _ratio(lost, lost + delivered),
        "delivered": delivered,
        "reordered": _ratio(reordered, delivered),
    }
    if tally.has_percentiles:
        names = (f"delay_p{percent:.0f}" for percent in _PERCENTS)
        columns |= zip(names, tally.percentiles(pairs, _PERCENTS), strict=True)
    if flows and flows.announced:
        columns["completion_time"] = _ratio(flows.completion_sum[pairs], flows.completed[pairs])
    return columns


def _ratio(sums: Floats | Integers, counts: Floats | Integers) -> Floats:
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)


def summarise_pairs(pairs: Columns, engine: PacketEngine | None) -> Row:
    """Fairness is Jain's index of the pairs' mean delays T: (Σ T)² / (n Σ T²)."""
    names = ("reordered", "fairness", "pair_delay_p50", "pair_delay_p95", "pair_delay_max")
    row: Row = dict.fromkeys(names, np.nan)
    if (known := ~np.isnan(pairs["measured_delay"])).any():
        delays = pairs["measured_delay"][known]
        reordered = np.average(pairs["reordered"][known], weights=pairs["delivered"][known])
        fairness = delays.mean() ** 2 / (delays**2).mean()
        values = (reordered, fairness, *np.percentile(delays, [50, 95, 100]))
        row = dict(zip(names, values, strict=True))
    if engine and (flows := engine.flows) and "completion_time" in pairs:
        median, tail = flows.completion.percentiles(np.array([50.0, 99.0]))
        row |= {
            "flows_completed": flows.completion.count,
            "flows_with_loss": flows.with_loss,
            "completion_time": flows.completion.mean,
            "completion_time_p50": median,
            "completion_time_p99": tail,
            "slowdown": flows.slowdown.mean,
        }
    return row


def pair_delays(conditions: Conditions, traffic: Traffic, routing: Floats, flow: Floats) -> Floats:
    """[destination, source] in seconds, for link flows of `flow` mean packets a second.

    It is infinite for a pair that uses a link over capacity, and NaN for one whose tables hold a
    loop or a dead end.
    """
    state, cost, network = conditions.state, conditions.cost, conditions.state.network
    carried = flow < cost.limit
    safe = np.where(carried, np.maximum(flow, 1e-9 * cost.capacity), 1e-9 * cost.capacity)
    delay = np.where(carried, cost.value(safe) / safe, np.inf)
    if traffic.relative_sizes is None and not traffic.classes:
        return _along_paths(network.graph, routing, delay + network.delay, state.up)
    wait = np.maximum(delay - state.service_time, 0) * _wait_factor(conditions, traffic, routing)
    shared = _along_paths(network.graph, routing, wait + network.delay, state.up)
    return shared + _sizes(traffic) * _along_paths(
        network.graph, routing, state.service_time, state.up
    )


def _sizes(traffic: Traffic) -> Floats | float:
    return 1.0 if traffic.relative_sizes is None else traffic.relative_sizes


def _wait_factor(conditions: Conditions, traffic: Traffic, routing: Floats) -> Floats:
    """Each link's wait over that with the overall mix of sizes X at the same utilisation.

    By Pollaczek and Khinchine the wait goes as E[X²]/E[X], which is a mean weighted by bits.
    """
    rates, graph = conditions.routable_rates, conditions.state.network.graph
    variation = np.ones_like(rates)
    for each in traffic.partition:
        variation[each.pairs.T] += each.size.scv
    weighted = Flows(graph, routing, rates * variation * _sizes(traffic)).total
    plain = Flows(graph, routing, rates).total * (1 + traffic.size.scv)
    return np.divide(weighted, plain, out=np.ones_like(plain), where=plain > 0)


@kernel
def _along_paths(graph: Graph, routing: Floats, length: Floats, up: Flags) -> Floats:
    nodes = len(routing)
    sums = np.full((nodes, nodes), np.nan)
    used = empty_used(graph)
    for destination in range(nodes):
        shares, onward = routing[destination], sums[destination]
        if not sort_downstream_first(graph, shares, used):
            continue
        for node in used.order:
            total, routed = 0.0, node == destination
            for link in used.links[used.start[node] : used.start[node + 1]]:
                own = length[link] if up[link] else np.nan
                total, routed = total + shares[link] * (own + onward[graph.head[link]]), True
            onward[node] = total if routed else np.nan
    return sums
