"""One run of a scenario, whole or a step at a time."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import Any

import simpy

from gradroute._util.arrays import Floats
from gradroute._util.units import show_time
from gradroute.control.guarded_policy import GuardedPolicy
from gradroute.control.loop import ControlLoop, Update
from gradroute.engines.packet import BacklogExceeded
from gradroute.plugins.choices import labelled
from gradroute.policies.base import Policy
from gradroute.results.types import RunResult
from gradroute.scenario.loading import load_scenario
from gradroute.scenario.scenario import Scenario
from gradroute.simulation.advice import advise
from gradroute.simulation.recorder import Recorder
from gradroute.simulation.summary import Details, run_result

ScenarioLike = Scenario | str | os.PathLike[str]


def as_scenario(scenario: ScenarioLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


class Simulation:
    """A run that can be stepped and inspected. Iterating over it yields each `Update`.

    It takes the arguments of `run`, and raises what that does.

    Attributes:
        scenario: The scenario, with the choices made here.
        warnings: What is known to be doubtful before the run starts.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        policy: Any = None,
        estimator: Any = None,
        engine: str | None = None,
        seed: int | None = None,
        label: str | None = None,
    ) -> None:
        scenario = as_scenario(scenario)
        if label is not None:
            policy = labelled(label, scenario.settings.routing.policy if policy is None else policy)
        self.scenario = scenario.choosing(policy, estimator, engine, seed)
        self._loop = ControlLoop(self.scenario)
        self._recorder = Recorder(self.scenario.updates, self.scenario.traffic)
        self._details = Details(self._loop)
        self._stopped: str | None = None
        self.warnings = [str(note) for note in advise(self.scenario, self._loop.conditions)]

    @property
    def env(self) -> simpy.Environment:
        """The SimPy environment, for processes of your own. Its time is in seconds."""
        return self._loop.env

    @property
    def policy(self) -> Policy:
        """This run's own copy of the policy, to look at what it has learned."""
        policy = self._loop.policy
        return policy.policy if isinstance(policy, GuardedPolicy) else policy

    @property
    def routing(self) -> Floats:
        """A copy of the tables in force, as [destination, link]."""
        return self._loop.controller.routing.copy()

    @property
    def counts(self) -> dict[str, Any]:
        """Counts of packets so far, under the keys of a run's summary.

        They are `generated`, `delivered`, `dropped`, `dropped_by_cause`, `in_flight`, `packet_hops`
        and `revisited`. All are 0 on the fluid engine.
        """
        return self._loop.counts()

    def apply(self, **event: Any) -> None:
        """Make a change now, with the keys of a scenario's event: `apply(fail=["a", "b"])`.

        Raises:
            InputError: The keys do not make an event on this network.
        """
        self._loop.apply(event)

    def step(self) -> Update | None:
        """Run one period and its routing update.

        Returns:
            The period's `Update`; None after the last, or once the backlog has stopped the run.

        Raises:
            InputError: A plug-in failed, or gave tables that are not valid.
        """
        if (update := self._measure()) is not None:
            self._act(update)
        return update

    def _measure(self) -> Update | None:
        if self._stopped or self._recorder.updates == self.scenario.updates:
            return None
        engine = self._loop.engine
        if engine is not None and self._recorder.updates == self._recorder.tail_start:
            engine.start_measuring()
        try:
            update = self._loop.measure()
        except BacklogExceeded:
            assert engine is not None
            limit = self.scenario.settings.run.backlog_limit
            self._stopped = (
                f"Stopped at {show_time(engine.now)}, after {self._recorder.updates} updates: "
                f"the network is overloaded, and its backlog passed {limit:,} packets "
                "[run.backlog_limit]. The results so far are kept."
            )
            return None
        return update

    def _act(self, update: Update) -> None:
        self._recorder.make_way(update)
        self._loop.controller.report(update.measured)
        self._recorder.add(update, self._loop.conditions, self._loop.totals())
        self._details.add(update)

    def __iter__(self) -> Iterator[Update]:
        return iter(self.step, None)

    def result(self) -> RunResult:
        """A `RunResult` of the updates made so far. The simulation can go on afterwards.

        Percentiles and delays by pair are measured only in the last quarter of the scenario's
        updates, and are missing until that begins.
        """
        result = self._result()
        return result if result.routing is None else replace(result, routing=result.routing.copy())

    def _result(self) -> RunResult:
        result = run_result(self._loop, self._recorder, self._stopped, self.warnings)
        noted = len(self._loop.notes)
        result = self._details.added_to(result)  # which calls the policy once more
        result.summary["warnings"] += map(str, self._loop.notes[noted:])
        return result

    def _last_result(self) -> RunResult:
        """It is made in memory that the run has given up, so the simulation is of no more use."""
        if self._loop.engine is not None:
            self._loop.engine.retire()
        result = self._result()
        self._loop.close()
        del self._recorder, self._details
        return result


def run(
    scenario: ScenarioLike,
    *,
    policy: Any = None,
    estimator: Any = None,
    engine: str | None = None,
    seed: int | None = None,
    label: str | None = None,
) -> RunResult:
    """Run a scenario to its end. It writes no files; `save_results` does.

    Args:
        scenario: A `Scenario`, or what `load_scenario` takes.
        policy: A name, a `Policy` class, an instance, a `functools.partial` or a function that
            makes one. The run works on its own copy. Here and in the next three arguments, None
            keeps the scenario's.
        estimator: The same for the `Estimator` that steers.
        engine: "packet"; "simpy" for the same packets, slowly; or "fluid" for the delay model
            with no packets.
        seed: Fixes the offered packets and every other random number.
        label: What the results call the policy.

    Returns:
        A `RunResult`. An overload is no error: `summary["stable"]` is then False, and
        `summary["stopped"]` says if the backlog ended the run early.

    Raises:
        InputError: The scenario or a choice is wrong, or a plug-in failed.
    """
    simulation = Simulation(
        scenario, policy=policy, estimator=estimator, engine=engine, seed=seed, label=label
    )
    return run_to_end(simulation)


def run_to_end(simulation: Simulation, advance: Callable[[int], None] | None = None) -> RunResult:
    """Tell `advance` each update's number. The simulation is used up."""
    # An update kept in a variable would keep its tables alive through the next one.
    for number in map(attrgetter("number"), simulation):
        if advance is not None:
            advance(number)
    return simulation._last_result()
