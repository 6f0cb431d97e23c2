"""What the gradient policies share: counted demand, a gain, and a step of the right size."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gradroute.model.arrays import Floats
from gradroute.model.network import Graph
from gradroute.model.routing import Flows
from gradroute.model.state import NetworkState
from gradroute.policies.base import Measurement, Policy
from gradroute.policies.demand import DemandTracker
from gradroute.policies.gain import Gain
from gradroute.policies.response import Response, ResponseModel, fill_growth, predicted_change


@dataclass(frozen=True, eq=False)
class Position:
    """Where a step starts from."""

    graph: Graph
    routing: Floats
    rates: Floats
    flows: Flows
    response: Response
    growth: Floats


Move = tuple[Floats, Floats]
"""New tables (or flows by destination), and the change that they make to each link's flow."""


class Descent(Policy):
    """A policy that steps downhill. `gain`, if given, stays constant instead of adapting."""

    # A first-order step is held back by the fullest link, so it leaves little noise and can decay
    # slowly. Overshooting that link's best point by half breaks steepest descent's zigzag.
    greatest_gain: ClassVar[float] = 1.5
    updates_to_halve_gain: ClassVar[float] = 60.0
    pole_order: ClassVar[int] = 2

    def __init__(self, gain: float | None = None) -> None:
        self._fixed_gain = gain
        self.lag = 0.0
        """Periods by which measurements arrive late; each error is corrected that often again."""
        self._gain = Gain(self.greatest_gain, self.updates_to_halve_gain)
        self._demand = DemandTracker()
        self._model: ResponseModel | None = None

    @property
    def gain(self) -> float:
        return self._fixed_gain or self._gain.value / (1 + self.lag)

    @abstractmethod
    def move(self, position: Position) -> Move:
        """One step from `position`."""

    def link_delay(self, measured: Measurement) -> Floats:
        return measured.marginal_delay

    def repair(self, routing: Floats, state: NetworkState) -> Floats:
        self._gain.reopen()
        return super().repair(routing, state)

    def update(self, routing: Floats, measured: Measurement) -> Floats:
        state, delay = measured.state, self.link_delay(measured)
        if self._demand.observe(measured.offered, measured.period):
            self._gain.reopen()
        rates = self._demand.rates(state)
        flows = Flows(state.network.graph, routing, rates)
        self._model = self._model or ResponseModel(len(delay), self.pole_order)
        response = self._model.respond(measured, delay, flows.total, self.gain)
        growth = np.empty(len(delay))
        fill_growth(response, growth)
        tables, change = self.move(
            Position(state.network.graph, routing, rates, flows, response, growth)
        )
        if (measured.standard_error != 0).any():  # exact gradients have no noise to average
            self._gain.follow(change * np.sqrt(growth))
        return tables


class StepSearch:
    """Finds the step size with the least predicted delay, starting from the last one."""

    _FACTOR = 2.0
    _MOST_TRIES = 40

    def __init__(self) -> None:
        self._step: float | None = None

    def best(self, position: Position, propose: Callable[[float], Move]) -> Move | None:
        """The best of the proposals, or None if none is expected to help."""

        def attempt(step: float) -> tuple[float, float, Move]:
            move = propose(step)
            return predicted_change(position.response, move[1]), step, move

        best = attempt(self._step or 1 / position.growth.max())
        for factor in (self._FACTOR, 1 / self._FACTOR):
            start = best[1]
            for _ in range(self._MOST_TRIES):
                if best[0] > 0 and factor > 1:
                    break
                tried = attempt(best[1] * factor)
                if best[0] <= 0 and tried[0] >= best[0] * 1.01:
                    break
                best = tried
            if best[1] != start:
                break
        if best[0] >= 0:
            self._step = None
            return None
        self._step = best[1]
        return best[2]
