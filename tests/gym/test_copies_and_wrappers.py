"""Environments that are copied or cut short, and models that were trained inside a wrapper."""

import copy
import pickle
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest

import gradroute
from gradroute.gym import RoutingEnv, as_policy

KEYS = {"scenario": "diamond", "settings": {"run.updates": 6, "routing.period": 2}}
ACTIONS = np.random.default_rng(0).uniform(-0.3, 0.3, (5, 8))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(duplicate):
    env = duplicate(gymnasium.make("gradroute/Routing-v0", **KEYS))
    env.reset(seed=1)
    for action in ACTIONS[:2]:
        env.step(action)
    twin = duplicate(env)
    ours, theirs = ([*map(each.step, ACTIONS[2:]), each.reset()] for each in (env, twin))
    np.testing.assert_equal(theirs, ours)


def test_an_episode_that_a_time_limit_cuts_short_has_its_result():
    env = gymnasium.make("gradroute/Routing-v0", max_episode_steps=2, **KEYS)
    env.reset(seed=1)
    told = [env.step(action)[4]["measured_delay"] for action in ACTIONS[:2]]
    result = env.unwrapped.result()
    assert result.series["measured_delay"][1:].tolist() == told
    assert result.summary["delay_p99"] > result.summary["measured_delay"]
    assert env.unwrapped.step(ACTIONS[2])[4]["time"] == 8


class Model:
    """What `as_policy` uses of a stable-baselines3 model."""

    def __init__(self, wrapper):
        self.wrapper, self._last_obs = wrapper, np.array([[-1.2, 0.4]])

    def get_vec_normalize_env(self):
        return self.wrapper

    def predict(self, observation, deterministic):
        return 0.2 * observation[:48:6], None


def test_a_model_sees_observations_as_its_vec_normalize_scaled_them():
    def gaps(agent):
        scenario = gradroute.load_scenario(*KEYS.values())
        return gradroute.run(scenario, policy=as_policy(agent, env), engine="fluid").series["gap"]

    env = RoutingEnv(spread=0.5, **KEYS)
    seen = SimpleNamespace(mean=np.full(64, 0.3), var=np.full(64, 0.01))
    model = Model(SimpleNamespace(norm_obs=True, obs_rms=seen, epsilon=0.0, clip_obs=2.0))
    scaled = gaps(lambda raw: model.predict(np.clip((raw - 0.3) / 0.1, -2, 2), True)[0])
    np.testing.assert_allclose(gaps(model), scaled, rtol=1e-4)
    assert not np.allclose(gaps(lambda raw: model.predict(raw, True)[0]), scaled, rtol=1e-2)
    with pytest.raises(gradroute.InputError, match=r"trained on scaled observations.*VecNormalize"):
        as_policy(Model(None), env)
