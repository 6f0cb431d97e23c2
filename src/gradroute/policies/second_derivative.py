"""Gallager's step scaled by curvature (after Bertsekas, Gafni and Gallager, 1984)."""

import numpy as np

from gradroute._jit.decorators import kernel, lean_kernel
from gradroute._util.arrays import Flags, Floats, Indices, Integers
from gradroute._util.notes import warning
from gradroute.model.network import Graph
from gradroute.model.routing import empty_used, push_traffic, sort_downstream_first
from gradroute.policies.base import Briefing, Measurement
from gradroute.policies.descent.base import Descent, Position
from gradroute.policies.descent.blocking import (
    blend_shares,
    empty_labels,
    label_nodes,
    shift_shares,
)
from gradroute.policies.descent.response import Response, best_share, predict
from gradroute.policies.descent.stochastic import Outlook

_LONGEST_STRIDE = 8.0
_LARGE_TABLE = 100_000


class SecondDerivative(Descent):
    """Each node divides Gallager's step by a bound on the curvature along the two routes.

    A node with traffic t for a destination moves the share

        min(φ, stride · (δ − δ_best) / (t · (D″ + R + D″_best + R_best)))

    from a link to its best one. δ is the link's length plus its head's marginal cost. R is the
    head's bound on curvature, Σ φ² D″ + (Σ φ √R)² over the head's own links. The stride, the
    turns and a line search on the predicted delay are our own.

    Destinations take turns, and each sees the lengths predicted after the moves before it.
    Otherwise all of them would correct the same error at once, by a factor that grows with the
    network. An update is `rounds` such passes: 8 by default, or 4 on a large network.
    """

    distributed = True
    steady_gain = None  # its rounds would follow the noise that an average holds on to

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

    def move(self, position: Position) -> Floats:
        nodes, links = position.routing.shape
        if not len(self._strides):
            self._strides = np.ones(nodes)
        tables, moved = position.routing.copy(), np.zeros(links)
        length, growth = position.response.length.copy(), position.growth.copy()
        for _ in range(self._rounds_for(tables)):
            _round(
                position.graph, self._rng.permutation(nodes), tables, position.rates,
                position.response, length, growth, self._strides, moved,
            )  # fmt: skip
        return tables

    def short_move(self, outlook: Outlook) -> Floats:
        tables, moved = outlook.routing.copy(), np.zeros(len(outlook.graph.tail))
        for _ in range(self._rounds_for(tables)):
            newton_round(
                outlook.graph, self._rng.permutation(len(tables)), tables, outlook.routing,
                outlook.rates, outlook.excess, outlook.usable, outlook.stiffness, outlook.response,
                moved,
            )  # fmt: skip
        return tables

    def _rounds_for(self, tables: Floats) -> int:
        return self._rounds or (8 if tables.size < _LARGE_TABLE else 4)


class Selfish(SecondDerivative):
    """The same policy fed mean delays, so that it tends to the user equilibrium (Bello 1.23)."""

    pole_order = 1
    uses_paths = False

    def link_delay(self, measured: Measurement) -> Floats:
        return measured.mean_delay


@kernel
def _round(
    graph: Graph,
    turns: Integers,
    routing: Floats,
    rates: Floats,
    response: Response,
    length: Floats,
    growth: Floats,
    strides: Floats,
    moved: Floats,
) -> None:
    nodes, links = routing.shape
    used, labels = empty_used(graph), empty_labels(nodes)
    traffic, new_traffic = np.empty(nodes), np.empty(nodes)
    flow, change, shifted = np.empty(links), np.empty(links), np.empty(links)
    changed = np.empty(links, np.uint32)
    for destination in turns:
        shares, offered = routing[destination], rates[destination]
        sort_downstream_first(graph, shares, used)
        push_traffic(graph, shares, used, offered, traffic, flow)
        label_nodes(graph, destination, shares, used, length, growth, labels)
        stride = strides[destination]
        shift_shares(
            graph, shares, used, traffic, length, growth, labels, stride, np.bool_(True), shifted
        )
        sort_downstream_first(graph, shifted, used)
        push_traffic(graph, shifted, used, offered, new_traffic, change)
        count = 0
        for link in range(links):
            change[link] -= flow[link]
            changed[count] = link
            count += change[link] != 0
        share = best_share(response, changed[:count], moved, change, (0.0, 0.0))
        # The bound ignores both other nodes' moves and the links that two routes share.
        strides[destination] = min(
            stride * (1.2 if share == 1 else max(share, 0.5)), _LONGEST_STRIDE
        )
        strides[destination] = max(strides[destination], 1 / _LONGEST_STRIDE**2)
        blend_shares(graph, shares, shifted, traffic, new_traffic, share)
        for link in changed[:count]:
            moved[link] += share * change[link]
            predicted, growth[link] = predict(response, link, moved[link])
            length[link] = predicted


@kernel
def newton_round(
    graph: Graph,
    turns: Integers,
    tables: Floats,
    start: Floats,
    rates: Floats,
    excess: Floats,
    usable: Flags,
    stiffness: Floats,
    response: Response,
    moved: Floats,
) -> None:
    """Bring `tables` nearer the minimum of an `Outlook`.

    `moved` is the change in each link's flow since `start`.
    """
    nodes, links = tables.shape
    used = empty_used(graph)
    traffic, new_traffic = np.empty(nodes), np.empty(nodes)
    rise, growth, flow, change = np.empty(links), np.empty(links), np.empty(links), np.empty(links)
    slope, reach, shifted = np.empty(links), np.empty(links), np.empty(links)
    changed, labels = (
        np.empty(links, np.uint32),
        empty_labels(nodes),
    )
    for link in range(links):
        rise[link], growth[link] = predict(response, link, moved[link])
    for destination in turns:
        shares, firm = tables[destination], stiffness[destination]
        sort_downstream_first(graph, shares, used)
        push_traffic(graph, shares, used, rates[destination], traffic, flow)
        label_nodes(graph, destination, shares, used, rise, growth, labels)
        for link in range(links):
            node, head = graph.tail[link], graph.head[link]
            slope[link] = excess[destination, link] + firm[node] * (
                shares[link] - start[destination, link]
            )
            reach[link] = shifted[link] = 0.0
            if usable[destination, link]:
                reach[link] = 1 / (
                    firm[node] + traffic[node] * (growth[link] + labels.curvature[head])
                )
                shifted[link] = shares[link] - reach[link] * (
                    slope[link] + rise[link] + labels.cost[head]
                )
        for node in range(nodes):
            _sum_to_one(
                graph.out_links[graph.out_start[node] : graph.out_start[node + 1]], shifted, reach
            )
        sort_downstream_first(graph, shifted, used)
        push_traffic(graph, shifted, used, rates[destination], new_traffic, change)
        count, own_slope, own_curvature = 0, 0.0, 0.0
        for link in range(links):
            node, step = graph.tail[link], shifted[link] - shares[link]
            own_slope += traffic[node] * step * slope[link]
            own_curvature += traffic[node] * step * step * firm[node]
            change[link] -= flow[link]
            changed[count] = link
            count += change[link] != 0
        share = best_share(response, changed[:count], moved, change, (own_slope, own_curvature))
        blend_shares(graph, shares, shifted, traffic, new_traffic, share)
        for link in changed[:count]:
            moved[link] += share * change[link]
            rise[link], growth[link] = predict(response, link, moved[link])


@lean_kernel
def _sum_to_one(links: Indices, shares: Floats, reach: Floats) -> None:
    """Lower one node's shares, each in proportion to its reach, until those left sum to one."""
    total, closing = 0.0, True
    while closing:
        total, whole_reach, closing = 0.0, 0.0, False
        for link in links:
            total, whole_reach = total + shares[link], whole_reach + reach[link]
        for link in links:
            if reach[link] > 0:
                shares[link] -= (total - 1) * (reach[link] / whole_reach)
                if shares[link] <= 0:
                    shares[link], reach[link], closing = 0.0, 0.0, True
