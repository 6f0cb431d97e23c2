"""One run, paused between each period's measurement and the routing update that follows it."""

import math
from typing import Any

import numpy as np

from gradroute.experiments.simulation import Simulation
from gradroute.gym.actions import Actions
from gradroute.gym.rewards import Period
from gradroute.model.arrays import Floats
from gradroute.model.state import NetworkState
from gradroute.policies.base import Measurement, Policy
from gradroute.scenario.scenario import Scenario

_OF_UPDATE = ("gap", "time", "optimal_delay", "model_delay", "measured_delay")


class ActionPolicy(Policy):
    """Routes by its latest `action`, which it applies to the new network after a change."""

    def __init__(self, actions: Actions) -> None:
        self.actions = actions

    def start(self, state: NetworkState) -> Floats:
        self.action: Floats = np.zeros(len(self.actions.links(state.network)))
        return self.actions.tables(self.action, state)

    def update(self, routing: Floats, measured: Measurement) -> Floats:
        return self.actions.tables(self.action, measured.state)

    def repair(self, routing: Floats, state: NetworkState) -> Floats:
        return self.actions.tables(self.action, state)


class Episode(Simulation):
    """It is the `Simulation` that `run` would make, so the two cannot differ.

    Attributes:
        latest: The last period that was measured; None if the first overloaded the network.
    """

    def __init__(self, scenario: Scenario, actions: Actions, seed: int) -> None:
        super().__init__(scenario, policy=ActionPolicy(actions), seed=seed, label="agent")
        self.latest: Period | None = None
        self.over = False
        self._ended = (0, 0)
        self._observe()

    @property
    def state(self) -> NetworkState:
        return self._loop.conditions.state

    @property
    def overloaded(self) -> bool:
        return self._stopped is not None

    @property
    def periods_left(self) -> int:
        return self.scenario.updates - (self.latest.update.number if self.latest else 0)

    def play(self, action: Floats) -> None:
        """Route by `action` for the next period."""
        if self.latest is not None:
            policy = self.policy
            assert isinstance(policy, ActionPolicy)
            policy.action = action
            self._act(self.latest.update)
            self._observe()
            if not self.periods_left:
                self._act(self.latest.update)  # a run ends with an update; the action stands
        self.over = self.overloaded or not self.periods_left

    def close(self) -> None:
        self._loop.close()

    def _observe(self) -> None:
        if (update := self._measure()) is not None:
            self.latest = Period(update, self._loop.conditions, self._loss())

    def _loss(self) -> float:
        """Of the packets that were delivered or dropped since the last call."""
        counts, before = self.counts, self._ended
        self._ended = counts["dropped"], counts["delivered"]
        dropped, delivered = self._ended[0] - before[0], self._ended[1] - before[1]
        return dropped / (dropped + delivered) if dropped else 0.0

    def info(self) -> dict[str, Any]:
        """With None, not NaN, for what is undefined, so that equal episodes compare equal."""
        figures = dict.fromkeys([*_OF_UPDATE, "max_utilization", "loss"], math.nan)
        if self.overloaded:
            figures["gap"] = math.inf
        elif self.latest is not None:
            update = self.latest.update
            figures |= {name: getattr(update, name) for name in _OF_UPDATE}
            figures["max_utilization"] = update.measured.utilization.max()
            figures["loss"] = self.latest.loss
        known = {name: None if math.isnan(each) else float(each) for name, each in figures.items()}
        return known | {"seed": self.scenario.settings.run.seed, "stopped": self._stopped}
