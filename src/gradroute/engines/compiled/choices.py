"""Choosing a packet's link other than by its own coin: by flow, by flowlet or by live queues."""

import numpy as np

from gradroute.engines import keyed
from gradroute.engines.compiled.layout import Extras, Plane
from gradroute.engines.compiled.next_hop import DEAD_LINK, NO_LINK, pick_link
from gradroute.engines.compiled.occupancy import count_on_link
from gradroute.engines.keyed import place_of
from gradroute.model.arrays import Records, inlined
from gradroute.policies.per_packet import live_entry
from gradroute.traffic.randomness import flow_hash, route_coin

FLOWLET = np.dtype([("key", "u8"), ("seen", "f8"), ("link", "i8")])
"""The link that a flow last took from a node, and when."""

_FLOWLET_ROOM = 2**14


def without_ended(flowlets: Records, now: float, gap: float) -> tuple[Records, int]:
    """The table less the flowlets that have ended, and the room that it has."""
    return keyed.rebuilt(flowlets, now - flowlets["seen"] <= gap, _FLOWLET_ROOM)


@inlined
def _least_entry(
    plane: Plane, extras: Extras, node: int, destination: int, now: float, marginal: bool
) -> int:
    chosen, least = NO_LINK, np.inf
    for slot in range(extras.graph.out_start[node], extras.graph.out_start[node + 1]):
        number = extras.graph.out_links[slot]
        link = plane.links[number]
        found = count_on_link(plane.links, extras.lines, plane.free_at, number, now)
        entry = live_entry(extras.service_time[number], found, int(link.servers), marginal)
        if entry + extras.onward[destination, number] < least:
            least = entry + extras.onward[destination, number]
            chosen = int(number) if extras.up[number] else DEAD_LINK
    return chosen


@inlined
def choose_link(
    status: Records, plane: Plane, extras: Extras, packets: Records, slot: np.uint32, entry: int
) -> int:
    """The link for the packet in `slot`, whose node and destination have that `entry`."""
    state, packet = status[0], packets[slot]
    destination, now = packet.destination, packet.time
    if state.live:
        return _least_entry(plane, extras, packet.node, destination, now, state.marginal)
    if not state.hashed:
        return pick_link(plane.entries, entry, route_coin(packet.key))
    key = flow_hash(packet.tag, np.uint64(packet.node), state.salt)
    if state.flowlet_gap == 0:
        return pick_link(plane.entries, entry, route_coin(key))
    flowlet = extras.flowlets[place_of(extras.flowlets, key)]
    state.flowlet_room -= np.uint64(flowlet.key == 0)
    goes_on = flowlet.key != 0 and now - flowlet.seen <= state.flowlet_gap and flowlet.link >= 0
    if not (goes_on and extras.routing[destination, flowlet.link] > 0):
        flowlet.link = pick_link(plane.entries, entry, route_coin(packet.key))
    elif not extras.up[flowlet.link]:
        flowlet.link = DEAD_LINK
    flowlet.key, flowlet.seen = key, now
    return flowlet.link
