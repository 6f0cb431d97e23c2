"""The two directions of each parallel circuit fail together, in whatever order they are listed."""

import pytest

import gradroute
from gradroute import Link, Network

QUICK = {"run.engine": "fluid", "run.updates": 1, "routing.period": 1, "network.scale": 1}
DEMAND = {("a", "b"): 45e3, ("b", "a"): 50e3}


def peaks(scenario):
    return {
        row["failed"]: row["max_utilization"] for row in gradroute.failures(scenario, ["ospf"]).rows
    }


@pytest.mark.parametrize("ids", ["circuit_id", "remark"])
def test_directions_are_paired_by_their_id_or_else_by_their_likeness(write, ids):
    text = f"source,target,{ids},cost,capacity (kbit/s)\n"
    text += "a,b,big,10,100\na,b,small,10,40\nb,a,small,10,40\nb,a,big,10,100\n"
    scenario = gradroute.load_scenario(write("circuits.csv", text), QUICK, demand=DEMAND)
    assert peaks(scenario) == pytest.approx({"a – b [0]": 1.25, "a – b [1]": 0.5})


def test_ids_overrule_likeness_and_are_kept_with_results_and_in_graphs(write):
    text = "source,target,Circuit,cost,capacity (kbit/s)\n"
    text += "a,b,x,10,100\na,b,y,10,40\nb,a,y,10,100\nb,a,x,10,40\n"
    scenario = gradroute.load_scenario(write("circuits.csv", text), QUICK, demand=DEMAND)
    expected = pytest.approx({"a – b [0]": 45 / 40, "a – b [1]": 50 / 40})
    assert peaks(scenario) == expected
    gradroute.save_results(gradroute.run(scenario), "out")
    assert peaks("out/scenario.toml") == expected
    for network in (
        gradroute.load_results("out").network,
        Network.from_networkx(scenario.network.to_networkx()),
    ):
        assert peaks(gradroute.load_scenario(network, QUICK, demand=DEMAND)) == expected


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_an_events_index_means_one_circuit_from_either_end(ends):
    weights = [("ab", 1), ("ab", 2), ("ab", 3), ("ba", 3), ("ba", 1)]
    links = [Link(*pair, 1e5, weight=weight) for pair, weight in weights]
    events = [{"at": 0, "fail": list(ends), "index": index} for index in range(3)]
    network = Network.from_links(links, directed=True)
    scenario = gradroute.load_scenario(network, QUICK | {"events": events}, demand=DEMAND)
    assert [sorted(event.links) for event in scenario.events] == [[0, 4], [1], [2, 3]]
