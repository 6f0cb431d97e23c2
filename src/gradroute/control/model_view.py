"""What the delay model says of the tables in force, period by period."""

from typing import NamedTuple

import numpy as np

from gradroute.control.conditions import Conditions
from gradroute.model.arrays import Floats, Indices, lean_kernel


class Modelled(NamedTuple):
    """The tables as packets meet them, their link flows and mean delay, and the period's churn."""

    tables: Floats | None = None
    flow: Floats | None = None
    delay: float = np.nan
    churn: float = np.nan


class ModelView:
    """Follows a run's tables from the first `routing`, and models them again when they change."""

    def __init__(self, routing: Floats) -> None:
        self._routing = routing
        self._conditions: Conditions | None = None
        self._unchanged = Modelled()

    def of(self, conditions: Conditions, routing: Floats, reconverging: bool) -> Modelled:
        """While tables are `reconverging` they may still send traffic to links that are down."""
        if routing is self._routing and conditions is self._conditions:
            return self._unchanged
        tables = routing * conditions.state.up if reconverging else routing
        flows = conditions.flows(tables)
        delay = float(conditions.mean_delay(flows))
        delivered = flows.node_traffic.trace() if reconverging else np.inf
        if delivered < conditions.routable_rates.sum() * (1 - 1e-6):
            delay = np.nan  # traffic is being lost, which is no overload
        tail = conditions.state.network.tail
        moved = _moved(tail, flows.node_traffic, self._routing, routing)
        total = flows.total.sum() or np.nan  # with no traffic, churn is undefined
        self._routing, self._conditions = routing, conditions
        self._unchanged = Modelled(tables, flows.total, delay, float(0 / total))
        return self._unchanged._replace(churn=float(moved / total))


@lean_kernel
def _moved(tail: Indices, node_traffic: Floats, before: Floats, after: Floats) -> float:
    """Packets a second that leave a node on another link than they would have before."""
    moved = 0.0
    for destination in range(len(after)):
        for link in range(len(tail)):
            gained = max(after[destination, link] - before[destination, link], 0.0)
            moved += node_traffic[destination, tail[link]] * gained
    return moved
