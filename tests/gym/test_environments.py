"""The environments obey their interfaces, and an episode is the run of the same policy."""

import gc
import tracemalloc
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import intact, random_network, seeds
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test

import gradroute
from gradroute.gym import as_policy, parallel_env
from gradroute.gym.actions import Splits, Weights
from gradroute.model.routing import checked_tables
from gradroute.model.state import NetworkState

ID = "gradroute.gym:gradroute/Routing-v0"
SHORT = {"run.updates": 8, "routing.period": 1, "traffic.load": 0.4}
EVENTS = [
    {"at": 2, "fail": ["Ithaca", "Pittsburgh"]},
    {"at": 3.5, "fail": "Houston"},
    {"at": 4.5, "scale": 0},
    {"at": 6, "scale": 1.2},
    {"at": 6.5, "recover": "Houston"},
]
both_actions = pytest.mark.parametrize("action", ["weights", "splits"])
both_engines = pytest.mark.parametrize("engine", ["packet", "fluid"])


def make(scenario="nsfnet", keys=(), **options):
    return gymnasium.make(ID, scenario=scenario, settings=SHORT | dict(keys), **options)


def play(env, agent, seed):
    """Every step's (observation, reward, terminated, truncated, info)."""
    observation, steps = env.reset(seed=seed)[0], []
    while not (steps and any(steps[-1][2:4])):
        steps.append(env.step(agent(observation)))
        observation = steps[-1][0]
    return steps


def reacting(seen, chosen):
    """An arbitrary agent whose action depends on all that it sees."""
    matrix = np.random.default_rng(0).normal(0, 0.3 / np.sqrt(seen), (chosen, seen))
    return lambda observation: np.tanh(matrix @ observation).astype(np.float32)


def figures(result):
    return (
        result.summary | {"policy": "", "adapts": None},
        result.series,
        result.links,
        result.pairs,
    )


@both_actions
@both_engines
@pytest.mark.parametrize("observation", ["array", "graph"])
def test_gymnasium_finds_no_fault(action, engine, observation):
    env = make("diamond", action=action, engine=engine, observation=observation)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=(engine, observation) != ("fluid", "array"))


@both_actions
@both_engines
def test_pettingzoo_finds_no_fault(action, engine):
    def env():
        return parallel_env("nsfnet", action=action, engine=engine, settings=SHORT)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(env())
        parallel_seed_test(env)


@given(seeds, st.sampled_from([Weights(), Weights(1e-300), Weights(0.3), Weights(1e9), Splits()]))
def test_every_action_gives_valid_tables_on_any_broken_network(seed, actions):
    rng = np.random.default_rng(seed)
    network = random_network(rng, rng.integers(2, 12), rng.integers(12))
    state = NetworkState(network, rng.random(network.link_count) > rng.choice([0, 0.3]), 1000.0)
    size = len(actions.links(network))
    corners = rng.choice([-1.0, 0.0, 1e-300, 1.0], size)
    for action in (rng.uniform(-1, 1, size), corners, -np.ones(size), np.ones(size)):
        checked_tables(actions.tables(action, state), state)


@both_actions
def test_doing_nothing_is_ecmp(action):
    env = make(action=action, keys={"events": EVENTS})
    play(env, lambda _: np.zeros(env.action_space.shape), 3)
    result = env.unwrapped.result()
    np.testing.assert_equal(figures(result), figures(gradroute.run(result.scenario, policy="ecmp")))


def test_splits_can_play_the_optimum_and_are_paid_nothing_less():
    env = make(action="splits", engine="fluid", reward="gap")
    scenario = gradroute.load_scenario("nsfnet", SHORT)
    best = gradroute.find_optimum(scenario.network, scenario.traffic).routing
    state = NetworkState.intact(scenario.network, scenario.traffic.size.mean)
    action = best - gradroute.tables_from_weights(state, state.idle_length)
    assert env.reset(seed=0)[1]["gap"] > 0.01
    _, reward, _, _, info = env.step(action.ravel())
    assert (reward, info["gap"]) == pytest.approx((0, 0), abs=1e-6)


def test_a_spread_shares_traffic_by_the_stated_rule():
    state = intact(gradroute.Network.from_links([("a", "b", 1000)] * 2, directed=True))
    tables = Weights(0.5).tables(np.log10([1.0, 1.5]), state)
    assert tables[1, 1] / tables[1, 0] == pytest.approx(np.exp(-1))


@both_actions
@both_engines
def test_an_episode_repeats_and_equals_the_run_of_its_agent(action, engine):
    env = make(action=action, engine=engine, keys={"events": EVENTS, "run.noise": 0.1})
    agent = reacting(*env.observation_space.shape, *env.action_space.shape)
    other, first, second = (play(env, agent, seed) for seed in (6, 5, 5))
    np.testing.assert_equal(first, second)
    assert [step[1] for step in other] != [step[1] for step in first]
    assert [step[2:4] for step in first] == [(False, False)] * 6 + [(False, True)]
    assert all(step[0] in env.observation_space and np.isfinite(step[1]) for step in first)

    episode = env.unwrapped.result()
    result = gradroute.run(episode.scenario, policy=as_policy(agent, env), seed=5)
    assert np.nanmax(result.series["churn"][-2:]) > 0, "the agent must be seen to act"
    for name in ("gap", "model_delay", "measured_delay"):
        told = np.array([step[4][name] for step in first], dtype=float)
        np.testing.assert_equal(told, result.series[name][1:])
    np.testing.assert_equal(result.series, episode.series)
    assert figures(result)[0] == figures(episode)[0]


@both_actions
def test_a_team_of_nodes_equals_the_run_of_its_agents(action):
    env = parallel_env("nsfnet", action=action, settings=SHORT | {"events": EVENTS})
    team = {
        name: reacting(*env.observation_space(name).shape, *env.action_space(name).shape)
        for name in env.possible_agents
    }
    seen, _ = env.reset(seed=2)
    while env.agents:
        seen, *_ = env.step({name: team[name](seen[name]) for name in env.agents})
    episode = env.result()
    result = gradroute.run(episode.scenario, policy=as_policy(team, env))
    np.testing.assert_equal(result.series, episode.series)


def test_a_node_sees_and_steers_only_its_own_links():
    env = parallel_env("diamond", engine="fluid", settings=SHORT)
    seen, _ = env.reset(seed=0)
    assert [name for name in seen if seen[name][-4:].any()] == ["west"]  # the only source
    actions = {name: np.zeros(2) for name in env.agents} | {"west": np.array([1, -1])}
    after = env.step(actions)[0]
    busy = [{name for name in each if each[name][:12:6].any()} for each in (seen, after)]
    assert busy == [{"west", "north"}, {"west", "south"}]


def test_observations_and_rewards_are_what_theory_gives_at_any_speed():
    for capacity in (1e3, 1e10):
        network = gradroute.Network.from_links([("a", "b", capacity)], directed=True)
        keys = {
            "run.engine": "fluid",
            "traffic.total": 0.9 * capacity,
            "traffic.pattern": "uniform",
        }
        env = gymnasium.make(ID, scenario=network, settings=keys)
        env.reset(seed=0)
        observation, reward, *_ = env.step(np.zeros(1, np.float32))
        # At load 0.9 the delay is 10 service times, and the marginal delay 100.
        assert observation == pytest.approx([0.45, 0.5, 1, 1, 1, 0.5, 0, 0, 3.6 / 4.6, 0])
        assert reward == pytest.approx(-np.log(10))


def test_without_marginal_delays_the_estimator_leaves_no_trace():
    def seen(estimator, marginal_delay):
        return make(estimator=estimator, marginal_delay=marginal_delay).reset(seed=1)[0]

    assert (seen("agnew", False) == seen("mg1", False)).all()
    assert (seen("agnew", True) != seen("mg1", True)).any()


@pytest.mark.parametrize("limit", [300, 20], ids=["in a step", "in the first period"])
def test_an_overload_terminates_and_is_no_way_to_cut_losses(limit):
    keys = {"traffic.load": 0.9, "run.updates": 30}
    ended, endured = (
        play(env := make("diamond", keys | {"run.backlog_limit": each}), lambda _: np.zeros(8), 1)
        for each in (limit, 10**6)
    )
    observation, _, terminated, truncated, info = ended[-1]
    assert (terminated, truncated, info["gap"]) == (True, False, np.inf)
    assert "overloaded" in info["stopped"]
    assert observation in env.observation_space
    assert endured[-1][2:4] == (False, True)
    assert sum(step[1] for step in ended) < sum(step[1] for step in endured)


@both_engines
@pytest.mark.parametrize("reward", ["delay", "gap", "utilization"])
def test_more_overload_is_paid_less(engine, reward):
    def paid(load):
        env = make(
            "diamond", {"traffic.load": load, "routing.period": 20}, engine=engine, reward=reward
        )
        return play(env, lambda _: np.zeros(8), 1)[0][1]

    assert 0.1 > paid(0.2) > paid(0.5) > paid(0.9) > -10


def test_the_loss_reward_is_that_of_the_finite_queue():
    network = gradroute.Network.from_links([("a", "b", 1e6, 0, 3)], directed=True)
    keys = {"traffic.total": 8e5, "traffic.pattern": "uniform", "routing.period": 5}
    env = gymnasium.make(ID, scenario=network, settings=keys | {"run.updates": 30}, reward="loss")
    rewards = np.array([step[1] for step in play(env, lambda _: np.zeros(1), 1)])
    error = rewards.std(ddof=1) / np.sqrt(len(rewards))
    assert abs(rewards.mean() + gradroute.theory.mm1k_loss(0.8, 3)) < 4.5 * error < 0.01


def test_a_reward_of_ones_own_is_paid_and_cannot_alter_the_episode():
    def rude(update):
        update.measured.state.network.capacity[:] = update.measured.utilization[:] = 0
        return -update.measured_delay

    plain, own = (play(make(reward=each), lambda _: np.zeros(42), 1) for each in ("delay", rude))
    assert [step[4] for step in own] == [step[4] for step in plain]
    assert [step[1] for step in own] == [-step[4]["measured_delay"] for step in own]


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_play_the_episodes_of_single_ones(mode):
    options = {"scenario": "diamond", "settings": SHORT}
    envs = gymnasium.make_vec(ID, 2, vectorization_mode=mode, **options)
    envs.reset(seed=4)
    steps = [envs.step(np.full((2, 8), 0.1, np.float32)) for _ in range(9)]
    envs.close()
    for number in range(2):
        alone = play(
            gymnasium.make(ID, **options), lambda _: np.full(8, np.float32(0.1)), 4 + number
        )
        assert [step[1][number] for step in steps[:7]] == [step[1] for step in alone]
    assert len({4, 5, *steps[-1][4]["seed"]}) == 4


def test_each_episode_draws_one_of_several_scenarios():
    loads = [SHORT | {"traffic.load": load, "run.engine": "fluid"} for load in (0.1, 0.2)]
    env = gymnasium.make(ID, scenario=[gradroute.load_scenario("diamond", each) for each in loads])
    infos = [env.reset(seed=seed)[1] for seed in range(12)]
    infos.append(env.reset(options={"scenario": 1})[1])
    assert {(e["scenario"], round(e["max_utilization"], 6)) for e in infos} == {(0, 0.3), (1, 0.6)}
    assert infos[-1]["scenario"] == 1


def test_memory_does_not_grow_with_resets():
    env = make("diamond")

    def held_after(resets):
        for _ in range(resets):
            env.reset()
            env.step(env.action_space.sample())
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    gc.disable()  # an episode's megabytes must not wait for the collector
    tracemalloc.start()
    try:
        before, after = held_after(5), held_after(40)
    finally:
        tracemalloc.stop()
        gc.enable()
    assert after - before < 40 * 20_000


def test_renderings_show_the_network():
    env = make(keys={"events": EVENTS[:1]}, render_mode="ansi")
    play(env, lambda _: np.zeros(42), 1)
    assert "down" in next(line for line in env.render().splitlines() if "Ithaca → Pitt" in line)
    env = make(render_mode="rgb_array")
    frames = [(env.reset(seed=seed), env.render())[1] for seed in (1, 2)]
    assert frames[0].shape == (480, 640, 3)
    assert (frames[0] != frames[1]).any()


def test_a_graph_agent_moves_to_another_network_and_an_array_agent_is_refused():
    scenario = gradroute.load_scenario("nsfnet", SHORT)
    by_graph = as_policy(lambda graph: graph.edges[:, -1], make("diamond", observation="graph"))
    rows = gradroute.compare(scenario, {"agent": by_graph, "Gallager": "gallager"}, replications=1)
    assert len({runs[0].summary["generated"] for runs in rows.runs}) == 1
    with pytest.raises(gradroute.InputError, match="trained on other nodes"):
        gradroute.run(scenario, policy=as_policy(lambda _: np.zeros(8), make("diamond")))


def test_a_model_with_predict_acts_deterministically_and_keeps_its_memory():
    class Counting:
        def predict(self, observation, state=0, deterministic=False):
            assert deterministic
            return np.eye(8)[0] * (state >= 3), state + 1

    env = make("diamond")
    result = gradroute.run(
        gradroute.load_scenario("diamond", SHORT), policy=as_policy(Counting(), env)
    )
    assert np.flatnonzero(result.series["churn"]).tolist() == [4]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: make(action="weight"), "did you mean 'weights'"),
        (lambda: make(reward=["delay"]), "unknown reward"),
        (lambda: make(overload_reward=np.nan), "must be finite"),
        (lambda: make(reward="loss", engine="fluid"), "fluid engine lacks"),
        (lambda: make(keys={"run.updates": 1}), "at least 2"),
        (lambda: make(["diamond", "nsfnet"]), "other nodes or links"),
        (lambda: play(make(), lambda _: np.zeros(3), 1), "42 numbers, not 3"),
        (lambda: play(make(), lambda _: np.full(42, np.nan), 1), "entry 0 .* not a number"),
        (lambda: play(make(reward=lambda _: np.inf), lambda _: np.zeros(42), 1), "finite"),
        (lambda: as_policy(len, gymnasium.wrappers.NormalizeObservation(make())), "Normalize"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(gradroute.InputError, match=message):
        misuse()
