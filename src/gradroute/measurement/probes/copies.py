"""Finding the marginal delay of each next hop, by replaying virtual copies of sampled packets.

A copy's price is its own delay to the destination, plus the delay that it adds to other packets.
"""

from typing import NamedTuple

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._util.arrays import Floats, Indices, Integers
from gradroute.measurement.probes.perturbation import beyond_window, on_a_bundle, on_one_server
from gradroute.measurement.probes.window import NEVER, ReplayQueues, departure, first_from, signed
from gradroute.model.network import Graph
from gradroute.model.record import PacketTrace
from gradroute.traffic.randomness import DRAW_RANGE, next_key, route_draw

_ROUNDING = 1e-13  # times that differ by less than this share are one time, added up two ways
_ROWS_PER_LOOKUP = 8  # finding a time in a queue costs about as much as replaying so many rows


class Routes(NamedTuple):
    """The routing tables and link data by which virtual copies of sampled packets travel.

    `delay` is each link's propagation, and is infinite on a failed link. `penalty` is the cost of a
    lost packet in seconds, if losses are priced.
    """

    graph: Graph
    routing: Floats
    delay: Floats
    penalty: float
    resize: bool


class Original(NamedTuple):
    """The path that a sampled packet really took, as arrays indexed by node.

    `link` is the link on which the packet left the node, or −1 if it did not pass there. `row` is
    the packet's row in that link's queue record.
    """

    link: Integers
    row: Integers
    visited: Integers
    scratch: Floats

    @classmethod
    def empty(cls, nodes: int, servers: int) -> "Original":
        unknown = (np.full(nodes, -1) for _ in range(3))
        return cls(*unknown, np.empty(2 * servers))  # type: ignore[call-arg]


class Price(NamedTuple):
    """The marginal cost of a packet's virtual copy, on its whole path and on its first link.

    `effort` is the work done to find it, roughly the number of queued packets replayed.
    """

    path: float
    first_link: float
    effort: int


@inlined
def follow_original(
    queues: ReplayQueues, routes: Routes, original: Original, link: int, row: int, destination: int
) -> int:
    """Trace a sampled packet onward from its `row` at `link`, and store its path in `original`.

    Returns the number of nodes at which it was seen.
    """
    graph, seen = routes.graph, 0
    while row != NEVER and original.link[graph.tail[link]] < 0:
        node, head = graph.tail[link], graph.head[link]
        original.link[node], original.row[node], original.visited[seen] = link, row, node
        seen += 1
        time, key = departure(queues, row) + routes.delay[link], next_key(queues.rows[row].key)
        row = NEVER
        for slot in range(graph.out_start[head], graph.out_start[head + 1]):
            onward = signed(graph.out_links[slot])
            if row == NEVER and routes.routing[destination, onward] > 0:
                near = first_from(queues, onward, time * (1 - _ROUNDING))
                end = queues.lines[onward].end
                while near < end and queues.rows[near].arrival <= time * (1 + _ROUNDING):
                    if queues.rows[near].key == key:
                        link, row = onward, near
                    near += 1
    return seen


@inlined
def _next_link(routes: Routes, node: int, destination: int, key: np.uint64) -> int:
    graph, chosen, reached = routes.graph, -1, 0.0
    draw = route_draw(key) / DRAW_RANGE
    for slot in range(graph.out_start[node], graph.out_start[node + 1]):
        link = graph.out_links[slot]
        if routes.routing[destination, link] > 0 and reached <= draw:
            chosen, reached = signed(link), reached + routes.routing[destination, link]
    return chosen


@inlined
def _first_loss(
    queues: ReplayQueues, link: int, place: int, time: float, own: int
) -> tuple[int, int]:
    """Find the packet that would be dropped if a virtual copy joined the link's queue at `time`.

    Usually it is the next packet that filled the buffer. But the copy replaces the sampled packet
    (row `own`), and while it merely takes that packet's place, the drops stay as recorded.

    Returns two rows. The first is the dropped packet's, or −1 if the copy itself is dropped. The
    second is `own`, or −1 if removing the sampled packet has no effect by `time`.
    """
    end = queues.lines[link].end
    if 0 <= own < place:
        if own + 1 == end:
            return end, own
        if min(queues.next_start[own + 1], queues.next_refusal[own + 1]) >= place:
            return min(signed(queues.next_refusal[own + 1]), end), own
        own = -1
    admitted = own == place and queues.rows[own].arrival <= time * (1 + _ROUNDING)
    if queues.full_until[place - 1] > time and not admitted:
        return -1, own
    stop = signed(queues.next_fill[place]) if place < end else end
    if place <= own <= stop:
        stop = signed(queues.next_refusal[own + 1]) if own + 1 < end else end
    return min(stop, end), own


@inlined
def _cross_link(
    queues: ReplayQueues,
    routes: Routes,
    link: int,
    time: float,
    service: float,
    own: int,
    scratch: Floats,
) -> tuple[float, float, int]:
    """Replay a link's queue with a virtual copy of a packet added at `time`.

    Returns the copy's wait (infinite if it is dropped), the delay that it adds to other packets,
    and the number of rows replayed.
    """
    line = queues.lines[link]
    if time >= queues.end_time:
        left = departure(queues, line.end - 1) - queues.end_time
        wait = max(left - (1 - line.load) * (time - queues.end_time), line.mean_wait)
        return wait, beyond_window(line, wait + service, service), 1
    if own >= 0 and abs(queues.rows[own].arrival - time) <= _ROUNDING * time:
        place = own
    else:
        place = first_from(queues, link, time)
    stop = line.end
    if len(queues.full_until):
        stop, own = _first_loss(queues, link, place, time, own)
        if stop < 0:
            return np.inf, 0.0, 1
    if line.servers == 1:
        perturbation = on_one_server(queues, line, place, time, service, own, stop)
    else:
        perturbation = on_a_bundle(queues, line, place, time, service, own, stop, scratch)
    others = perturbation.others
    if perturbation.reached:  # the packet that is lost no longer counts its delay here
        others += routes.penalty - queues.rows[stop].wait - line.service_time
    return perturbation.wait, others, perturbation.effort


@inlined
def price_copy(
    queues: ReplayQueues,
    routes: Routes,
    original: Original,
    trace: PacketTrace,
    sample: int,
    link: int,
) -> Price:
    """The marginal cost of sending a copy of the packet in trace row `sample` via `link`.

    At each later node that the original packet visited, the copy takes the original's link.
    Elsewhere it follows the routing tables. A copy that starts on the original's link therefore
    retraces its path, and its cost is what removing the original would save.
    """
    graph, lines = routes.graph, queues.lines
    destination, key = signed(trace.destination[sample]), trace.key[sample]
    size = trace.service[sample] * lines[trace.link[sample]].bits_per_second
    time = created = trace.arrival[sample]
    others, first_link, effort = 0.0, 0.0, 0
    for hop in range(2 * len(routes.routing)):  # tables that are partly updated may loop
        node, line = graph.tail[link], lines[link]
        own = original.row[node] if original.link[node] == link else -1
        if routes.resize and hop and own >= 0:
            size = queues.rows[own].service * line.bits_per_second
        elif routes.resize and hop:  # any packet of the window lends a fresh size
            other = (key >> np.uint64(8)) % np.uint64(len(trace.link))
            size = trace.service[other] * lines[trace.link[other]].bits_per_second
        service = size / line.bits_per_second
        wait, added_delay, spent = _cross_link(
            queues, routes, link, time, service, own, original.scratch
        )
        others, effort = others + added_delay, effort + spent + _ROWS_PER_LOOKUP
        if hop == 0:
            first_link = wait + service + added_delay if wait < np.inf else routes.penalty
        if wait == np.inf:
            return Price(others + routes.penalty, first_link, effort)
        time = time + wait + service + routes.delay[link]
        key, head = next_key(key), graph.head[link]
        if head == destination:
            return Price(others + time - created, first_link, effort)
        link = original.link[head]
        if link < 0:
            link = _next_link(routes, head, destination, key)
        if link < 0:
            break
    return Price(np.inf, first_link, effort)


class Tallies(NamedTuple):
    """The sums of the probed marginal delays over a batch of sampled packets.

    `path` sums the delays of whole paths, as [destination, first link], and `samples` counts the
    packets as [destination, node]. `by_link` has a sum and a count for each link's own marginal
    delay, from the packets that really took that link.
    """

    path: Floats
    samples: Floats
    by_link: Floats


@lean_kernel
def price_samples(
    queues: ReplayQueues,
    routes: Routes,
    original: Original,
    trace: PacketTrace,
    samples: Indices,
    sums: Tallies,
) -> int:
    """Find each sampled packet's marginal delay via every link of its node, and add it to `sums`.

    Returns the work done, in queue rows replayed.
    """
    graph, effort = routes.graph, 0
    for number in range(len(samples)):
        sample, row = signed(samples[number, 0]), signed(samples[number, 1])
        taken, destination = signed(trace.link[sample]), signed(trace.destination[sample])
        node = graph.tail[taken]
        seen = follow_original(queues, routes, original, taken, row, destination)
        effort += seen * _ROWS_PER_LOOKUP
        sums.samples[destination, node] += 1
        for slot in range(graph.out_start[node], graph.out_start[node + 1]):
            link = signed(graph.out_links[slot])
            if routes.delay[link] == np.inf:
                sums.path[destination, link] = np.inf
                continue
            price = price_copy(queues, routes, original, trace, sample, link)
            sums.path[destination, link] += price.path
            effort += price.effort
            if link == taken:
                sums.by_link[0, link] += price.first_link
                sums.by_link[1, link] += 1
        for visit in range(seen):
            original.link[original.visited[visit]] = -1
    return effort
