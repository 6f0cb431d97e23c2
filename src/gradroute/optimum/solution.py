"""The problem that a solver is given, and the routing and lower bound that it returns."""

from dataclasses import dataclass, field

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError
from gradroute.model.costs import LinkCost, total_delay
from gradroute.model.state import NetworkState


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solver's minimum-delay routing, with a lower bound that shows how near optimal it is.

    Attributes:
        delay: The mean delay of a packet under the model, in seconds.
        lower_bound: A proven lower bound on the mean delay of any routing.
        total_cost: Σ (D + λ · propagation) over the links: the mean number of packets under way.
        flow: Packets a second on each link.
        utilization: Each link's flow over its capacity.
        routing: The routing tables, as [destination, link].
        iterations: The number of iterations that the solver made.
    """

    delay: float
    lower_bound: float
    total_cost: float
    flow: Floats = field(repr=False)
    utilization: Floats = field(repr=False)
    routing: Floats = field(repr=False)
    iterations: int

    @property
    def certified_gap(self) -> float:
        """The most by which `delay` can exceed the true optimum, as a fraction of it."""
        return self.delay / self.lower_bound - 1 if self.lower_bound > 0 else np.inf

    @property
    def max_utilization(self) -> float:
        """The maximum link utilisation (MLU)."""
        return float(self.utilization.max())


@dataclass(frozen=True, eq=False)
class Problem:
    """A minimum-cost routing problem: a network, its packet rates and its link costs.

    `rates` is [destination, source], and every pair with demand has a path.
    """

    state: NetworkState
    rates: Floats
    cost: LinkCost

    def objective(self, flow: Floats) -> float:
        """The total cost Σ (D + flow · propagation), for link flows in packets per second."""
        return total_delay(self.cost, self.state.network.delay, flow)

    def length(self, flow: Floats) -> Floats:
        """Each link's D′ plus propagation at that flow; infinite if it is down."""
        slope = np.asarray(self.cost.slope(flow), dtype=float)
        if slope.shape != flow.shape or not (np.isfinite(slope) & (slope >= 0)).all():
            raise InputError(
                f"{type(self.cost).__name__}.slope must give a finite, non-negative number "
                "for each link"
            )
        return self.state.length(slope)

    def solution(self, flow: Floats, routing: Floats, bound: float, iterations: int) -> Optimum:
        """Build the `Optimum`. `bound` is a lower bound on the objective, or NaN if none."""
        value, rate = self.objective(flow), float(self.rates.sum())
        utilization = flow / self.state.packet_capacity
        return Optimum(
            value / rate, min(bound, value) / rate, value, flow, utilization, routing, iterations
        )


def positive(length: Floats) -> Floats:
    """Raise any zero length slightly, because shortest paths need positive lengths."""
    return np.maximum(length, 1e-12 * length[np.isfinite(length)].max() + 1e-100)
