"""The driver that steps the control loop for runs, failure studies and learning agents."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gradroute._util.units import show_time
from gradroute.control.loop import ControlLoop, Update
from gradroute.engines.protocol import PACKETS_PER_CONNECTION, BacklogExceeded, TooManyConnections
from gradroute.plugins.choices import labelled
from gradroute.results.types import RunResult
from gradroute.scenario.scenario import Scenario
from gradroute.simulation.advice import advise
from gradroute.simulation.recorder import RunRecorder
from gradroute.simulation.summary import run_result


class Driver:
    """Runs a control `loop` for a number of routing `updates`, or until too many packets queue.

    `record` is called with each period's `Update`, once the policy has acted on it. If
    `measure_after` is given, the engine starts to keep percentiles and statistics by pair and by
    flow after that many periods.

    Attributes:
        periods: How many periods have been recorded.
        stopped: Why the run ended early, or None.
    """

    def __init__(
        self,
        loop: ControlLoop,
        record: Callable[[Update], None],
        updates: int,
        measure_after: int | None = None,
    ) -> None:
        self.loop, self.periods = loop, 0
        self.stopped: str | None = None
        self._record, self._updates, self._measure_after = record, updates, measure_after

    @property
    def finished(self) -> bool:
        """Whether the last update has been made, or a list of flows has completed."""
        tcp = self.loop.engine.tcp
        return self.periods == self._updates or (tcp is not None and tcp.list_finished)

    def measure(self) -> Update | None:
        """Simulate the next period. Returns None once the run is over."""
        if self.stopped or self.finished:
            return None
        if self.periods == self._measure_after:
            self.loop.engine.start_measuring()
        try:
            return self.loop.measure()
        except BacklogExceeded as error:
            limit = self.loop.scenario.settings.run.backlog_limit
            excess = f"its backlog passed {limit:,} packets"
            if isinstance(error, TooManyConnections):
                excess = f"over {limit // PACKETS_PER_CONNECTION:,} TCP connections were open"
            self.stopped = (
                f"Stopped at {show_time(self.loop.engine.now)}, after {self.periods} updates: "
                f"the network is overloaded, and {excess} "
                "[run.backlog_limit]. The results so far are kept."
            )
            return None

    def act(self, update: Update) -> None:
        """Let the policy respond to the period that `measure` returned, and record it."""
        self.loop.controller.report(update.measured)
        self._record(update)
        self.periods += 1

    def step(self) -> Update | None:
        """Simulate the next period, and let the policy respond to it."""
        if (update := self.measure()) is not None:
            self.act(update)
        return update

    def run_to_end(self, on_update: Callable[[int], None] = lambda periods: None) -> None:
        """Step until the run is over, and call `on_update` with the count after each step."""
        while self.step() is not None:
            on_update(self.periods)


class Run(Driver):
    """A driver that records a full `RunResult`. It takes the arguments of `gradroute.run`.

    Attributes:
        scenario: The scenario, with the choices made here.
        advice: The warnings that can be given before the run starts.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: Any = None,
        estimator: Any = None,
        engine: str | None = None,
        seed: int | None = None,
        label: str | None = None,
    ) -> None:
        if label is not None:
            policy = labelled(label, scenario.settings.routing.policy if policy is None else policy)
        self.scenario = scenario.choosing(policy, estimator, engine, seed)
        loop = ControlLoop(self.scenario)
        self._recorder = RunRecorder(loop)
        super().__init__(loop, self._recorder.add, self.scenario.updates, self._recorder.tail_start)
        self.advice = advise(self.scenario, loop.conditions)
        if not (loop.engine.has_packets or loop.policy.adapts):  # utilisation is what is wanted
            self.advice = [note for note in self.advice if note.code != "negligible-queueing"]

    def result(self) -> RunResult:
        """The result so far. The run can continue afterwards."""
        self.loop.engine.collect()
        result = run_result(self.loop, self._recorder, self.stopped, self.advice)
        return result if result.routing is None else replace(result, routing=result.routing.copy())

    def finish(self, on_update: Callable[[int], None] = lambda periods: None) -> RunResult:
        """Run to the end and return the result. This frees the run, which cannot be used again."""
        self.run_to_end(on_update)
        self.loop.engine.release()
        result = run_result(self.loop, self._recorder, self.stopped, self.advice)
        self.loop.close()
        del self._recorder, self._record
        return result
