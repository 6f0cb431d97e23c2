"""Segall's ARPA-like routing on marginal delays (Bello 1.25)."""

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.model import paths
from gradroute.model.routing import Flows, tables_from_flows
from gradroute.policies.descent.base import Descent, Iterate
from gradroute.policies.descent.length_model import LengthModel, best_share, predicted_change
from gradroute.policies.descent.stochastic import Subproblem

_OVERSHOOT = 1.5  # on a parabola, delay still falls at anything under twice the best share
_SMALL_SHARE = 1e-3  # a trial move, short enough for delay to be a parabola along it


class MarginalArpa(Descent):
    """Flow deviation: moves a fraction of all traffic to the paths of least marginal delay.

        flows ← (1 − share) · flows + share · (the flows on paths of least Σ (D′ + propagation))

    Args:
        damping: Fixes `share`. At 1 this is Segall's rule as proposed, which oscillates. By default
            a line search on the predicted delay chooses it.
        gain: As for `Descent`.
    """

    distributed = True

    def __init__(self, damping: float | None = None, gain: float | None = None) -> None:
        super().__init__(gain, fixed_step=damping is not None)
        self._damping = damping

    def full_step(self, iterate: Iterate) -> Floats:
        graph, present = iterate.graph, iterate.flows
        shortest = paths.shortest_tables(graph, iterate.model.length)
        target = Flows(graph, shortest, iterate.rates)
        share = self._damping or _share(iterate.model, target.total - present.total)
        # Mixed as flows, because mixing two loop-free tables can make a loop.
        mixed = (1 - share) * present.by_destination + share * target.by_destination
        return tables_from_flows(graph, mixed, shortest)

    def stochastic_step(self, subproblem: Subproblem) -> Floats:
        graph, routing, cheapest = subproblem.graph, subproblem.routing, subproblem.cheapest()
        share = self._damping or _stochastic_share(subproblem, cheapest - routing)
        # Both keep to the usable links, so here the tables themselves may be mixed.
        return tables_from_flows(graph, (1 - share) * routing + share * cheapest, routing)


def _stochastic_share(subproblem: Subproblem, change: Floats) -> float:
    """Choose the fraction of the routing `change` to apply in a stochastic step.

    A small trial move fits a parabola to the predicted delay. The fraction starts at the parabola's
    minimum, and is halved until the predicted delay falls.
    """
    linear_gain, net_gain = subproblem.predicted_gain(subproblem.routing + _SMALL_SHARE * change)
    if linear_gain <= max(net_gain, 0.0):
        return 0.0
    share = min(_SMALL_SHARE * linear_gain / (2 * (linear_gain - net_gain)), 1.0)
    while (
        share > _SMALL_SHARE
        and subproblem.predicted_gain(subproblem.routing + share * change)[1] <= 0
    ):
        share /= 2
    return share


def _share(model: LengthModel, change: Floats) -> float:
    """Choose the fraction of the flow `change` to apply, by a line search on predicted delay.

    Exact line searches zigzag, so it goes past the minimum if that still lowers the delay.
    """
    changed = np.flatnonzero(change).astype(np.uint32)
    best = best_share(model, changed, np.zeros_like(change), change, (0.0, 0.0))
    longer = min(_OVERSHOOT * best, 1.0)
    return longer if predicted_change(model, longer * change) < 0 else best
