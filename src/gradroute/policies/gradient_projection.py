"""Schwartz and Cheung's gradient projection (Bello 1.9 to 1.14)."""

import numpy as np

from gradroute.model import paths
from gradroute.model.arrays import Floats, kernel
from gradroute.model.flow_tables import tables_from_flows
from gradroute.model.network import Graph
from gradroute.model.routing import Flows
from gradroute.policies.descent import Descent, Move, Position, StepSearch

_AT_ONCE = 64  # destinations in one call, which Ctrl-C cannot interrupt
_MOST_PASSES = 60
_BALANCED = 1e-3  # of the largest change of flow


class GradientProjection(Descent):
    """Steps each destination's flows against the gradient and projects them onto valid flows.

    Projecting onto the whole polytope, not only the conservation equations, is what lets it leave
    a start at which most flows are zero. `step` fixes h, in the units of Gallager's η.
    """

    def __init__(self, step: float | None = None, gain: float | None = None) -> None:
        super().__init__(gain)
        self._step = step
        self._search = StepSearch()

    def move(self, position: Position) -> Move:
        graph, length = position.graph, position.response.length
        distance = paths.distances(graph, length)
        shortest = paths.shortest_tables(graph, length, distance=distance)

        def propose(step: float) -> Move:
            projected = np.empty_like(position.routing)
            for first in range(0, len(distance), _AT_ONCE):
                flows = position.flows.by_destination
                _project(graph, flows, length, distance, step, first, projected)
            tables = tables_from_flows(graph, projected, shortest)
            return tables, Flows(graph, tables, position.rates).total - position.flows.total

        if self._step is not None:
            return propose(self._step)
        return self._search.best(position, propose) or (position.routing, np.zeros(len(length)))


@kernel
def _project(
    graph: Graph,
    flows: Floats,
    length: Floats,
    distance: Floats,
    step: float,
    first: int,
    projected: Floats,
) -> None:
    """The valid flows nearest to flows − step · length, by coordinate ascent on node prices.

    Prices start at the shortest distances, which is the exact answer at the optimum.
    """
    nodes, links = flows.shape
    level = np.empty(links)  # a link's flow is its level, where that is positive
    for destination in range(first, min(first + _AT_ONCE, nodes)):
        flow, reach = flows[destination], distance[destination]
        largest = 0.0
        for link in range(links):
            tail, head = graph.tail[link], graph.head[link]
            level[link] = -np.inf
            if tail != destination and length[link] + reach[head] < np.inf:
                level[link] = flow[link] - step * (length[link] + reach[head] - reach[tail])
            largest = max(largest, flow[link] - max(level[link], 0.0))
        for _ in range(_MOST_PASSES):
            worst = 0.0
            for node in range(nodes):
                if node == destination or reach[node] == np.inf:
                    continue
                leaving = range(graph.out_start[node], graph.out_start[node + 1])
                entering = range(graph.in_start[node], graph.in_start[node + 1])
                surplus, open_links = 0.0, 0
                for slot in entering:
                    link = graph.in_links[slot]
                    surplus += max(level[link], 0.0) - flow[link]
                for slot in leaving:
                    link = graph.out_links[slot]
                    surplus -= max(level[link], 0.0) - flow[link]
                # Counting every link that could open keeps the step from overshooting.
                reach_of_step, nearest = abs(surplus), -np.inf
                for slot in entering:
                    open_links += level[graph.in_links[slot]] > (
                        0 if surplus > 0 else -reach_of_step
                    )
                for slot in leaving:
                    open_links += level[graph.out_links[slot]] > (
                        -reach_of_step if surplus > 0 else 0
                    )
                    nearest = max(nearest, level[graph.out_links[slot]])
                rise = surplus / open_links if open_links else (-nearest if surplus > 0 else 0.0)
                for slot in entering:
                    level[graph.in_links[slot]] -= rise
                for slot in leaving:
                    level[graph.out_links[slot]] += rise
                worst = max(worst, abs(surplus))
            if worst <= _BALANCED * largest:
                break
        for link in range(links):
            projected[destination, link] = max(level[link], 0.0)
