"""Gallager's step scaled by curvature (after Bertsekas, Gafni and Gallager, 1984)."""

import numpy as np

from gradroute.model.arrays import Floats, Integers, kernel
from gradroute.model.network import Graph
from gradroute.model.routing import empty_used, push_traffic, sort_downstream_first
from gradroute.policies.base import Measurement
from gradroute.policies.briefing import Briefing
from gradroute.policies.descent.base import Descent, Position
from gradroute.policies.descent.blocking import (
    blend_shares,
    empty_labels,
    label_nodes,
    shift_shares,
)
from gradroute.policies.descent.newton import newton_round
from gradroute.policies.descent.response import Response, best_share, predict
from gradroute.policies.descent.short_steps import Outlook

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
                briefing.warn(
                    f"rounds = {self._rounds} was reduced to 1: with control.loss or "
                    "control.asynchronous, old and new table entries are in force together, "
                    "and they are loop-free only if one round separates them."
                )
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
