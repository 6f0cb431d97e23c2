"""What the gradient policies share: counted demand, and link delays with the noise averaged out."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.model.costs import KNEE, ExtendedCost, QueueCost, total_delay
from gradroute.model.network import Graph
from gradroute.model.routing import Flows
from gradroute.model.state import NetworkState
from gradroute.policies.base import Briefing, Measurement, Policy
from gradroute.policies.descent.averaging import Gain, LinkTracker
from gradroute.policies.descent.demand import DemandTracker
from gradroute.policies.descent.response import Response, growth_of, knees, pole
from gradroute.policies.descent.stochastic import Outlook, ShortSteps

_SOME_GAIN = 0.005
_CLEAR_GAIN = 0.25  # the best tables for bursts are up to a fifth above the formula's optimum


@dataclass(frozen=True, eq=False)
class Position:
    """Where a step starts from."""

    graph: Graph
    routing: Floats
    rates: Floats
    flows: Flows
    response: Response
    growth: Floats

    @classmethod
    def of(
        cls, state: NetworkState, routing: Floats, rates: Floats, flows: Flows, response: Response
    ) -> "Position":
        return cls(state.network.graph, routing, rates, flows, response, growth_of(response))


class Descent(Policy):
    """A policy that steps downhill, by a step no longer than its evidence.

    While traffic is like Poisson's, it takes whole steps on link delays averaged over recent
    periods. On bursts or path probes it takes `ShortSteps`. With a `gain`, which is a constant
    factor on each step, it acts on each period alone. With `fixed_step` it does so too, and takes
    the estimates just as they come.
    """

    pole_order: ClassVar[int] = 2
    uses_paths: ClassVar[bool] = True
    steady_gain: ClassVar[float | None] = 3.0
    """For short steps on traffic with no bursts; chosen by trial."""

    def __init__(self, gain: float | None = None, *, fixed_step: bool = False) -> None:
        self._fixed_gain, self._fixed_step = gain, fixed_step
        self._lag, self.prices_loss = 0.0, False
        self._least_gain: float | None = _SOME_GAIN
        self._gain, self._short_steps = Gain(), ShortSteps()
        self._demand = DemandTracker()
        self._links: LinkTracker | None = None

    def take_briefing(self, briefing: Briefing) -> None:
        # While a measurement is on its way, the error that it shows is corrected again and again.
        self._lag = briefing.message_delay / briefing.period
        self.prices_loss = briefing.loss_penalty is not None

    @abstractmethod
    def move(self, position: Position) -> Floats:
        """The tables after one whole step from `position`."""

    @abstractmethod
    def short_move(self, outlook: Outlook) -> Floats:
        """The tables after one short step."""

    def link_delay(self, measured: Measurement) -> Floats:
        return measured.marginal_delay

    def repair(self, routing: Floats, state: NetworkState) -> Floats:
        self._reopen()
        return super().repair(routing, state)

    def _reopen(self) -> None:
        self._gain.reopen()
        self._short_steps.reopen()
        self._least_gain = self._least_gain or _CLEAR_GAIN

    def update(self, routing: Floats, measured: Measurement) -> Floats:
        if self._demand.observe(measured.offered, measured.period):
            self._reopen()
        rates = self._demand.rates(measured.state)
        flows = Flows(measured.state.network.graph, routing, rates)
        probed = self.uses_paths and measured.paths is not None
        misleading = self._demand.bursty and _is_noisy(measured) and not self._fixed_step
        step = self._short_step if probed or misleading else self._whole_step
        return step(measured, routing, rates, flows)

    @property
    def _step_factor(self) -> float:
        return self._fixed_gain or 1 / (1 + self._lag)

    def _whole_step(
        self, measured: Measurement, routing: Floats, rates: Floats, flows: Flows
    ) -> Floats:
        """On link delays averaged over recent periods."""
        state, delay = measured.state, self.link_delay(measured)
        self._links = self._links or LinkTracker(len(delay), self.pole_order, self.prices_loss)
        surprise = self._links.observe(measured, delay, flows.total, self._gain.value)
        response = self._links.response(state, self._step_factor)
        if self._fixed_step:
            response = response._replace(length=state.length(delay))
        position = Position.of(state, routing, rates, flows, response)
        if self._fixed_gain is None and _is_noisy(measured):
            self._gain.follow(surprise / np.sqrt(position.growth))
        return self.move(position)

    def _short_step(
        self, measured: Measurement, routing: Floats, rates: Floats, flows: Flows
    ) -> Floats:
        self._links = None  # its averages would be stale if whole steps came back
        self._gain.reopen()
        curve = self._formula(measured.state, flows)
        tables = None if self._fixed_step else self._relief(measured, routing, rates, flows, curve)
        if tables is not None:
            self._short_steps.reopen()
            return tables
        curve = curve._replace(length=measured.state.length(self.link_delay(measured)))
        decays = self._fixed_gain is None
        steady = decays and self._demand.steady and not self._fixed_step
        outlook = self._short_steps.outlook(
            routing, rates, flows, measured, curve, measured.paths if self.uses_paths else None,
            self._step_factor, decays, self.steady_gain if steady else None,
        )  # fmt: skip
        return self.short_move(outlook)

    def _relief(
        self, measured: Measurement, routing: Floats, rates: Floats, flows: Flows, curve: Response
    ) -> Floats | None:
        """A whole step on the formula, where that is evidence enough; otherwise None.

        Short steps would take too long to leave an overload or a poor start. Whole ones begin
        there, or after a change if they gain much, and go on for as long as they gain a little.
        """
        state, least_gain, self._least_gain = measured.state, self._least_gain, None
        if (measured.saturated & (curve.load >= KNEE)).any():
            least_gain = 0.0
        if least_gain is None:
            return None
        slowed = curve._replace(height=curve.height * (1 + self._lag))
        tables = self.move(Position.of(state, routing, rates, flows, slowed))
        cost = ExtendedCost(QueueCost(state.network, state.packet_size))
        before, after = (
            total_delay(cost, state.network.delay, each.total)
            for each in (flows, Flows(state.network.graph, tables, rates))
        )
        if after >= (1 - least_gain) * before:
            return None
        self._least_gain = _SOME_GAIN
        return tables

    def _formula(self, state: NetworkState, flows: Flows) -> Response:
        """M/M/1 links at the counted demand."""
        load, knee = flows.total / state.packet_capacity, knees(state, self.prices_loss)
        length = state.length(state.service_time * pole(load, knee, self.pole_order))
        return Response(
            length, state.service_time, load, 1 / state.packet_capacity, knee, self.pole_order
        )


def _is_noisy(measured: Measurement) -> bool:
    return bool((measured.standard_error != 0).any())
