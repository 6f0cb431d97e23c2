"""The control plane: SimPy runs updates and events, and an engine fills the time between them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices
from gradroute._util.errors import InputError
from gradroute._util.notes import Note
from gradroute._util.units import show_time
from gradroute.control.controller import Controller
from gradroute.control.policy import RunOracle, build_policy
from gradroute.engines.clock import Clock, Process, wait_until
from gradroute.engines.compiled.engine import CompiledEngine
from gradroute.engines.fluid import FluidEngine
from gradroute.engines.packet import PacketEngine
from gradroute.engines.reference import ReferenceEngine
from gradroute.engines.stats import totals
from gradroute.estimators.base import Estimate
from gradroute.measurement.monitor import Monitor
from gradroute.policies.base import Measurement
from gradroute.policies.registry import policy_name
from gradroute.scenario.conditions import Conditions
from gradroute.scenario.events import Event
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.settings import EventSettings
from gradroute.scenario.validation import Origin, validated

TOTALS = ("generated", "delivered", "dropped", "in_flight")
_NO_PACKETS = totals.Tally(0, 0)


@dataclass(frozen=True, eq=False)
class Update:
    """One period, as it stood at its end, before the policy acted on it.

    Delays are mean delays from end to end, in seconds, and NaN where undefined. Copy an array
    before writing to it: the run may still be using it.

    Attributes:
        number: Counted from 1.
        time: Seconds since the start.
        optimal_delay: The least that the delay model allows.
        model_delay: The model's, under the tables in force; infinite over capacity.
        measured_delay: Of the packets delivered in the period.
        churn: The share of traffic whose next hop differs from the period before.
        measured: What the policy is given.
        estimates: Each estimator's own answer by label, the steering one first.
        model_flow: Packets a second on each link by the model; None under a per-packet policy.
        routing: The tables in force, as [destination, link]; None likewise.
    """

    number: int
    time: float
    optimal_delay: float
    model_delay: float
    measured_delay: float
    churn: float
    measured: Measurement = field(repr=False)
    estimates: dict[str, Estimate] = field(repr=False)
    model_flow: Floats | None = field(repr=False)
    routing: Floats | None = field(default=None, repr=False)

    @property
    def gap(self) -> float:
        """Model delay over optimal delay, less one."""
        return self.model_delay / self.optimal_delay - 1


class ControlLoop:
    def __init__(self, scenario: Scenario, *, judged: bool = True) -> None:
        """Unless the run is `judged`, no optimum is solved for and no overload is refused."""
        self.scenario, run = scenario, scenario.settings.run
        self.env = Clock()
        self.notes: list[Note] = []
        self.applied: list[tuple[float, str]] = []
        self.conditions = conditions = Conditions.initial(scenario)
        self._judged, self._overloads = judged, 0
        if judged:
            conditions.require_feasible()
        self._note_overload()
        self.assumptions: list[Note] = []
        oracle = RunOracle(scenario, lambda: self.conditions, self.notes)
        self.policy = policy = build_policy(
            scenario, oracle, self.notes, self.assumptions, lambda: self.env.now
        )
        self.per_packet = policy.live_routing(conditions.state) is not None
        self.engine: PacketEngine | None = None
        if run.engine == "fluid":
            if self.per_packet:
                raise InputError(
                    f"{policy_name(scenario.settings.routing.policy)} reacts to live queues, "
                    "which the fluid engine lacks"
                )
            self._fluid = FluidEngine(scenario)
        else:
            if run.noise:
                self.notes.append(Note("run.noise has an effect only on the fluid engine."))
            self.monitor = Monitor(scenario, conditions.state, not self.per_packet)
            self.engine = (CompiledEngine if run.engine == "packet" else ReferenceEngine)(
                scenario,
                conditions.state,
                self.monitor.observe,
                count_found=self.per_packet or self.monitor.uses_found,
                follow=self.monitor.follow,
                built_in_readers=self.monitor.built_in,
            )
            self.engine.set_rates(conditions.rates)
        self.controller = Controller(
            self.env, scenario, policy, conditions.state, self.engine, self._show_monitor
        )
        self._model, self._delivered, self._number = ModelView(self.controller.routing), 0, 0
        self.env.process(self._play_events())

    def step(self) -> Update:
        """Run to the end of the next period, measure it, and let the policy update."""
        update = self.measure()
        self.controller.report(update.measured)
        return update

    def measure(self) -> Update:
        """Run to the end of the next period, and measure it.

        An update comes before any event at the same instant. Raises BacklogExceeded.
        """
        end = (self._number + 1) * self.scenario.period
        while (due := self.env.peek()) < end * (1 - 1e-12):
            if self.engine is not None:
                self.engine.advance(due)
            self.env.step()
        if self.engine is not None:
            self.engine.advance(end)
        self._move_clock(end, due)
        self._number += 1
        return self._close_period(end)

    def _move_clock(self, end: float, due: float) -> None:
        """To the period's end, or just short of it so that rounding cannot run what is due then."""
        self.env.skip_to(end if due > end * (1 + 1e-12) else min(end, due) * (1 - 1e-15))

    def close(self) -> None:
        """Free the run's memory now, since its parts refer to each other in cycles."""
        vars(self).clear()

    def totals(self) -> tuple[int, int, int, int]:
        """Packets generated, delivered, dropped and in flight."""
        if (engine := self.engine) is None:
            return 0, 0, 0, 0
        engine.flush()
        counts = engine.tally.counts.tolist()
        dropped = sum(counts[totals.BUFFER :])
        return counts[totals.GENERATED], engine.tally.delivered, dropped, engine.in_flight

    def counts(self) -> dict[str, Any]:
        sums, counted = self.totals(), self.engine.tally if self.engine else _NO_PACKETS
        return {
            **dict(zip(TOTALS, sums, strict=True)),
            "packet_hops": int(counted.counts[totals.HOPS]),
            "revisited": int(counted.counts[totals.REVISITED]),
            "dropped_by_cause": counted.dropped_by_cause,
        }

    def _close_period(self, now: float) -> Update:
        conditions, controller, engine = self.conditions, self.controller, self.engine
        if self.per_packet:
            model = Modelled()
        else:
            model = self._model.of(conditions, controller.routing, controller.reconverging)
        model_flow, measured_delay = None if model.flow is None else model.flow.copy(), np.nan
        if engine is None:
            assert model_flow is not None
            measured, estimates = self._fluid.measure(conditions, model_flow)
        else:
            engine.flush()
            measured, estimates = self.monitor.measure(conditions, model_flow, engine.tally, now)
            delivered = engine.tally.delivered - self._delivered
            self._delivered += delivered
            measured_delay = engine.tally.take_delay_sum() / delivered if delivered else np.nan
        optimal = conditions.optimal_delay if self._judged else np.nan
        figures = (optimal, model.delay, measured_delay, model.churn)
        return Update(self._number, now, *figures, measured, estimates, model_flow, model.tables)

    def _play_events(self) -> Process:
        for event in self.scenario.events:
            yield from wait_until(self.env, event.at)
            self._apply(event)

    def apply(self, keys: dict[str, Any]) -> None:
        settings = validated(EventSettings, {**keys, "at": self.env.now}, Origin())
        first, *later = self.scenario.resolve_event(settings, self.notes)
        if later:
            raise InputError("a folder of matrices belongs in the scenario; apply one at a time")
        self._apply(first)

    def _apply(self, event: Event) -> None:
        before, self.conditions = self.conditions, self.conditions.after(event)
        state = self.conditions.state
        self.applied.append((float(self.env.now), event.label))
        if self.engine is not None and state is before.state:
            self.engine.set_rates(self.conditions.rates)
        elif self.engine is not None:
            self.engine.set_state(state)
            self._show_monitor(self.controller.routing)
        if state is not before.state or self.controller.follows_demand:
            self.controller.repair(state)
        self._note_overload()

    def _show_monitor(self, routing: Floats) -> None:
        if self.engine is not None:
            self.engine.flush()
            self.monitor.use(self.conditions.state, routing, self.engine.now)

    def _note_overload(self) -> None:
        if self._judged and (error := self.conditions.overload) and self._overloads < 10:
            self._overloads += 1
            cause = str(error).partition(" Lower")[0]
            self.notes.append(Note(f"At {show_time(self.env.now)} there is no optimum: {cause}"))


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
