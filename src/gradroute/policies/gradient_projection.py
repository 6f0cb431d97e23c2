"""Schwartz and Cheung's gradient projection (Bello 1.9 to 1.14)."""

from collections.abc import Callable

import numpy as np

from gradroute.model import paths
from gradroute.model.arrays import Floats
from gradroute.model.flow_tables import tables_from_flows
from gradroute.model.routing import Flows
from gradroute.policies.descent.base import Position
from gradroute.policies.descent.projection import excess_lengths, project
from gradroute.policies.descent.short_steps import Outlook
from gradroute.policies.descent.step_search import Proposer, SteppedDescent


class GradientProjection(SteppedDescent):
    """Steps each destination's flows against the gradient and projects them onto valid flows.

        flows ← P(flows − h · length)

    A link's length is D′ plus propagation. In Bello 1.11 P projects onto the conservation equations
    alone, and h is cut short where a flow reaches zero, so it could not leave a start at which most
    flows are zero. Here P gives the nearest flows that are conserved and also non-negative. Each
    length is replaced by its excess over a shortest path, which leaves that projection the same.

    Args:
        step: Fixes h, in the units of Gallager's η. By default h follows the predicted delay.
        gain: As for `Descent`.
    """

    def proposer(self, position: Position) -> Proposer:
        graph, length = position.graph, position.response.length
        distance = paths.distances(graph, length)
        shortest = paths.shortest_tables(graph, length, distance=distance)
        excess = excess_lengths(graph, length, distance)

        def propose(step: float) -> tuple[Floats, Floats]:
            projected = project(graph, position.flows.by_destination, excess, step)
            tables = tables_from_flows(graph, projected, shortest)
            return tables, Flows(graph, tables, position.rates).total

        return propose

    def short_proposer(self, outlook: Outlook) -> Callable[[float], Floats]:
        graph, excess = outlook.graph, np.where(outlook.usable, outlook.excess, np.inf)

        def propose(step: float) -> Floats:
            projected = project(graph, outlook.flows.by_destination, excess, step)
            return tables_from_flows(graph, projected, outlook.routing)

        return propose
