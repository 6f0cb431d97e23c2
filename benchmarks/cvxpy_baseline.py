"""A scenario's M/M/1 optimum by cvxpy and Clarabel, with one commodity a destination."""

import json
import sys

import cvxpy as cp
import numpy as np
from scipy import sparse

import gradroute


def main(source: str) -> None:
    scenario = gradroute.load_scenario(source)
    network, demand = scenario.network, scenario.traffic.demand
    unit = demand[demand > 0].mean()  # flows near one suit the solver
    nodes = sparse.identity(network.node_count, format="csc")
    balance = nodes[:, network.tail] - nodes[:, network.head]
    flows = cp.Variable((network.link_count, network.node_count), nonneg=True)
    total = cp.Variable(network.link_count)
    others = np.nonzero(1 - np.eye(network.node_count))
    constraints = [
        (balance @ flows)[others] == demand[others] / unit,
        total == cp.sum(flows, axis=1),
    ]
    size = scenario.traffic.size.mean
    queued = cp.sum(cp.inv_pos(1 - cp.multiply(unit / network.capacity, total)) - 1)
    problem = cp.Problem(cp.Minimize(queued + network.delay * unit / size @ total), constraints)
    problem.solve(cp.CLARABEL, max_threads=1)
    print(json.dumps({"optimal_delay": problem.value * size / demand.sum()}))


if __name__ == "__main__":
    main(sys.argv[1])
