"""A trained agent as a routing policy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError, quote
from gradroute.gym.actions import checked_action
from gradroute.gym.env import RoutingEnv, same_layout
from gradroute.gym.episode import ActionPolicy, PathActionPolicy
from gradroute.gym.nodes import NodeParts
from gradroute.model.state import NetworkState
from gradroute.policies.base import Measurement, Policy

_TRANSFORMS = (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)


def as_policy(agent: Any, env: Any) -> Policy:
    """A policy for `run`, `compare`, `sweep` and `failures` that lets `agent` do the routing.

    Args:
        agent: A function from an observation to an action, or a model with a `predict` method,
            as in stable-baselines3. A model acts deterministically, and its observations are
            scaled by its `VecNormalize` if it has one. For a parallel environment, pass a mapping
            from node names to such agents, or one function from all observations to all actions.
        env: The training environment, which defines the observations and actions. The
            estimator and the engine are those of the scenario that the policy is run on.

    Returns:
        A policy, labelled "Agent" unless you give another. With array observations it refuses
        a network whose nodes or links differ from the environment's.

    Raises:
        InputError: `env` is not gradroute's, or is wrapped in something that changes
            observations or actions, which the policy could not repeat; or the model was trained
            on scaled observations, and has lost its `VecNormalize`.
    """
    inner = _unwrapped(env)
    whole, parts = getattr(inner, "whole", inner), getattr(inner, "parts", None)
    if not isinstance(whole, RoutingEnv):
        raise InputError(f"expected an environment of gradroute's, not {quote(env)}")
    kind = Agent if whole.paths is None else PathAgent
    if parts is not None and isinstance(agent, Mapping):
        return kind(_Team({name: _Player(each) for name, each in agent.items()}), whole, parts)
    return kind(_Player(agent), whole, parts)


def _unwrapped(env: Any) -> Any:
    layer = env
    while not isinstance(layer, RoutingEnv) and hasattr(layer, "env"):
        inner = layer.env
        reshapes = isinstance(layer, gymnasium.Wrapper) and (
            (layer.observation_space, layer.action_space)
            != (inner.observation_space, inner.action_space)
        )
        if reshapes or isinstance(layer, _TRANSFORMS):
            raise InputError(
                f"{type(layer).__name__} changes what the agent sees or does; do the same in a "
                "function of your own, and pass that with env.unwrapped"
            )
        layer = inner
    return layer


class Agent(ActionPolicy):
    def __init__(self, player: Any, env: RoutingEnv, parts: NodeParts | None) -> None:
        super().__init__(env.actions)
        self._player, self._observations, self._parts = player, env.observations, parts
        self._trained_on = env.network

    def start(self, state: NetworkState) -> Floats:
        if self._observations.kind == "array" and not same_layout(state.network, self._trained_on):
            raise InputError(
                "it was trained on other nodes and links; only an agent with "
                'observation="graph" can move to another network'
            )
        return super().start(state)

    def update(self, routing: Floats, measured: Measurement) -> Floats:
        seen, parts = self._observations.of(measured), self._parts
        action = (
            self._player(seen) if parts is None else parts.join(self._player(parts.split(seen)))
        )
        self.action = checked_action(action, len(self.action))
        return super().update(routing, measured)


class PathAgent(Agent, PathActionPolicy):
    """A policy in which a trained agent sets the split ratios over each pair's paths.

    `update` asks the agent for an action, which `split` then applies.
    """

    __name__ = "Agent"  # the label of its instances


class _Scaling(NamedTuple):
    """Normalises and clips observations as stable-baselines3's `VecNormalize` did in training.

    The `VecNormalize` itself is not kept, because policies get copied and a copy of it cannot be
    copied again.
    """

    mean: Floats
    deviation: Floats
    bound: float

    def __call__(self, observation: Any) -> Any:
        scaled = np.clip((observation - self.mean) / self.deviation, -self.bound, self.bound)
        return scaled.astype(np.float32)


def _scaling_of(model: Any) -> _Scaling | None:
    """How a stable-baselines3 model's observations were scaled in training, if they were."""
    wrapper = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    if wrapper is not None and wrapper.norm_obs:
        seen = wrapper.obs_rms
        return _Scaling(seen.mean.copy(), np.sqrt(seen.var + wrapper.epsilon), wrapper.clip_obs)
    # A saved model keeps its last observation, but not its wrappers.
    last = getattr(model, "_last_obs", None)
    if isinstance(last, np.ndarray) and ((last < 0) | (last > 1)).any():
        raise InputError(
            "this model was trained on scaled observations; load it with its statistics, as "
            "env=VecNormalize.load(...), or scale them in a function of your own and pass that"
        )
    return None


class _Player:
    def __init__(self, agent: Any) -> None:
        # A stable-baselines3 model also holds its environment and buffers; its policy is enough.
        network = getattr(agent, "policy", None)
        self._agent: Any = network if hasattr(network, "predict") else agent
        self._scaling = _scaling_of(agent)
        self._memory: dict[str, Any] = {}
        if not (hasattr(self._agent, "predict") or callable(agent)):
            raise InputError(f"an agent is a function, or has a predict method; not {quote(agent)}")

    def __call__(self, observation: Any) -> Any:
        if not hasattr(self._agent, "predict"):
            return self._agent(observation)
        observation = self._scaling(observation) if self._scaling else observation
        answer = self._agent.predict(observation, deterministic=True, **self._memory)
        action, state = answer if isinstance(answer, tuple) else (answer, None)
        self._memory = {} if state is None else {"state": state}
        return action


class _Team:
    def __init__(self, players: dict[str, _Player]) -> None:
        self._players = players

    def __call__(self, observations: dict[str, Any]) -> dict[str, Any]:
        acting = (name for name in observations if name in self._players)
        return {name: self._players[name](observations[name]) for name in acting}
