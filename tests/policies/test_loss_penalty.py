import numpy as np
import pytest
from helpers import intact, seeds
from hypothesis import given
from scipy.optimize import minimize_scalar

import gradroute
from gradroute import Link, Network
from gradroute.model.costs import LossCost, QueueCost


def chain_cost(rate, capacity, servers, places, penalty):
    """From the birth–death chain of M/M/m/K, state by state."""
    leaving = np.minimum(np.arange(1, places + 1), servers) * capacity / servers
    chance = np.append(1, np.cumprod(rate / leaving))
    return (chance @ np.arange(places + 1) + penalty * rate * chance[-1]) / chance.sum()


def one_link(**link):
    return intact(Network.from_links([Link("a", "b", 1e5, **link)], directed=True))


@given(seeds)
def test_the_cost_is_that_of_the_birth_death_chain(seed):
    rng = np.random.default_rng(seed)
    servers, places = int(rng.integers(1, 5)), int(rng.integers(1, 40))
    cost = LossCost(one_link(servers=servers, buffer=places), 1.0, 0.7)
    for rate in (100.0, *rng.uniform(1, 300, 3)):
        low, exact, high = (
            chain_cost(rate + d, 100, servers, places, 0.7) for d in (-0.01, 0, 0.01)
        )
        assert cost.value(np.array([rate]))[0] == pytest.approx(exact, rel=1e-4)
        assert cost.slope(np.array([rate]))[0] == pytest.approx((high - low) / 0.02, rel=1e-3)


@pytest.mark.parametrize("scv", [0, 1, 4])
def test_a_deep_buffer_is_mg1(scv):
    state, flow = one_link(buffer=10**6), np.array([70.0])
    unbounded = QueueCost(state.network, 1000, scv).slope(flow)
    np.testing.assert_allclose(LossCost(state, scv, 1.0).slope(flow), unbounded)


@given(seeds)
def test_the_envelope_is_convex_and_under_the_cost(seed):
    rng = np.random.default_rng(seed)
    link = Link("a", "b", 1e5, servers=int(rng.integers(1, 4)), buffer=int(rng.integers(1, 60)))
    state, flow = (
        intact(Network.from_links([link] * 400, directed=True)),
        np.geomspace(1, 3000, 400),
    )
    cost = LossCost(state, rng.choice([0, 1, 4]), 10 ** rng.uniform(-2.5, 1))
    assert (cost.convex.value(flow) <= cost.value(flow) * (1 + 1e-6)).all()
    assert (np.diff(cost.convex.slope(flow)) > -1e-5 * cost.penalty).all()


def two_links(total, **keys):
    """A deep fast link, and a shallow one whose drops cost nothing unless they are priced."""
    links = [Link("a", "b", 1e5, buffer=40), Link("a", "b", 1e5, buffer=2)]
    keys = {"routing.period": 300, "run.updates": 40, "routing.loss_penalty": "1 s"} | keys
    network = Network.from_links(links, directed=True)
    return gradroute.load_scenario(network, keys, demand={("a", "b"): 1000 * total})


def least_cost(total):
    def cost(first):
        return (chain_cost(first, 100, 1, 40, 1) + chain_cost(total - first, 100, 1, 2, 1)) / total

    start = min(np.linspace(1, total - 1, 200), key=cost)
    return minimize_scalar(cost, bounds=(start - 2, min(start + 2, total)), method="bounded").fun


@pytest.mark.parametrize("total", [60, 120, 260])
def test_the_optimum_brackets_a_direct_search(total, cli):
    scenario = two_links(total)
    best = gradroute.find_optimum(scenario.network, scenario.traffic, scenario.link_cost())
    assert best.lower_bound <= least_cost(total) * (1 + 1e-6) <= best.delay * (1 + 2e-6)
    assert total > 200 or best.certified_gap < 1e-5


@pytest.mark.parametrize("estimator", ["time-contraction", "path-probe"])
@pytest.mark.parametrize("policy", ["second-derivative", "gallager"])
def test_policies_reach_the_least_cost(policy, estimator):
    scenario = two_links(120, **{"run.updates": 100})  # short steps start 60% above the optimum
    summary = gradroute.run(scenario, policy=policy, estimator=estimator).summary
    assert summary["gap"] < 0.01
    assert summary["cost"] == pytest.approx(least_cost(120), rel=0.05)
    delay, loss = summary["measured_delay"], summary["loss"]
    assert summary["cost"] == pytest.approx(delay * (1 - loss) + loss)


def test_without_the_penalty_traffic_is_sent_to_be_dropped_and_the_key_is_named(cli):
    result = gradroute.run(two_links(120, **{"routing.loss_penalty": None}))
    assert result.summary["cost"] is None
    assert result.summary["loss"] > 2 * least_cost(120)
    keys = ("--set=network.buffer=3", "--set=run.updates=4")
    assert "routing.loss_penalty" in cli("run", "diamond", *keys)


def test_a_penalty_with_no_buffers_is_said_to_do_nothing():
    scenario = gradroute.load_scenario("diamond", {"routing.loss_penalty": 1, "run.updates": 2})
    assert any("finite buffer" in text for text in gradroute.run(scenario).summary["warnings"])
