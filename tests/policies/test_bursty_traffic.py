"""Routing where the delay model is wrong: short steps, the search by simulation, and the fit."""

import itertools

import numpy as np
import pytest
from helpers import intact, random_network, reference, seeds
from hypothesis import given
from test_descent import arbitrary_measurement

import gradroute
from gradroute import Network
from gradroute.model.routing import checked_tables
from gradroute.policies.base import PathPrices
from gradroute.policies.descent.demand import DemandTracker
from gradroute.policies.registry import POLICIES

DESCENT = ["second-derivative", "gallager", "gradient-projection", "marginal-arpa"]
BURSTS = {"process": "on-off", "burst": 60, "duty": 0.1}


def bursty(**keys):
    usual = {"traffic.arrivals": BURSTS, "traffic.load": 0.65, "routing.period": 80}
    return gradroute.load_scenario("random:8:15:3", usual | {"run.updates": 48} | keys)


@pytest.fixture(scope="module")
def model_tables_delay():
    return gradroute.run(bursty(), policy="optimal").summary["measured_delay"]


@pytest.mark.parametrize("name", DESCENT)
@pytest.mark.parametrize("options", [{}, {"gain": 30}])
@given(seed=seeds)
def test_any_nodes_may_take_a_short_step_on_arbitrary_prices(name, options, seed):
    rng = np.random.default_rng(seed)
    state = intact(random_network(rng, nodes := rng.integers(3, 10), rng.integers(0, 12)))
    policy, tail = POLICIES[name](**options), state.network.tail
    policy._least_gain, routing = None, policy.start(state)
    for _ in range(8):
        measured = arbitrary_measurement(rng, state)
        value = 10 ** rng.uniform(-3, 3, routing.shape)
        value[rng.random(routing.shape) < 0.03] = np.inf
        samples = rng.integers(0, 4, (nodes, nodes)) * (1.0 - np.eye(nodes))
        paths = PathPrices(np.where(samples[:, tail] > 0, value, np.nan), value, samples)
        fields = vars(measured) | {"paths": paths, "offered": 0.1 - 0.1 * np.eye(nodes)}
        proposed = checked_tables(policy.update(routing, gradroute.Measurement(**fields)), state)
        routing = checked_tables(
            np.where((rng.random(nodes) < 0.6)[tail], proposed, routing), state
        )


@pytest.mark.parametrize("policy", DESCENT)
@pytest.mark.parametrize(("estimator", "most"), [("time-contraction", 1.08), ("path-probe", 0.92)])
def test_adapting_to_bursts_matches_or_beats_the_model(policy, estimator, most, model_tables_delay):
    """The runs share their packets, and over seeds the ratios vary by about 0.03."""
    summary = gradroute.run(bursty(), policy=policy, estimator=estimator).summary
    assert summary["measured_delay"] < most * model_tables_delay
    assert summary["churn"] < 0.12


def test_long_bursts_are_not_taken_for_saturation():
    scenario = bursty(**{"traffic.arrivals": {**BURSTS, "burst": 600}, "run.updates": 30})
    updates = list(gradroute.Simulation(scenario, policy="optimal"))[12:]
    assert any(update.measured.utilization.max() > 1 for update in updates)
    assert not any(update.measured.saturated.any() for update in updates)


def test_stationary_bursts_are_no_shift_of_demand_but_a_real_one_is():
    def counts(scale=1.0):
        return 300 * rng.poisson(2 * scale, (10, 10)) * rng.lognormal(-0.3, 0.8, (10, 10)) / 100

    rng, tracker = np.random.default_rng(1), DemandTracker()
    assert sum(tracker.observe(counts(), 100) for _ in range(500)) == 0
    assert tracker.bursty
    assert any([tracker.observe(counts(8), 100) for _ in range(4)])  # noqa: C419


def test_an_early_shift_of_poisson_demand_is_not_taken_for_bursts():
    rng, tracker = np.random.default_rng(1), DemandTracker()
    shifts = [
        tracker.observe(rng.poisson(mean, (8, 8)) / 100, 100) for mean in (300, 600, 600, 600)
    ]
    assert any(shifts)
    assert not tracker.bursty


def test_path_probes_lose_little_on_poisson_traffic():
    assert (
        gradroute.run(
            reference("mesh14-moderate"), policy="second-derivative", estimator="path-probe"
        ).gap
        < 0.005
    )


def test_the_search_beats_the_model_and_the_policy_plays_its_tables(model_tables_delay, cli):
    best = gradroute.find_best(bursty())
    assert best.delay_interval[0] < best.delay < best.delay_interval[1] < best.model_tables_delay
    played = gradroute.run(bursty(), policy="best-found", seed=1)
    np.testing.assert_array_equal(played.routing, best.routing)
    assert played.summary["measured_delay"] < 0.85 * model_tables_delay
    half = best.delay_interval[1] - best.delay
    assert played.series["measured_delay"].mean() == pytest.approx(best.delay, abs=3 * half)


def test_the_search_keeps_the_models_tables_where_probes_mislead(monkeypatch):
    """The fast link is made to look dear, so only the final choice can save the search."""
    monkeypatch.setattr(
        "gradroute.policies.descent.stochastic._correction",
        lambda graph, routing, summed, *_: 20 * summed * (np.arange(summed.shape[1]) == 0),
    )
    scenario = gradroute.load_scenario("parallel", {"run.updates": 10})
    best = gradroute.find_best(scenario)
    assert best.delay == best.model_tables_delay


def test_the_command_writes_tables_that_fixed_can_play(cli):
    keys = ("--set=traffic.arrivals=on-off", "--set=optimum.search_time=600")
    facts = cli("optimum", "diamond", "--method=simulation", *keys, "--json")
    assert not {"certified_gap", "lower_bound"} & set(facts)
    assert any("optimum.search_time" in text for text in facts["warnings"])
    tables = {"routing.tables": f"{facts['out']}/routing.csv", "run.updates": 1}
    assert gradroute.run(gradroute.load_scenario("diamond", tables), policy="fixed").gap < 0.2
    assert "certif" not in cli("optimum", "diamond", "--method=simulation", *keys)


def chain(**keys):
    names = ["s", *(f"x{n}" for n in range(11)), "t"]
    network = Network.from_links([(a, b, 1e6) for a, b in itertools.pairwise(names)])
    keys |= {"routing.period": 30, "run.updates": 16}
    return gradroute.run(gradroute.load_scenario(network, keys, demand={("s", "t"): 6e5})).summary


def test_the_fit_shows_where_the_model_holds():
    kept, resized = chain(), chain(**{"traffic.resize_each_hop": True})
    assert kept["model_fit"] == pytest.approx(kept["measured_delay"] / kept["model_delay"])
    assert kept["model_fit"] > 1.3
    assert kept["model_holds"] is False
    assert resized["model_fit"] == pytest.approx(1, abs=0.05)
    assert resized["model_holds"] is True
    assert chain(**{"run.engine": "fluid"})["model_holds"] is None


def test_noise_is_not_taken_for_a_misfit():
    scenario = gradroute.load_scenario("parallel", {"routing.period": 3, "run.updates": 24})
    runs = [gradroute.run(scenario, policy="optimal", seed=seed).summary for seed in range(40)]
    off = sum(abs(run["model_fit"] - 1) > 0.1 for run in runs)
    assert off > 15
    assert sum(not run["model_holds"] for run in runs) < off / 3


def test_a_policy_that_ignores_its_estimator_is_shown_once_but_keeps_its_rows(cli):
    words = ["compare", "diamond", "--set=run.updates=8", "--set=traffic.load=0.3", "--jobs=1"]
    words += ["--policies=gallager,optimal", "--estimators=time-contraction,path-probe"]
    assert len(cli(*words, "--json")["rows"]) == 4
    shown = cli(*words)
    assert "gallager / path-probe" in shown
    assert "optimal /" not in shown
