"""Descent under a cost that is nothing like a queue's, and flows that tables cannot carry."""

from itertools import pairwise

import numpy as np
import pytest

import gradroute
from gradroute import Network


class Braess(gradroute.LinkCost):
    """The textbook costs, of which two are nothing on an idle link."""

    fixed, per_packet = np.array([0, 50, 50, 0, 10.0]), np.array([10, 1, 1, 10, 1.0])

    def value(self, flow):
        return flow * (self.fixed + self.per_packet * flow)

    def slope(self, flow):
        return self.fixed + 2 * self.per_packet * flow


@pytest.mark.parametrize("capacity", [1e4, 1e6, 1e8])
@pytest.mark.parametrize(
    "policy", ["gallager", "second-derivative", "gradient-projection", "marginal-arpa", "selfish"]
)
def test_braess_network_reaches_its_optimum_or_its_equilibrium(policy, capacity):
    links = [(*ends, capacity) for ends in ("sa", "at", "sb", "bt", "ab")]
    keys = {"optimum.model": Braess, "run.updates": 60, "run.engine": "fluid"}
    network = Network.from_links(links, directed=True)
    scenario = gradroute.load_scenario(network, keys, demand={("s", "t"): 6e3})
    delay = gradroute.run(scenario, policy=policy).summary["model_delay"]
    assert delay == pytest.approx(92 if policy == "selfish" else 83, rel=1e-3)


@pytest.mark.parametrize(
    ("paths", "warned"), [(["abt", "bat"], True), (["abt", "at", "bt"], False)]
)
def test_paths_that_tables_cannot_hold_are_warned_of(paths, warned):
    class ByPath(gradroute.Policy):
        def update(self, routing, measured):
            flows, links = np.zeros(routing.shape), [x[:2] for x in network.links()]
            for path in paths:
                for hop in pairwise(path):
                    flows[network.node_index("t"), links.index(hop)] += 1
            return gradroute.tables_from_flows(measured.state, flows)

    network = Network.from_links([("a", "b", 1e5), ("a", "t", 1e5), ("b", "t", 1e5)])
    keys = {"run.updates": 3, "run.engine": "fluid"}
    scenario = gradroute.load_scenario(network, keys, demand={("a", "t"): 1e4, ("b", "t"): 1e4})
    warnings = gradroute.run(scenario, policy=ByPath).summary["warnings"]
    assert sum("tables_from_flows dropped" in each for each in warnings) == warned
