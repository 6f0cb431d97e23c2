"""The PettingZoo environment, which divides the Gymnasium environment among the nodes."""

from typing import Any

from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from gradroute._util.errors import InputError
from gradroute.gym.actions import action_box
from gradroute.gym.env import RoutingEnv
from gradroute.gym.nodes import NodeParts
from gradroute.gym.observations import Features, unit_box
from gradroute.results.types import RunResult

ByAgent = dict[str, Any]


class ParallelRoutingEnv(ParallelEnv):  # type: ignore[misc]
    """The PettingZoo environment with an agent at each node, which `parallel_env` creates.

    `whole` is the single-agent environment underneath.
    """

    metadata = {**RoutingEnv.metadata, "name": "gradroute_routing_v0"}  # noqa: RUF012

    def __init__(self, scenario: Any, **keys: Any) -> None:
        self.whole = whole = RoutingEnv(scenario, **keys)
        if whole.observations.kind != "array":
            raise InputError("a node sees only its own links, so its observation is an array")
        self.parts = parts = NodeParts(whole.network, whole.actions, whole.observations)
        self.possible_agents = list(parts.chosen)
        self.agents: list[str] = []
        self.observation_spaces = {name: unit_box(len(each)) for name, each in parts.seen.items()}
        self.action_spaces = {name: action_box(len(each)) for name, each in parts.chosen.items()}
        self.state_space, self.render_mode = whole.observation_space, whole.render_mode
        self._state: Features | None = None

    def observation_space(self, agent: str) -> spaces.Box:
        """The features of the `agent`'s links, then the traffic that enters there, from 0 to 1."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        """The entries of the whole action that are about the `agent`'s links, from −1 to 1."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Each agent's first observation and `info`, for the arguments of `RoutingEnv.reset`."""
        self._state, info = self.whole.reset(seed=seed, options=options)
        self.agents = self.possible_agents[:]
        return self.parts.split(self.state()), {name: dict(info) for name in self.agents}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Route by the `actions` of all the agents for one period.

        Returns:
            What `RoutingEnv.step` does, each part as a dict by agent.

        Raises:
            InputError: An agent is unknown or has no action, or an action is malformed.
            gymnasium.error.ResetNeeded: No episode is under way.
        """
        if not (acting := self.agents):
            raise ResetNeeded("no episode is under way; call reset()")
        self._state, reward, terminated, truncated, info = self.whole.step(self.parts.join(actions))
        if terminated or truncated:
            self.agents = []
        return (
            self.parts.split(self.state()),
            dict.fromkeys(acting, reward),
            dict.fromkeys(acting, terminated),
            dict.fromkeys(acting, truncated),
            {name: dict(info) for name in acting},
        )

    def state(self) -> Features:
        """What all the nodes see together, for a centralised critic."""
        if self._state is None:
            raise ResetNeeded("call reset() first")
        return self._state.copy()

    def result(self) -> RunResult:
        """The episode so far, as `run` would give it."""
        return self.whole.result()

    def render(self) -> Any:
        """The last period, in the form that `render_mode` names."""
        return self.whole.render()

    def close(self) -> None:
        """Free the episode's memory. `reset` starts another."""
        self.whole.close()
