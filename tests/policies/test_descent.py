import cvxpy as cp
import numpy as np
import pytest
from helpers import intact, random_network, reference, seeds
from hypothesis import given

import gradroute
from gradroute import InputError, Measurement, Network, Policy
from gradroute.model import paths
from gradroute.model.routing import Flows, checked_tables
from gradroute.policies.descent.averaging import Gain, LinkAverager
from gradroute.policies.descent.base import Regime
from gradroute.policies.descent.demand import DemandTracker
from gradroute.policies.gradient_projection import excess_lengths, project
from gradroute.policies.registry import POLICIES

GRADIENT = ["second-derivative", "gradient-projection", "gallager"]


def measurement(state, delay, offered, load):
    return Measurement(
        state, 100.0, delay, delay, delay, load * state.packet_capacity, load, load > 1, offered
    )


def arbitrary_measurement(rng, state):
    nodes, links = state.network.node_count, state.network.link_count
    delay = (
        10 ** rng.uniform(-4, 3, links) if rng.random() < 0.8 else rng.integers(1, 3, links) / 10
    )
    offered = (
        rng.exponential(2, (nodes, nodes))
        * (rng.random((nodes, nodes)) < 0.5)
        * (1 - np.eye(nodes))
    )
    return measurement(state, delay, offered, 1.2 * rng.random(links))


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in (*GRADIENT, "marginal-arpa", "selfish")]
    + [
        ("gallager", {"step": 1e-2}),
        ("gallager", {"step": 1e6}),
        ("marginal-arpa", {"damping": 0.5}),
    ]
    + [("gradient-projection", {"step": 10})],
)
@given(seed=seeds)
def test_tables_stay_loop_free_and_sum_to_one_under_arbitrary_estimates(name, options, seed):
    rng = np.random.default_rng(seed)
    state = intact(random_network(rng, rng.integers(3, 11), rng.integers(0, 14)))
    policy = POLICIES[name](**options)
    routing = policy.start(state)
    for _ in range(12):
        routing = checked_tables(policy.update(routing, arbitrary_measurement(rng, state)), state)


@pytest.mark.parametrize(
    ("name", "options"), [("gallager", {"step": 1e3}), ("second-derivative", {"rounds": 1})]
)
@given(seed=seeds)
def test_any_subset_of_nodes_may_take_the_update(name, options, seed):
    rng = np.random.default_rng(seed)
    state, policy = intact(random_network(rng, 8, 10)), POLICIES[name](**options)
    routing = policy.start(state)
    for _ in range(12):
        acting = (rng.random(8) < 0.5)[state.network.tail]
        proposed = policy.update(routing, arbitrary_measurement(rng, state))
        routing = checked_tables(np.where(acting, proposed, routing), state)


def test_gallager_with_a_fixed_step_is_the_published_rule():
    network = Network.from_links([("a", "c", 1e5), ("a", "b", 1e5), ("b", "c", 1e5)], directed=True)
    state, offered = intact(network), np.zeros((3, 3))
    offered[1, 0] = 20
    policy = POLICIES["gallager"](step=4)
    routing = policy.update(
        policy.start(state), measurement(state, np.array([1, 0.2, 0.3]), offered, np.zeros(3))
    )
    moved = 4 * (1 - 0.5) / 20
    np.testing.assert_allclose(routing[1], [1 - moved, moved, 1], rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_projection_is_the_nearest_valid_flow(seed, monkeypatch):
    monkeypatch.setattr("gradroute.policies.gradient_projection._AT_ONCE", 4)
    rng = np.random.default_rng(seed)
    network = random_network(rng, 7, 6)
    graph, length = network.graph, rng.uniform(0.1, 1, network.link_count)
    flows = Flows(
        graph, paths.shortest_tables(graph, network.delay), rng.random((7, 7))
    ).by_destination
    excess = excess_lengths(graph, length, paths.distances(graph, length))
    projected = project(graph, flows, excess, 0.7)
    incidence = 1.0 * (network.tail == np.arange(7)[:, None]) - (
        network.head == np.arange(7)[:, None]
    )
    for destination, flow in enumerate(flows):
        nearest = cp.Variable(network.link_count, nonneg=True)
        valid = [incidence @ (nearest - flow) == 0, nearest[network.tail == destination] == 0]
        distance = cp.sum_squares(nearest - flow + 0.7 * length)
        cp.Problem(cp.Minimize(distance), valid).solve(cp.CLARABEL)
        np.testing.assert_allclose(projected[destination], nearest.value, atol=0.01)


def test_ecmp_splits_evenly_and_shortest_path_does_not():
    scenario = gradroute.load_scenario("ring:4")
    assert set(gradroute.Simulation(scenario, policy="ecmp").routing.flat) == {0, 0.5, 1}
    assert set(gradroute.Simulation(scenario, policy="shortest-path").routing.flat) == {0, 1}


@pytest.mark.parametrize("policy", GRADIENT)
@pytest.mark.parametrize("case", ["mesh14-moderate", "mesh14-heavy", "parallel-bursty"])
def test_exact_gradients_reach_the_optimum(case, policy):
    assert (
        -1e-6
        <= gradroute.run(reference(case, {"run.updates": 200}), policy=policy, engine="fluid").gap
        <= 1e-4
    )


def test_exact_mean_delays_reach_the_user_equilibrium():
    scenario = reference("mesh14-moderate")
    expected = gradroute.find_equilibrium(scenario.network, scenario.traffic).delay
    found = gradroute.run(scenario, policy="selfish", engine="fluid").summary["model_delay"]
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("case", "policy", "most"),
    [
        ("mesh14-moderate", "gallager", 0.005),
        ("mesh14-moderate", "marginal-arpa", 0.04),
        ("mesh14-heavy", "gradient-projection", 0.03),
        ("mesh14-critical", "second-derivative", 0.01),
        ("mesh14-failure", "second-derivative", 0.005),
    ],
)
def test_measured_gradients_converge(case, policy, most):
    """The bounds are several times the spread between seeds; benchmarks/ has the whole table."""
    summary = gradroute.run(reference(case), policy=policy).summary
    assert summary["gap"] <= most
    assert summary["measured_delay"] == pytest.approx(summary["model_delay"], rel=0.025)


@pytest.mark.parametrize(
    ("choice", "gap"), [({"estimator": "kleinrock"}, 0.135), ({"policy": "selfish"}, 0.116)]
)
def test_the_wrong_gradient_settles_where_theory_says(choice, gap):
    assert gradroute.run(reference("parallel-bursty"), **choice).gap == pytest.approx(
        gap, abs=0.012
    )


def test_the_speed_of_the_network_does_not_matter():
    def gaps(speed):
        links = [
            link._replace(capacity=link.capacity * speed, delay=link.delay / speed)
            for link in base.network.links()
        ]
        settings = {"routing.period": 222 / speed, "run.updates": 8, "routing.policy": "gallager"}
        network = Network.from_links(links, directed=True)
        return gradroute.run(
            gradroute.load_scenario(network, settings, demand=base.traffic.demand * speed)
        ).series["gap"]

    base = reference("mesh14-moderate")
    np.testing.assert_allclose(gaps(1e4), gaps(1), rtol=1e-3)


def test_a_drained_backlog_does_not_slow_later_steps():
    scenario = gradroute.load_scenario("diamond", {"traffic.load": 0.5, "run.updates": 16})
    assert (
        max(gradroute.run(scenario, policy="gallager", seed=seed).gap for seed in range(6)) < 0.01
    )


def test_idle_and_saturated_links_report_usable_values():
    measured = gradroute.Simulation("diamond", policy="shortest-path").step().measured
    idle = measured.flow == 0
    np.testing.assert_allclose(measured.marginal_delay[idle], measured.state.service_time[idle])
    assert measured.saturated[0]
    assert 1e3 < measured.marginal_delay[0] < np.inf


def test_live_routing_can_beat_the_best_fixed_tables():
    summary = gradroute.run(
        gradroute.load_scenario("parallel", {"run.updates": 8}), policy="agnew"
    ).summary
    assert summary["gap"] is None
    assert summary["measured_delay"] < 0.9 * summary["optimal_delay"]


def test_calibrated_noise_is_the_size_of_the_real_error():
    def spread(engine):
        settings = {
            "run.updates": 300,
            "run.noise": "calibrated",
            "routing.period": 100,
            "traffic.load": 0.5,
        }
        simulation = gradroute.Simulation(
            gradroute.load_scenario("parallel", settings), policy="optimal", engine=engine
        )
        return np.std([update.measured.marginal_delay[0] for update in simulation])

    assert spread("fluid") == pytest.approx(spread("packet"), rel=0.3)


def test_gain_decays_under_noise_and_rises_under_a_trend():
    rng, gain = np.random.default_rng(1), Gain()
    for _ in range(100):
        gain.update(rng.standard_normal(40))
    assert gain.value < 0.1
    for _ in range(10):
        gain.update(rng.standard_normal(40) + 2)
    assert gain.value > 0.5


def tracked_delay(loads, delays):
    state, tracker = (
        intact(Network.from_links([("a", "b", 1e3)], directed=True)),
        LinkAverager(1, 2),
    )
    for number, (load, delay) in enumerate(zip(loads[:, None], delays[:, None], strict=True), 1):
        tracker.observe(measurement(state, delay, None, load), delay, load, 1 / number)
    return tracker.model(state, 1.0).length[0]


def test_under_a_steady_load_the_average_owes_nothing_to_the_model():
    delays = np.random.default_rng(1).exponential(50, 40)
    assert tracked_delay(np.full(40, 0.3), delays) == pytest.approx(delays.mean())


def test_estimates_from_other_loads_are_carried_to_the_present_one():
    loads = np.random.default_rng(1).uniform(0.1, 0.95, 40)
    assert tracked_delay(loads, (1 - loads) ** -2) == pytest.approx((1 - loads[-1]) ** -2)


@pytest.mark.parametrize("policy", GRADIENT)
def test_periods_of_a_few_dozen_busy_periods_are_enough(policy):
    scenario = reference("mesh14-heavy", {"routing.period": 10})
    assert gradroute.run(scenario, policy=policy).gap < 0.02


def test_a_constant_gain_keeps_a_noise_floor_that_averaging_removes():
    def gap(gain):
        scenario = reference("mesh14-moderate", {"run.noise": 0.3, "routing.gain": gain})
        return gradroute.run(scenario, engine="fluid").gap

    assert gap(1) > 5 * gap(None)


def test_a_shift_of_demand_is_told_from_chance():
    rng, tracker = np.random.default_rng(1), DemandTracker()
    assert sum(tracker.observe(rng.poisson(300, (8, 8)) / 100, 100) for _ in range(200)) <= 1
    assert tracker.observe(rng.poisson(340, (8, 8)) / 100, 100)


def loop(routing):
    routing[2] = 0
    routing[2, [0, 1, 6]] = 1  # west and north send to each other
    return routing


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda routing: routing.T, r"expected shape \(4, 8\)"),
        (lambda routing: routing / 2, "sum to 0.5, not 1"),
        (lambda routing: routing * np.nan, "not a number"),
        (lambda routing: "tables", "expected an array"),
        (loop, "for destination 'east', the links in use form a loop"),
        (lambda routing: 1 / 0, r"ZeroDivisionError.*test_descent.py, line"),
    ],
)
def test_a_bad_policy_gets_a_clear_error(spoil, message):
    class Bad(Policy):
        def update(self, routing, measured):
            return spoil(routing)

    with pytest.raises(InputError, match=rf"policy 'Bad', update\(\) at 222 s: .*{message}"):
        gradroute.run("diamond", policy=Bad)


def test_an_update_that_failed_is_not_counted_in_the_result():
    class Failing(Policy):
        def update(self, routing, measured):
            return None

    simulation = gradroute.Simulation("diamond", policy=Failing, engine="fluid")
    with pytest.raises(InputError):
        simulation.step()
    result = simulation.result()
    assert result.summary["updates"] == len(result.series["update"]) == 0


@pytest.mark.parametrize("policy", GRADIENT)
def test_the_series_says_which_regime_was_in_force(policy):
    def regimes(chosen, **keys):
        scenario = gradroute.load_scenario("diamond", {"run.updates": 12} | keys)
        return gradroute.run(scenario, policy=chosen).series["regime"]

    assert (regimes(policy) == Regime.AVERAGING).all()
    assert np.isnan(regimes("ospf")).all()
    # Shortest paths overload the diamond, so probes can steer only after a recovery.
    probed = regimes(policy, **{"routing.estimator": "path-probe"})
    assert (probed[0], probed[-1]) == (Regime.RECOVERY, Regime.STOCHASTIC)
    assert Regime.AVERAGING not in probed
