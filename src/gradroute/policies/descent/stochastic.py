"""Stochastic-approximation steps, for bursty traffic and for path probes.

One period's prices are then heavy-tailed, and do not carry from one routing to the next, so they
are not averaged. The tables are: each period's prices move them by a step that shrinks as 1/k,
which is stochastic approximation (Robbins and Monro). The step minimises

    Σ t Δφ (g − r)  +  Σ t r̄ Δφ² / (2 a w)  +  Σ ∫ (rise of the link's price) df / (b w),

where g is the price of a next hop, r its mean at the node, r̄ the usual r, t the node's traffic and
w = 1 / (1 + k / 8). The second sum holds back each node. The third holds back the load of each
link, for a burst raises every price through its link at once; it leaves the nodes free to spread
their traffic in ways that keep the loads, which is where most of the gain on bursts lies.
"""

from dataclasses import dataclass

import numpy as np

from gradroute._jit.decorators import kernel, lean_kernel
from gradroute._util.arrays import Flags, Floats, Indices, Integers, sum_of_products
from gradroute.model.network import Graph
from gradroute.model.routing import Flows, empty_used, sort_downstream_first, sum_by_node
from gradroute.policies.base import Measurement, PathPrices
from gradroute.policies.descent.response import Response, pole, predicted_change

# Chosen by trial on on-off traffic; halving or doubling one costs a few percent of delay.
_NODE_GAIN = 0.6  # a
_LINK_GAIN = 0.2  # b: the first step is this share of Newton's
_UPDATES_TO_HALVE = 8.0
_LEAST_WEIGHT = 0.01  # so that a slow drift is still followed
_PRICE_MEMORY, _HEIGHT_MEMORY = 0.9, 0.95
_WILDEST = 3.0  # the greatest excess that counts, in usual prices; a tighter clip would bias it
_DEEPEST_DEBT = 2.0  # in usual prices
_LEAST_NEWEST = 0.03  # the weight of one period in the average of steady probes
_PRIOR_SAMPLES = 1.0  # the weight of the link-wide estimate beside the probes


@dataclass(frozen=True, eq=False)
class Outlook:
    """Where a short step starts from, and the three sums that it minimises.

    `excess[destination, link]` is g − r, and zero on a link that is not `usable`.
    `stiffness[destination, node]` is r̄ / (a w). `response` predicts rises from lengths of zero.
    """

    graph: Graph
    routing: Floats
    rates: Floats
    flows: Flows
    excess: Floats
    usable: Flags
    stiffness: Floats
    response: Response

    def judge(self, tables: Floats) -> tuple[float, float]:
        """The fall in delay that the prices promise for `tables`, and the part that is kept."""
        tail, change = self.graph.tail, tables - self.routing
        moved = self.flows.node_traffic[:, tail] * change
        promised = -sum_of_products(moved, self.excess)
        held_back = sum_of_products(moved, self.stiffness[:, tail] * change) / 2
        loads = Flows(self.graph, tables, self.rates).total - self.flows.total
        return promised, promised - held_back - predicted_change(self.response, loads)

    def cheapest(self) -> Floats:
        """Tables that send everything on each node's usable link of least price."""
        return _one_hot(self.graph, np.where(self.usable, self.excess, np.inf))


class ShortSteps:
    """Remembers the usual size of prices, by which each period's are judged."""

    def __init__(self) -> None:
        self.reopen()

    def reopen(self) -> None:
        """Start again, after a change in the network or the demand."""
        self._updates = 0
        self._usual: Floats | float = 0.0
        self._correction: Floats | float = 0.0
        self._debt: Floats | float = 0.0
        self._heights = self._periods_seen = np.zeros(1)

    def outlook(
        self,
        routing: Floats,
        rates: Floats,
        flows: Flows,
        measured: Measurement,
        curve: Response,
        paths: PathPrices | None,
        factor: float,
        decays: bool,
        steady_gain: float | None,
    ) -> Outlook:
        """The step for one period's link delays, which are `curve.length`, and `paths`.

        It is `factor` times the usual one, and shrinks with the updates if it `decays`. A
        `steady_gain` is for traffic with no bursts. What the probes add to the sums of lengths then
        hardly changes, and is averaged over the periods. With so much less noise, a is that gain
        and b is one.
        """
        graph, tail = measured.state.network.graph, measured.state.network.tail
        weight = factor * max(1 / (1 + decays * self._updates / _UPDATES_TO_HALVE), _LEAST_WEIGHT)
        self._updates += 1
        price = _through(graph, routing, curve.length)
        barred = ~np.isfinite(price)
        price[barred] = 0.0
        if paths is not None:
            latest = _correction(graph, routing, price, barred, paths, measured.saturated)
            newest = max(1 / self._updates, _LEAST_NEWEST) if steady_gain else 1.0
            self._correction += newest * (latest - self._correction)
            price = np.maximum(price + self._correction, 1e-6 * price)
        node_gain, link_gain = (steady_gain, 1.0) if steady_gain else (_NODE_GAIN, _LINK_GAIN)
        mean = sum_by_node(graph, routing * price)
        self._usual += (mean - self._usual) * max(1 - _PRICE_MEMORY, 1 / self._updates)
        usual = np.maximum(self._usual, 1e-300)
        with np.errstate(over="ignore"):
            relative = np.clip((price - mean[:, tail]) / usual[:, tail], -_WILDEST, _WILDEST)
        relative = self._after_debts(np.where(barred, _WILDEST, relative), routing > 0)
        usable = usable_links(graph, routing, relative)
        height = self._height(measured, curve) / (link_gain * weight)
        excess, stiffness = relative * usual[:, tail] * usable, usual / (node_gain * weight)
        rises = curve._replace(length=np.zeros(len(tail)), height=height)
        return Outlook(graph, routing, rates, flows, excess, usable, stiffness, rises)

    def _after_debts(self, relative: Floats, used: Flags) -> Floats:
        """An unused link must make up for looking dear before it opens, or noise would open it."""
        owing = np.minimum(self._debt + relative, _DEEPEST_DEBT)
        self._debt = np.where(used, 0.0, np.maximum(owing, 0.0))
        return np.where(used, relative, owing)

    def _height(self, measured: Measurement, curve: Response) -> Floats:
        """The mean of each link's delay over its pole; that of all links counts as one period."""
        state, told = measured.state, measured.state.up & ~measured.saturated
        delay = np.where(told, curve.length - state.network.delay, 0.0)
        latest = delay / (state.service_time * pole(curve.load, curve.knee, curve.order))
        self._heights = heights = _HEIGHT_MEMORY * self._heights + latest
        self._periods_seen = seen = _HEIGHT_MEMORY * self._periods_seen + told
        known = seen > 0
        typical = np.median(heights[known] / seen[known]) if known.any() else 1.0
        return state.service_time * (heights + typical) / (seen + 1)


def _correction(
    graph: Graph,
    routing: Floats,
    summed: Floats,
    barred: Flags,
    paths: PathPrices,
    saturated: Flags,
) -> Floats:
    """[destination, link]: what the probes add to the `summed` lengths, where they are trusted."""
    spoiled = ~np.isfinite(paths.value)
    if saturated.any():  # a probe that crosses such a link prices its backlog
        spoiled |= _through(graph, routing, saturated.astype(float)) > 0
    clean = sum_by_node(graph, (spoiled & ~barred).astype(float)) == 0
    weight = (clean * paths.samples / (paths.samples + _PRIOR_SAMPLES))[:, graph.tail]
    return weight * np.where(spoiled | barred, 0.0, paths.value - summed)


@kernel
def _through(graph: Graph, routing: Floats, length: Floats) -> Floats:
    """[destination, link]: the link's length plus the mean on from its head (Bello 1.17)."""
    nodes, links = routing.shape
    used = empty_used(graph)
    through, onward = np.empty((nodes, links)), np.empty(nodes)
    for destination in range(nodes):
        shares = routing[destination]
        sort_downstream_first(graph, shares, used)
        for node in used.order:
            total, routed = 0.0, node == destination
            for slot in range(used.start[node], used.start[node + 1]):
                link, routed = used.links[slot], True
                total += shares[link] * (length[link] + onward[graph.head[link]])
            onward[node] = total if routed else np.inf
        for link in range(links):
            beyond = np.inf if graph.tail[link] == destination else onward[graph.head[link]]
            through[destination, link] = length[link] + beyond
    return through


@kernel
def _one_hot(graph: Graph, price: Floats) -> Floats:
    tables = np.zeros(price.shape)
    for destination in range(len(price)):
        for node in range(len(price)):
            best, least = -1, np.inf
            for slot in range(graph.out_start[node], graph.out_start[node + 1]):
                if price[destination, graph.out_links[slot]] < least:
                    best = int(graph.out_links[slot])
                    least = price[destination, best]
            if best >= 0:
                tables[destination, best] = 1.0
    return tables


@kernel
def usable_links(graph: Graph, routing: Floats, excess: Floats) -> Flags:
    """The links in use, and those of negative `excess` that close no loop with them or each other.

    Any tables on these links are loop-free, so nodes may take an update at different times.
    """
    nodes, links = routing.shape
    usable = np.empty((nodes, links), np.bool_)
    stack, seen, search = np.empty(nodes, np.uint32), np.zeros(nodes, np.int64), 0
    for destination in range(nodes):
        used = usable[destination]
        for link in range(links):
            used[link] = routing[destination, link] > 0
        for link in range(links):
            if not used[link] and excess[destination, link] < 0:
                search += 1
                used[link] = not _leads_back(graph, used, link, stack, seen, search)
    return usable


@lean_kernel
def _leads_back(
    graph: Graph, used: Flags, link: int, stack: Indices, seen: Integers, search: int
) -> bool:
    stack[0], size = graph.head[link], 1
    seen[graph.head[link]] = search
    while size:
        size -= 1
        node = stack[size]
        if node == graph.tail[link]:
            return True
        for slot in range(graph.out_start[node], graph.out_start[node + 1]):
            onward = graph.out_links[slot]
            if used[onward] and seen[graph.head[onward]] != search:
                seen[graph.head[onward]] = search
                stack[size] = graph.head[onward]
                size += 1
    return False
