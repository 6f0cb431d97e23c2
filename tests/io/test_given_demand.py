"""Demands that are given as arrays and as pandas objects."""

import numpy as np
import pandas as pd
import pytest
from reading import demands, notes

import gradroute
from gradroute import InputError, Network

LINE = Network.from_links([("a", "b", 1e7), ("b", "c", 1e7)])
RATE = "rate (kbit/s)"
LIST = pd.DataFrame({"source": ["a", "b"], "target": ["c", "a"], RATE: [1000, 2000]})
IN_BITS = LIST.assign(rate=LIST[RATE] * 1000).drop(columns=RATE)
BY_SOURCE = {"index": "source", "columns": "target", "values": "rate"}
FORMS = {
    "series": LIST.groupby(["source", "target"])[RATE].sum(),
    "series by target": LIST.groupby(["target", "source"])[RATE].sum().rename("peak_kbps"),
    "grouped frame": LIST.groupby(["target", "source"]).sum(),
    "indexed by source": LIST.set_index("source"),
    "pivot by target": IN_BITS.pivot(index="target", columns="source", values="rate"),
    "pivot that keeps its unit": LIST.pivot(index="source", columns="target"),
    "unit in the corner": LIST.pivot(**BY_SOURCE | {"values": RATE}).rename_axis("kbit/s"),
    "stacked": IN_BITS.pivot(**BY_SOURCE).stack(),
    "nullable": IN_BITS.convert_dtypes().pivot(**BY_SOURCE),
    "melted": IN_BITS.pivot(**BY_SOURCE).reset_index().melt("source"),
    "array and nodes": (np.array([[0, 0, 0], [0, 0, 2e6], [1e6, 0, 0]]), "cba"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_demand(form):
    scenario = gradroute.load_scenario(LINE, demand=FORMS[form])
    assert demands(scenario) == {("a", "c"): 1e6, ("b", "a"): 2e6}


def test_a_pivot_that_has_lost_its_unit_is_noted():
    pivot = LIST.pivot(**BY_SOURCE | {"values": RATE})
    assert "no unit; taken as bit/s" in notes(gradroute.load_scenario(LINE, demand=pivot))
    assert "no unit" not in notes(gradroute.load_scenario(LINE, demand=FORMS["series"]))


def test_an_array_warns_if_the_nodes_are_not_in_the_order_of_their_numbers():
    array, ends = np.zeros((3, 3)), [(0, 1, 1e5), (0, 2, 1e5)]
    array[0, 1] = 1e4
    shuffled = Network.from_links(ends, nodes="021")
    scenario = gradroute.load_scenario(shuffled, {"run.updates": 1}, demand=array)
    assert demands(scenario) == {("0", "2"): 1e4}
    warnings = gradroute.run(scenario, engine="fluid").summary["warnings"]
    assert any("demand=(array, nodes)" in each for each in warnings)
    for network, demand in [(shuffled, (array, range(3))), (Network.from_links(ends), array)]:
        scenario = gradroute.load_scenario(network, demand=demand)
        assert demands(scenario) == {("0", "1"): 1e4}
        assert "order" not in notes(scenario)
    with pytest.raises(InputError, match="demand: node 1 is listed twice"):
        gradroute.load_scenario(shuffled, demand=(array, [0, 1, 1]))
