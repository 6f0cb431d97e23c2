"""DRILL (Ghorbani, Yang, Godfrey, Ganjali and Firoozshahian, SIGCOMM 2017)."""

from typing import Any

import numpy as np

from gradroute.model.state import NetworkState
from gradroute.policies.programs.base import (
    Packet,
    Router,
    RouterProgram,
    is_candidate,
    random_candidate,
)


class Drill(RouterProgram):
    """Each packet joins the shortest of two random queues and the one that was chosen last.

    This is DRILL(2, 1). On a general topology the candidates are the next hops on paths of fewest
    hops, and queues are compared in seconds, since links differ in speed. The paper's weighting of
    asymmetric paths, and its buffer against reordering at the hosts, are left out.
    """

    flow_timeout = 0.0

    def __init__(self) -> None:
        pass  # it has no ticks, so it takes no `exchange`

    def memory(self, state: NetworkState, ports: int) -> dict[str, Any]:
        return {"last": np.full(state.network.node_count, -1)}

    @staticmethod
    def choose(router: Router, packet: Packet) -> int:
        destination = packet.destination
        best = random_candidate(router, destination, router.random[0])
        second = random_candidate(router, destination, router.random[1])
        for port in (second, router.last[destination]):
            if is_candidate(router, destination, port) and router.queue[port] < router.queue[best]:
                best = port
        router.last[destination] = best
        return best
