"""A scenario's network as one would first write it in SimPy: fixed routes and no estimators."""

import json
import random
import sys
import time
from collections.abc import Generator
from itertools import pairwise
from typing import Any

import networkx
import numpy as np
import simpy

import gradroute

Process = Generator[simpy.Event, Any, None]


def main(source: str, horizon: float) -> None:
    scenario = gradroute.load_scenario(source)
    names, mean_size = scenario.network.nodes, scenario.traffic.size.mean
    graph = networkx.DiGraph(scenario.network.to_networkx())
    env, rng, hops = simpy.Environment(), random.Random(1), 0
    for link in graph.edges.values():
        link["line"] = simpy.Resource(env)

    def travel(route: list[dict[str, Any]], size: float) -> Process:
        nonlocal hops
        for link in route:
            with link["line"].request() as request:
                yield request
                yield env.timeout(size / link["capacity"])
            yield env.timeout(link["delay"])
            hops += 1

    def send(route: list[dict[str, Any]], rate: float) -> Process:
        while True:
            yield env.timeout(rng.expovariate(rate / mean_size))
            env.process(travel(route, rng.expovariate(1 / mean_size)))

    for (start, end), rate in np.ndenumerate(scenario.traffic.demand):
        if rate > 0:
            path = networkx.shortest_path(graph, names[start], names[end])
            env.process(send([graph.edges[ends] for ends in pairwise(path)], rate))
    began = time.process_time()
    env.run(horizon)
    print(json.dumps({"hops_per_second": hops / (time.process_time() - began)}))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
