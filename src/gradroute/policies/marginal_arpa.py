"""Segall's ARPA-like routing on marginal delays (Bello 1.25)."""

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.model import paths
from gradroute.model.routing import Flows, tables_from_flows
from gradroute.policies.descent.base import Descent, Position
from gradroute.policies.descent.response import Response, best_share, predicted_change
from gradroute.policies.descent.stochastic import Outlook

_OVERSHOOT = 1.5  # on a parabola, delay still falls at anything under twice the best share
_SMALL_SHARE = 1e-3  # a trial move, short enough for delay to be a parabola along it


class MarginalArpa(Descent):
    """Moves a share of all traffic to the paths of least marginal delay, which is flow deviation.

        flows ← (1 − share) · flows + share · (the flows on paths of least Σ (D′ + propagation))

    Args:
        damping: Fixes the share; 1 is Segall's rule as proposed, and oscillates. By default the
            share follows the predicted delay, by a rule of our own.
        gain: As for `Descent`.
    """

    distributed = True

    def __init__(self, damping: float | None = None, gain: float | None = None) -> None:
        super().__init__(gain, fixed_step=damping is not None)
        self._damping = damping

    def move(self, position: Position) -> Floats:
        graph, present = position.graph, position.flows
        shortest = paths.shortest_tables(graph, position.response.length)
        target = Flows(graph, shortest, position.rates)
        share = self._damping or _share(position.response, target.total - present.total)
        # Mixed as flows, because mixing two loop-free tables can make a loop.
        mixed = (1 - share) * present.by_destination + share * target.by_destination
        return tables_from_flows(graph, mixed, shortest)

    def short_move(self, outlook: Outlook) -> Floats:
        graph, routing, cheapest = outlook.graph, outlook.routing, outlook.cheapest()
        share = self._damping or _short_share(outlook, cheapest - routing)
        # Both keep to the usable links, so here the tables themselves may be mixed.
        return tables_from_flows(graph, (1 - share) * routing + share * cheapest, routing)


def _short_share(outlook: Outlook, change: Floats) -> float:
    """The minimum of the parabola through a small share, shortened if the poles say so."""
    promised, kept = outlook.judge(outlook.routing + _SMALL_SHARE * change)
    if promised <= max(kept, 0.0):
        return 0.0
    share = min(_SMALL_SHARE * promised / (2 * (promised - kept)), 1.0)
    while share > _SMALL_SHARE and outlook.judge(outlook.routing + share * change)[1] <= 0:
        share /= 2
    return share


def _share(response: Response, change: Floats) -> float:
    """Past the best share if delay still falls, since best shares alone zigzag ever more slowly."""
    changed = np.flatnonzero(change).astype(np.uint32)
    best = best_share(response, changed, np.zeros_like(change), change, (0.0, 0.0))
    longer = min(_OVERSHOOT * best, 1.0)
    return longer if predicted_change(response, longer * change) < 0 else best
