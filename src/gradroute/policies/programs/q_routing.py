"""Q-routing (Boyan and Littman, 1994)."""

from typing import Any

import numpy as np

from gradroute.model.state import NetworkState
from gradroute.policies.programs.base import Message, Packet, Router, RouterProgram

_REPLY_BYTES = 28
_LEARNING_RATE = 0.5


class QRouting(RouterProgram):
    """Each packet takes the neighbour y of least Q(d, y), its learned time to the destination d.

    Sending a packet moves Q(d, y) toward the time to reach y plus y's own least Q, which y returns
    in a message for each packet. Queues here are at links, not at nodes, and Q starts from the
    delays of the unloaded network. As in the paper, any neighbour may be chosen, so packets can
    loop, and a Q that is too high is never tried again.
    """

    flow_timeout = 0.0

    def __init__(self) -> None:
        pass  # it has no ticks, so it takes no `exchange`

    def memory(self, state: NetworkState, ports: int) -> dict[str, Any]:
        unknown = np.full((state.network.node_count, ports), np.nan)
        return {"q": unknown, "onward": unknown, "outbox": np.zeros((ports, 2))}

    @staticmethod
    def choose(router: Router, packet: Packet) -> int:
        destination, best = packet.destination, -1
        q, onward = router.q[destination], router.onward[destination]
        for port in range(router.ports):
            if not (router.up[port] and router.distance[destination, port] < np.inf):
                continue
            if np.isnan(q[port]):
                q[port] = router.distance[destination, port]
                onward[port] = q[port] - _crossing(router, port, router.packet_size)
            if best < 0 or q[port] < q[best]:
                best = port
        if best < 0:
            return -1
        back = packet.arrived_on
        if back >= 0:
            router.outbox[back, 0], router.outbox[back, 1] = destination, q[best]
            router.send[back] = _REPLY_BYTES
        observed = router.queue[best] + _crossing(router, best, packet.size) + onward[best]
        q[best] += _LEARNING_RATE * (observed - q[best])
        return best

    @staticmethod
    def receive(router: Router, message: Message) -> None:
        router.onward[int(message.values[0]), message.port] = message.values[1]


def _crossing(router: Router, port: int, bits: float) -> float:
    return bits / router.capacity[port] + router.delay[port]
