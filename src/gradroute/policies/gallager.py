"""Gallager's distributed algorithm (Bello 1.15 to 1.19)."""

from collections.abc import Callable

import numpy as np

from gradroute._jit.decorators import kernel
from gradroute._util.arrays import Floats
from gradroute.model.network import Graph
from gradroute.model.routing import (
    empty_active_links,
    push_traffic,
    sort_downstream_first,
    sum_by_node,
)
from gradroute.policies.descent.base import Iterate
from gradroute.policies.descent.blocking import empty_labels, label_nodes, shift_shares
from gradroute.policies.descent.step_search import Proposer, SteppedDescent
from gradroute.policies.descent.stochastic import Subproblem


class Gallager(SteppedDescent):
    """Gallager's algorithm: each node shifts traffic to its link of least marginal delay.

    A link's split ratio φ falls by min(φ, η · excess / traffic), with the same η at every node.

    A node's marginal cost is r = Σ φ · (length + r at the head) over its links, and a link's excess
    is its length + r at the head, less the least such sum among the node's unblocked links.

    `step` fixes η, in packets per second for each second of excess. By default a line search
    chooses it.
    """

    distributed = True

    def proposer(self, iterate: Iterate) -> Proposer:
        routing, length = iterate.routing, iterate.model.length

        def propose(step: float) -> tuple[Floats, Floats]:
            tables, flow = np.empty_like(routing), np.zeros(len(length))
            traffic = iterate.flows.node_traffic
            _step(iterate.graph, routing, iterate.rates, traffic, length, step, tables, flow)
            return tables, flow

        return propose

    def stochastic_proposer(self, subproblem: Subproblem) -> Callable[[float], Floats]:
        graph, routing, best = subproblem.graph, subproblem.routing, subproblem.cheapest()
        over_best = subproblem.excess - sum_by_node(graph, best * subproblem.excess)[:, graph.tail]
        speed = np.zeros_like(routing)
        np.divide(over_best, subproblem.flows.node_traffic[:, graph.tail], speed, where=routing > 0)

        def propose(step: float) -> Floats:
            moved = np.minimum(routing, step * speed)
            return routing - moved + best * sum_by_node(graph, moved)[:, graph.tail]

        return propose


@kernel
def _step(
    graph: Graph,
    routing: Floats,
    rates: Floats,
    node_traffic: Floats,
    length: Floats,
    step: float,
    tables: Floats,
    total: Floats,
) -> None:
    """Apply Gallager's update with η = `step` to every destination.

    The new routing tables are written to `tables`, and their link flows are added to `total`.
    """
    nodes = len(routing)
    used, labels = empty_active_links(graph), empty_labels(nodes)
    traffic, flow, zeros = np.empty(nodes), np.empty(len(length)), np.zeros(len(length))
    for destination in range(nodes):
        shares, shifted = routing[destination], tables[destination]
        sort_downstream_first(graph, shares, used)
        label_nodes(graph, destination, shares, used, length, zeros, labels)
        before = node_traffic[destination]
        shift_shares(
            graph, shares, used, before, length, zeros, labels, step, np.bool_(False), shifted
        )
        sort_downstream_first(graph, shifted, used)
        push_traffic(graph, shifted, used, rates[destination], traffic, flow)
        for link in range(len(flow)):
            total[link] += flow[link]
