"""Paths, fractions over time, delay distributions and upgrades."""

import csv
import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import random_demand, random_network, seeds
from hypothesis import given, settings

import gradroute
from gradroute import InputError, Network


def random_scenario(seed, nodes=7, **keys):
    rng = np.random.default_rng(seed)
    keys = {"traffic.load": 0.7, "run.updates": 6, "run.engine": "fluid"} | keys
    network = random_network(rng, nodes, 6)
    return gradroute.load_scenario(network, keys, demand=random_demand(rng, nodes))


@settings(max_examples=10)
@given(seed=seeds)
def test_paths_add_up_to_the_link_flows_and_the_mean_delay(seed):
    result = gradroute.run(random_scenario(seed), policy="optimal")
    network, rows = result.network, result.paths()
    flow = np.zeros(network.link_count)
    for row in rows:
        flow[row["links"]] += row["rate"]
        hops = [network.links()[link][:2] for link in row["links"]]
        assert hops == list(itertools.pairwise(row["path"]))
        assert (row["path"][0], row["path"][-1]) == (row["source"], row["target"])
    for column in ("flow", "final_flow"):
        np.testing.assert_allclose(flow, result.links[column], rtol=1e-9, atol=1e-6)
    delay = np.average([row["model_delay"] for row in rows], weights=[row["rate"] for row in rows])
    assert delay == pytest.approx(result.summary["model_delay"], rel=1e-9)


def test_the_cap_keeps_the_heaviest_paths_and_accounts_for_the_rest():
    scenario = gradroute.load_scenario("grid:5x5", {"run.updates": 1})
    result = gradroute.run(scenario, policy="ospf", engine="fluid")
    corners = result.network.nodes[0], result.network.nodes[-1]
    every, capped = result.paths(*corners, most=1000), result.paths(*corners)
    assert (len(every), len(capped)) == (70, 33)  # 8 choose 4
    heaviest = sorted((row["share"] for row in every), reverse=True)[:32]
    assert [row["share"] for row in capped[:32]] == heaviest
    assert (capped[-1]["path"], capped[-1]["share"]) == ([], pytest.approx(1 - sum(heaviest)))
    with pytest.raises(InputError, match="unknown node"):
        result.paths("nowhere")


def test_paths_are_written_and_can_be_listed_from_stored_results(cli):
    failure = '--set=events=[{at=0, fail="north"}]'
    cli("run", "diamond", "--engine=fluid", "--set=traffic.total=4e4", failure, "--out", "out")
    with Path("out/paths.csv").open(encoding="utf-8") as stream:
        (row,) = csv.DictReader(stream)
    assert (row["path"], float(row["rate"])) == ("west → south → east", pytest.approx(4e4))
    stored = gradroute.load_results("out")
    assert stored.paths()[0]["model_delay"] == float(row["model_delay"])
    assert [(row["path"], row["share"]) for row in stored.paths("west", "north")] == [([], 1)]


@pytest.mark.parametrize("updates", [5, 205])
def test_fractions_are_the_tables_after_each_update(updates):
    simulation = gradroute.Simulation(random_scenario(1, **{"run.updates": updates}))
    tables = np.array([simulation.routing, *(simulation.routing for _ in simulation)])
    kept = simulation.result().fractions
    where = tuple(kept[name].astype(int) for name in ("update", "destination", "link"))
    np.testing.assert_array_equal(kept["share"], tables[where])
    assert {0, updates} <= set(where[0])
    assert len(set(where[0])) <= 102
    assert ((kept["share"] > 0.1) & (kept["share"] < 0.9)).any()


def test_the_delay_distribution_of_one_link_is_exponential():
    keys = {"routing.period": 1000, "run.updates": 4}
    network = Network.from_links([("a", "b", 1e5)])
    runs = [
        gradroute.run(gradroute.load_scenario(network, keys, demand={("a", "b"): 5e4}), seed=seed)
        for seed in range(8)
    ]
    body = (runs[0].delays["percentile"] >= 5) & (runs[0].delays["percentile"] <= 99)
    delays = np.array([run.delays["delay"][body] for run in runs])
    exact = -np.log1p(-runs[0].delays["percentile"][body] / 100) / (100 - 50)
    error = delays.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert (np.abs(delays.mean(axis=0) - exact) < 5 * error).all()
    assert (error < 0.03 * exact).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_upgrade_ranking_agrees_with_solving_again(seed):
    scenario = random_scenario(seed)
    network, rows = scenario.network, gradroute.upgrades(scenario)

    def optimum(row, factor):
        capacity = network.capacity.copy()
        capacity[row["links"]] *= factor
        wider = network.with_capacity(capacity)
        return gradroute.find_optimum(wider, scenario.traffic, tolerance=1e-10).delay

    solved = np.array([(optimum(row, 0.999) - optimum(row, 1.001)) * 5 for row in rows])
    margin = 3e-3 * solved[0]
    np.testing.assert_allclose([row["marginal_saving"] for row in rows], solved, atol=margin)
    assert (np.diff(solved) < margin).all()
    in_run = gradroute.run(scenario).links["upgrade_saving"]
    assert in_run[rows[0]["links"]].sum() == pytest.approx(rows[0]["marginal_saving"])
    doubled = gradroute.upgrades(scenario, 1.0)
    savings = [optimum(row, 1) - optimum(row, 2) for row in doubled]
    np.testing.assert_allclose([row["saving"] for row in doubled], savings, atol=margin)
    assert (np.diff(savings) < margin).all()


class Linear(gradroute.LinkCost):
    def value(self, flow):
        return flow * [1.0, 2.0]

    def slope(self, flow):
        return np.array([1.0, 2.0])


def test_a_link_held_at_its_limit_is_priced_by_solving_again():
    network = Network.from_links([("a", "b", 1e4)] * 2, directed=True)
    keys = {"optimum.model": Linear}
    best = gradroute.upgrades(gradroute.load_scenario(network, keys, demand={("a", "b"): 1.5e4}))[0]
    assert (best["links"], best["marginal_saving"]) == ([0], pytest.approx(0.1 / 15, rel=1e-2))


def test_the_upgrades_command(cli):
    rows = cli("upgrades", "diamond", "--increase", "50%", "--json")["rows"]
    assert rows == gradroute.upgrades("diamond", 0.5)
    assert f"saves most delay on {rows[0]['link']}" in cli("upgrades", "diamond", "--increase=0.5")
    assert "Bottleneck" in cli("upgrades", "diamond", "--set", "traffic.load=1.2", code=2)
    assert "--increase: 'lots' is not a number" in cli(
        "upgrades", "ring:4", "--increase=lots", code=2
    )
