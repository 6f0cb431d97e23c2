"""Running a policy: asking it for tables, and carrying its messages."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from gradroute._util.arrays import Flags, Floats
from gradroute.engines.clock import Process
from gradroute.engines.packet import PacketEngine
from gradroute.model.routing import Flows
from gradroute.model.state import NetworkState
from gradroute.policies.base import Measurement, Policy
from gradroute.policies.per_packet import DistanceVectors
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.settings import ControlSettings
from gradroute.traffic import randomness

_PHASES = 8


class Controller:
    """Holds the installed tables, and changes them as the policy and the control channel allow."""

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        policy: Policy,
        state: NetworkState,
        engine: PacketEngine | None,
        on_install: Callable[[Floats], None],
    ) -> None:
        self._on_install = on_install
        self._env, self._policy, self._state, self._engine = env, policy, state, engine
        self._period = scenario.period
        self.follows_demand, self._live = policy.follows_demand, policy.live_routing(state)
        self._control = scenario.settings.control if policy.distributed else ControlSettings()
        self._rng = randomness.stream(scenario.settings.run.seed, randomness.CONTROL)
        self._phases = _PHASES if self._control.asynchronous else 1
        self._phase_of = self._rng.permutation(state.network.node_count) % self._phases
        self._last_heard: Measurement | None = None
        self._repairs_due = 0
        self._adopt(self._ask(policy.start, state))
        if self._live is not None:
            env.process(self._exchange_distances(self._live.interval))

    @property
    def reconverging(self) -> bool:
        """Whether the tables have yet to learn of a change."""
        return self._repairs_due > 0

    def repair(self, state: NetworkState) -> None:
        """After the policy's `repair_delay`, and over a perfect channel."""
        if (delay := self._policy.repair_delay) > 0:
            self._repairs_due += 1
            self._env.process(self._repair_later(state, delay))
        else:
            self._repair_now(state)

    def _repair_later(self, state: NetworkState, delay: float) -> Process:
        yield self._env.timeout(delay)
        self._repairs_due -= 1
        self._repair_now(state)

    def _repair_now(self, state: NetworkState) -> None:
        """Messages about the old network are dropped."""
        tables = self._loop_free_tables()
        self._state, self._last_heard = state, None
        self._adopt(self._ask(self._policy.repair, tables, state))

    def report(self, measured: Measurement) -> None:
        if self._live is not None or self.reconverging:
            return
        if self._control.perfect:
            self._install(self._ask(self._policy.update, self.routing, measured))
        else:
            self._env.process(self._imperfect_round(measured))

    def _ask(self, method: Callable[..., Floats], *arguments: Any) -> Floats:
        self._proposed = method(*arguments)
        return self._proposed

    def _adopt(self, tables: Floats) -> None:
        self._install(tables)
        if self._live is not None and self._engine is not None:
            self._engine.vectors = DistanceVectors(self._state, self._live.marginal)

    def _install(self, tables: Floats) -> None:
        if tables is not getattr(self, "routing", None):
            self.routing: Floats = tables
            self._on_install(tables)
            if self._engine is not None:
                self._engine.set_routing(tables)

    def _loop_free_tables(self) -> Floats:
        """The installed tables; the last proposal where a partial update has made a loop."""
        if self.routing is self._proposed:
            return self.routing
        rates = np.zeros((len(self.routing),) * 2)
        looping = Flows(self._state.network.graph, self.routing, rates).looping
        tables = self.routing.copy()
        tables[looping] = self._proposed[looping]
        return tables

    def _heard(self) -> Flags:
        """One message for each link, from its head to its tail."""
        return self._rng.random(self._state.network.link_count) >= self._control.loss

    def _imperfect_round(self, measured: Measurement) -> Process:
        yield self._env.timeout(self._control.delay)
        state, tail = measured.state, measured.state.network.tail
        if state is not self._state:
            return
        heard, old = self._heard() | ~state.up, self._last_heard or measured
        stale = (
            "marginal_delay",
            "standard_error",
            "mean_delay",
            "flow",
            "utilization",
            "saturated",
        )
        known = {key: np.where(heard, getattr(measured, key), getattr(old, key)) for key in stale}
        self._last_heard = replace(measured, **known)
        tables = self._ask(self._policy.update, self._loop_free_tables(), self._last_heard)
        acts = ~np.isin(tail, tail[~heard])  # a node that missed a neighbour sits the round out
        for phase in range(self._phases):
            if phase:
                yield self._env.timeout(self._period / self._phases)
            if state is not self._state:
                return
            self._install(np.where(acts & (self._phase_of[tail] == phase), tables, self.routing))

    def _exchange_distances(self, interval: float) -> Process:
        engine, head = self._engine, self._state.network.head
        assert engine is not None
        speaking = [self._phase_of[head] == phase for phase in range(self._phases)]
        while True:
            for heard in speaking:
                yield self._env.timeout(interval / self._phases)
                assert engine.vectors is not None
                distance = engine.vectors.advertise(engine.packets_on_links())
                if self._control.loss:
                    heard = heard & self._heard()
                if self._control.delay:
                    self._env.process(self._hear_later(engine.vectors, distance, heard))
                else:
                    engine.vectors.hear(distance, heard)

    def _hear_later(self, vectors: DistanceVectors, distance: Floats, heard: Flags) -> Process:
        yield self._env.timeout(self._control.delay)
        vectors.hear(distance, heard)
