from pathlib import Path

import numpy as np
import pytest
from helpers import assert_accounted, random_demand, random_network, seeds
from hypothesis import given, settings

import gradroute
from gradroute.io.tables.routing import routing_text
from gradroute.measurement.probes.estimator import PathProbe
from gradroute.measurement.saturation import SaturationGuard
from gradroute.model.routing import checked_tables
from gradroute.policies.registry import POLICIES


# A router program is compiled for each size of network, so those have a test of their own.
@pytest.mark.parametrize(
    "policy",
    [name for name, kind in POLICIES.items() if not issubclass(kind, gradroute.RouterProgram)],
)
@settings(max_examples=12)
@given(seed=seeds)
def test_failures_and_partitions_lose_no_packet_and_leave_valid_tables(monkeypatch, policy, seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, 6, 3)
    keys = {"traffic.load": 0.5, "routing.period": 2, "run.updates": 12, "routing.policy": policy}
    demand = random_demand(rng, 6)
    if policy == "best-found":  # it searches again after every event
        keys["optimum.search_time"] = 2
        monkeypatch.setattr("gradroute.control.search.ROUNDS", 3)
    if policy == "fixed":
        planned = gradroute.load_scenario(network, {"traffic.load": 0.5}, demand=demand)
        tables = gradroute.find_optimum(network, planned.traffic).routing
        Path("routing.csv").write_text("".join(routing_text(network, tables)), encoding="utf-8")
        keys["routing.tables"] = "routing.csv"
    simulation = gradroute.Simulation(gradroute.load_scenario(network, keys, demand=demand))
    failed = []

    def saboteur():
        while True:
            yield simulation.env.timeout(rng.exponential(1.5))
            if failed and rng.random() < 0.4:
                simulation.apply(recover=failed.pop(rng.integers(len(failed))))
            else:
                link = network.links()[rng.integers(network.link_count)]
                failed.append(link.source if rng.random() < 0.25 else link[:2])
                simulation.apply(fail=failed[-1])
            checked_tables(simulation.routing, simulation._loop.conditions.state)
            assert_accounted(simulation.counts)

    simulation.env.process(saboteur())
    for _ in simulation:
        checked_tables(simulation.routing, simulation._loop.conditions.state)
        assert_accounted(simulation.counts)
    assert simulation.result().summary["events"]


def diamond(*events, **keys):
    return gradroute.load_scenario(
        "diamond", {"events": list(events), "run.updates": 8, "traffic.total": 4e4} | keys
    )


def test_the_optimum_follows_each_change(write):
    write("other.csv", "source,target,rate\neast,west,10 kbit/s\n")
    scenario = diamond(
        {"at": 222, "fail": ["west", "north"]},
        {"at": 444, "scale": 2},
        {"at": 666, "link": ["south", "east"], "capacity": "200 kbit/s"},
        {
            "at": 888,
            "traffic": str(write("other.csv", "source,target,rate\neast,west,10 kbit/s\n")),
        },
        {"at": 1110, "fail": "south"},
        **{"traffic.total": 9e4 / 2},
    )
    result = gradroute.run(scenario, policy="optimal", engine="fluid")
    expected = [2 / 55, 2 / 10, 1 / 10 + 1 / 110, 1 / 90 + 1 / 190]
    np.testing.assert_allclose(
        result.series["optimal_delay"][1:5], np.add(expected, 0.12), rtol=1e-6
    )
    np.testing.assert_allclose(result.series["gap"][:5], 0, atol=1e-9)
    assert np.isnan(result.series["optimal_delay"][5:]).all()


def test_losses_are_counted_by_cause():
    summary = gradroute.run(
        diamond({"at": 500, "fail": "east"}, {"at": 1000, "recover": "east"})
    ).summary
    assert summary["dropped"] == pytest.approx(500 * 40, abs=4.5 * np.sqrt(500 * 40))
    assert 0 < summary["dropped_by_cause"]["link_failure"] < 50
    assert summary["loss"] == 0


def test_a_link_that_failed_alone_stays_down_when_its_node_recovers():
    events = (
        {"at": 0, "fail": ["west", "north"]},
        {"at": 1, "fail": "north"},
        {"at": 2, "recover": "north"},
    )
    assert (
        gradroute.Simulation(diamond(*events)).step().measured.state.up.tolist()
        == [False] * 2 + [True] * 6
    )


def test_one_direction_of_one_parallel_link_can_fail():
    event = {"at": 0, "fail": ["west", "east"], "index": 2, "one_way": True}
    scenario = gradroute.load_scenario("parallel", {"network.directed": False, "events": [event]})
    assert np.flatnonzero(~gradroute.Simulation(scenario).step().measured.state.up).tolist() == [4]


def test_traffic_can_stop_and_start():
    series = gradroute.run(diamond({"at": 222, "scale": 0}, {"at": 666, "scale": 1})).series
    assert (np.diff(series["generated"])[:3] > 0).tolist() == [False, False, True]


def test_an_overload_part_way_is_noted_and_survived():
    summary = gradroute.run(diamond({"at": 222, "scale": 4}, {"at": 444, "scale": 1})).summary
    assert "load factor is 1.067" in summary["warnings"][0]
    assert summary["stable"]


def test_a_folder_of_matrices_plays_in_order_scaled_by_its_peak(write):
    for number, rate in [(1, 10), (2, 40), (10, 20)]:
        folder = write(f"series/hour{number}.csv", f"source,target,rate\nwest,east,{rate}\n").parent
    keys = {
        "traffic.file": str(folder),
        "traffic.interval": 444,
        "traffic.load": 0.8,
        "run.updates": None,
    }
    offered = [
        update.measured.offered.sum()
        for update in gradroute.Simulation(gradroute.load_scenario("diamond", keys), engine="fluid")
    ]
    np.testing.assert_allclose(offered, np.repeat([30, 120, 60], 2), rtol=1e-5)


CONTROL = [
    {"asynchronous": True},
    {"loss": 0.2},
    {"delay": 150},
    {"asynchronous": True, "loss": 0.1, "delay": 30},
]


@pytest.mark.parametrize("control", CONTROL, ids=str)
@pytest.mark.parametrize("policy", ["gallager", "second-derivative"])
def test_blocking_survives_imperfect_control(policy, control):
    keys = {
        "control": control,
        "routing.period": 100,
        "run.updates": 250,  # imperfect control slows convergence several times over
        "run.noise": 0.1,
        "traffic.load": 0.7,
    }
    simulation = gradroute.Simulation(
        gradroute.load_scenario("random:12", keys), policy=policy, engine="fluid"
    )
    state = simulation.step().measured.state

    def check_between_updates():
        while True:
            yield simulation.env.timeout(31)
            checked_tables(simulation.routing, state)

    simulation.env.process(check_between_updates())
    assert list(simulation)[-1].gap < 0.03


def test_late_messages_act_late_and_lost_ones_never():
    def first_change(control):
        churn = gradroute.run(diamond(control=control), engine="fluid").series["churn"]
        return next(iter(np.flatnonzero(churn)), None)

    assert [first_change(each) for each in ({}, {"delay": 500}, {"loss": 1})] == [1, 3, None]


@pytest.mark.parametrize(
    "keys",
    [
        {"control.delay": 3},
        {"control.asynchronous": True},
        {
            "routing.policy": "ospf",
            "routing.reconvergence": 3,
            "events": [{"at": 12, "fail": ["west", "north"]}],
        },
    ],
    ids=["delayed", "asynchronous", "delayed repair"],
)
def test_tables_installed_late_reach_the_probes_and_the_saturation_guard(monkeypatch, keys):
    keys = {"routing.period": 10, "run.updates": 4, "routing.estimator": "path-probe"} | keys
    simulation = gradroute.Simulation(gradroute.load_scenario("diamond", keys))
    check, estimate, agreed = SaturationGuard.check, PathProbe.estimate, []

    def watched_check(self, reading, state, forwarding):
        agreed.append(np.array_equal(forwarding.shares, simulation.routing))
        return check(self, reading, state, forwarding)

    def watched_estimate(self, now):
        agreed.append(np.array_equal(self._routes.routing, simulation.routing))
        return estimate(self, now)

    monkeypatch.setattr(SaturationGuard, "check", watched_check)
    monkeypatch.setattr(PathProbe, "estimate", watched_estimate)
    first = simulation.routing
    list(simulation)
    assert not np.array_equal(first, simulation.routing)
    assert agreed == [True] * 8


def test_a_buffer_given_as_a_time_has_one_size_after_a_change_of_capacity():
    network = gradroute.Network.from_links([("a", "b", 1e6, 0, "10 ms")], directed=True)
    keys = {
        "traffic.size": "fixed",
        "routing.period": 1,
        "run.updates": 2,
        "events": [{"at": 0, "link": ["a", "b"], "capacity": 2e6}],
    }
    scenario = gradroute.load_scenario(network, keys, demand={("a", "b"): 2e7})
    *_, update = gradroute.Simulation(scenario)
    state = update.measured.state
    # At ten times the capacity the buffer is always full, so a packet waits for all of it.
    assert update.measured_delay * state.packet_capacity[0] == pytest.approx(10, abs=0.2)
    assert state.places[0] == 10
    assert state.network.links()[0].buffer == "10000.0 bit"


def test_many_warnings_from_a_policy_do_not_hide_an_overload():
    class Talkative(gradroute.Policy):
        def take_briefing(self, briefing):
            for number in range(200):
                briefing.warn(f"Remark {number}.")

        def update(self, routing, measured):
            return routing

    keys = {"run.engine": "fluid", "run.updates": 4, "events": [{"at": 1, "scale": 9}]}
    result = gradroute.run(gradroute.load_scenario("diamond", keys), policy=Talkative)
    assert any("there is no optimum" in each for each in result.summary["warnings"])


@pytest.mark.parametrize(("loss", "warned"), [(0.1, True), (0, False)])
def test_rounds_that_are_overridden_are_warned_of(loss, warned):
    keys = {"run.engine": "fluid", "run.updates": 2, "routing.options.rounds": 8}
    result = gradroute.run(gradroute.load_scenario("diamond", keys | {"control.loss": loss}))
    assert any("reduced to 1" in each for each in result.summary["warnings"]) == warned
