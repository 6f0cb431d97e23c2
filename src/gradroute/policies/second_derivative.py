"""Gallager's step scaled by curvature (after Bertsekas, Gafni and Gallager, 1984)."""

import numpy as np

from gradroute._jit.decorators import kernel, lean_kernel
from gradroute._util.arrays import Flags, Floats, Indices, Integers
from gradroute._util.notes import warning
from gradroute.model.network import Graph
from gradroute.model.routing import empty_active_links, push_traffic, sort_downstream_first
from gradroute.policies.base import Briefing, Measurement
from gradroute.policies.descent.base import Descent, Iterate
from gradroute.policies.descent.blocking import (
    blend_shares,
    empty_labels,
    label_nodes,
    shift_shares,
)
from gradroute.policies.descent.length_model import LengthModel, best_share, predict
from gradroute.policies.descent.stochastic import Subproblem

_MAX_STRIDE = 8.0
_LARGE_TABLE = 100_000


class SecondDerivative(Descent):
    """Each node divides Gallager's step by a bound on the curvature along the two routes.

    A node with traffic t for a destination moves the fraction

        min(φ, stride · (δ − δ_best) / (t · (D″ + R + D″_best + R_best)))

    from a link to its best one. δ is the link's length plus its head's marginal cost. R is the
    head's bound on curvature, Σ φ² D″ + (Σ φ √R)² over the head's own links. The stride is a
    step size that adapts for each destination. It, the line search on the predicted delay, and the
    order of updates below are our own additions.

    Destinations are updated one at a time, each with the lengths predicted after earlier moves.
    Otherwise all of them would correct the same error at once, by a factor that grows with the
    network. An update is `rounds` such passes: 8 by default, or 4 on a large network.
    """

    distributed = True
    poisson_gain = None  # its repeated rounds would amplify the noise left in an average

    def __init__(self, gain: float | None = None, rounds: int | None = None) -> None:
        super().__init__(gain)
        self._rounds = rounds
        self._rng = np.random.default_rng(0)
        self._strides = np.empty(0)

    def take_briefing(self, briefing: Briefing) -> None:
        super().take_briefing(briefing)
        if briefing.partial_updates:
            if self._rounds and self._rounds > 1:
                text = (
                    f"rounds = {self._rounds} was reduced to 1: with control.loss or "
                    "control.asynchronous, old and new table entries are in force together, "
                    "and they are loop-free only if one round separates them."
                )
                briefing.warn(warning("rounds-reduced", text, "routing.options.rounds"))
            self._rounds = 1

    def full_step(self, iterate: Iterate) -> Floats:
        nodes, links = iterate.routing.shape
        if not len(self._strides):
            self._strides = np.ones(nodes)
        tables, moved = iterate.routing.copy(), np.zeros(links)
        length, second_derivative = iterate.model.length.copy(), iterate.second_derivative.copy()
        for _ in range(self._rounds_for(tables)):
            _full_round(
                iterate.graph, self._rng.permutation(nodes), tables, iterate.rates,
                iterate.model, length, second_derivative, self._strides, moved,
            )  # fmt: skip
        return tables

    def stochastic_step(self, subproblem: Subproblem) -> Floats:
        tables, moved = subproblem.routing.copy(), np.zeros(len(subproblem.graph.tail))
        for _ in range(self._rounds_for(tables)):
            _stochastic_round(
                subproblem.graph,
                self._rng.permutation(len(tables)),
                tables,
                subproblem.routing,
                subproblem.rates,
                subproblem.excess,
                subproblem.usable,
                subproblem.stiffness,
                subproblem.model,
                moved,
            )
        return tables

    def _rounds_for(self, tables: Floats) -> int:
        return self._rounds or (8 if tables.size < _LARGE_TABLE else 4)


class Selfish(SecondDerivative):
    """Selfish routing: `SecondDerivative` run on mean delays instead of marginal delays.

    It tends to the user equilibrium (Bello 1.23).
    """

    congestion_order = 1
    uses_paths = False

    def link_delay(self, measured: Measurement) -> Floats:
        return measured.mean_delay


@kernel
def _full_round(
    graph: Graph,
    order: Integers,
    routing: Floats,
    rates: Floats,
    model: LengthModel,
    length: Floats,
    second_derivative: Floats,
    strides: Floats,
    moved: Floats,
) -> None:
    """Update `routing` in place by one second-derivative step for each destination in `order`.

    The predicted link lengths are updated after each step, for the next destination to use.
    """
    nodes, links = routing.shape
    used, labels = empty_active_links(graph), empty_labels(nodes)
    traffic, new_traffic = np.empty(nodes), np.empty(nodes)
    flow, change, shifted = np.empty(links), np.empty(links), np.empty(links)
    changed = np.empty(links, np.uint32)
    for destination in order:
        shares, offered = routing[destination], rates[destination]
        sort_downstream_first(graph, shares, used)
        push_traffic(graph, shares, used, offered, traffic, flow)
        label_nodes(graph, destination, shares, used, length, second_derivative, labels)
        stride = strides[destination]
        shift_shares(
            graph,
            shares,
            used,
            traffic,
            length,
            second_derivative,
            labels,
            stride,
            np.bool_(True),
            shifted,
        )
        sort_downstream_first(graph, shifted, used)
        push_traffic(graph, shifted, used, offered, new_traffic, change)
        count = 0
        for link in range(links):
            change[link] -= flow[link]
            changed[count] = link
            count += change[link] != 0
        share = best_share(model, changed[:count], moved, change, (0.0, 0.0))
        # The bound ignores both other nodes' moves and the links that two routes share.
        strides[destination] = min(stride * (1.2 if share == 1 else max(share, 0.5)), _MAX_STRIDE)
        strides[destination] = max(strides[destination], 1 / _MAX_STRIDE**2)
        blend_shares(graph, shares, shifted, traffic, new_traffic, share)
        for link in changed[:count]:
            moved[link] += share * change[link]
            predicted, second_derivative[link] = predict(model, link, moved[link])
            length[link] = predicted


@kernel
def _stochastic_round(
    graph: Graph,
    order: Integers,
    tables: Floats,
    start: Floats,
    rates: Floats,
    excess: Floats,
    usable: Flags,
    stiffness: Floats,
    model: LengthModel,
    moved: Floats,
) -> None:
    """Update `tables` in place by one Newton step on a `Subproblem` for each destination.

    Destinations are taken in `order`. `moved` accumulates the change in each link's flow from that
    under the routing tables `start`.
    """
    nodes, links = tables.shape
    used = empty_active_links(graph)
    traffic, new_traffic = np.empty(nodes), np.empty(nodes)
    rise, second_derivative = np.empty(links), np.empty(links)
    flow, change = np.empty(links), np.empty(links)
    slope, scaling, shifted = np.empty(links), np.empty(links), np.empty(links)
    changed, labels = np.empty(links, np.uint32), empty_labels(nodes)
    for link in range(links):
        rise[link], second_derivative[link] = predict(model, link, moved[link])
    for destination in order:
        shares, node_stiffness = tables[destination], stiffness[destination]
        sort_downstream_first(graph, shares, used)
        push_traffic(graph, shares, used, rates[destination], traffic, flow)
        label_nodes(graph, destination, shares, used, rise, second_derivative, labels)
        for link in range(links):
            node, head = graph.tail[link], graph.head[link]
            slope[link] = excess[destination, link] + node_stiffness[node] * (
                shares[link] - start[destination, link]
            )
            scaling[link] = shifted[link] = 0.0
            if usable[destination, link]:
                scaling[link] = 1 / (
                    node_stiffness[node]
                    + traffic[node] * (second_derivative[link] + labels.curvature[head])
                )
                shifted[link] = shares[link] - scaling[link] * (
                    slope[link] + rise[link] + labels.cost[head]
                )
        for node in range(nodes):
            _sum_to_one(
                graph.out_links[graph.out_start[node] : graph.out_start[node + 1]], shifted, scaling
            )
        sort_downstream_first(graph, shifted, used)
        push_traffic(graph, shifted, used, rates[destination], new_traffic, change)
        count, own_slope, own_curvature = 0, 0.0, 0.0
        for link in range(links):
            node, step = graph.tail[link], shifted[link] - shares[link]
            own_slope += traffic[node] * step * slope[link]
            own_curvature += traffic[node] * step * step * node_stiffness[node]
            change[link] -= flow[link]
            changed[count] = link
            count += change[link] != 0
        share = best_share(model, changed[:count], moved, change, (own_slope, own_curvature))
        blend_shares(graph, shares, shifted, traffic, new_traffic, share)
        for link in changed[:count]:
            moved[link] += share * change[link]
            rise[link], second_derivative[link] = predict(model, link, moved[link])


@lean_kernel
def _sum_to_one(links: Indices, shares: Floats, scaling: Floats) -> None:
    """Project a node's split ratios onto the simplex, lowering each in proportion to `scaling`."""
    total, closing = 0.0, True
    while closing:
        total, total_scaling, closing = 0.0, 0.0, False
        for link in links:
            total, total_scaling = total + shares[link], total_scaling + scaling[link]
        for link in links:
            if scaling[link] > 0:
                shares[link] -= (total - 1) * (scaling[link] / total_scaling)
                if shares[link] <= 0:
                    shares[link], scaling[link], closing = 0.0, 0.0, True
