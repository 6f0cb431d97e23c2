"""An argument of the wrong kind is refused by name, and one in another usual form is taken."""

import numpy as np
import pytest

import gradroute
from gradroute import Distribution, InputError, Network, Traffic, plots

SHORT = {"run.updates": 2, "run.engine": "fluid"}


@pytest.fixture(scope="module")
def scenario():
    return gradroute.load_scenario("diamond", SHORT)


@pytest.mark.parametrize(
    ("slip", "said"),
    [
        (lambda s: gradroute.sweep(s, {"traffic.load": [0.3]}), "already loaded"),
        (lambda s: gradroute.load_scenario(s, SHORT), "already loaded"),
        (lambda s: gradroute.run({"network": {"file": "diamond"}}), "a Network, not a dict"),
        (lambda s: gradroute.load_scenario("diamond", {"events.0.at": 1}), "events.0.at: there is"),
        (lambda s: Network.from_links("links.csv"), "load_scenario"),
        (lambda s: Network.from_links([{"source": "a", "target": "b", "capacity": 1}]), "Link"),
        (lambda s: gradroute.find_optimum(s, s.traffic), "expected a Network, not a Scenario"),
        (lambda s: gradroute.find_optimum(s.network, s.traffic.demand), "expected a Traffic"),
        (lambda s: gradroute.find_equilibrium(s.network, s.traffic, "mm1"), "optimum.model"),
        (lambda s: Traffic(s.traffic.demand, 8000), "expected a Distribution"),
        (lambda s: Distribution.exponential("500 B"), "number of bits"),
        (lambda s: Distribution.uniform("40 B", "1500 B"), "number of bits"),
        (lambda s: Distribution.discrete(["40 B"], [1]), "number of bits"),
        (lambda s: gradroute.save_results(s, "out"), "not a Scenario"),
        (lambda s: gradroute.write_report("folder", "out"), "not a str"),
    ],
)
def test_a_slip_is_named(scenario, slip, said, tmp_path):
    with pytest.raises(InputError, match=said):
        slip(scenario)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_says_what_it_draws(scenario, name):
    with pytest.raises(InputError, match=r"expected a .*, not a Scenario"):
        getattr(plots, name)(scenario, **({"queue": "M/M/1"} if name == "plot_study" else {}))


def test_lists_serve_as_arrays(scenario):
    network, traffic = scenario.network, scenario.traffic
    best = gradroute.find_optimum(network, Traffic(traffic.demand.tolist(), traffic.size))
    assert best.delay == gradroute.find_optimum(network, traffic).delay
    (links, _) = plots.plot_map(network, utilization=best.utilization.tolist()).collections
    assert np.array_equal(links.get_array(), np.sort(best.utilization))
    assert {link.capacity for link in network.with_capacity(1e6).links()} == {1e6}


def test_values_are_taken_as_the_commands_take_them(scenario):
    assert gradroute.upgrades(scenario, "50%") == gradroute.upgrades(scenario, 0.5)
    alone = gradroute.study("M/M/1", 0.5, 10, "mg1", replications=5)
    assert alone.rows == gradroute.study(["M/M/1"], [0.5], [10], ["mg1"], replications=5).rows
