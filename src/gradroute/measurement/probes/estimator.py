"""The `path-probe` estimator, and the batch means that give its standard errors."""

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices
from gradroute.estimators.base import Estimate
from gradroute.estimators.cycles import standard_error
from gradroute.measurement.probes.copies import Original, Routes, Tallies, price_samples
from gradroute.measurement.probes.window import Window
from gradroute.model.record import PacketTrace
from gradroute.model.state import NetworkState
from gradroute.policies.base import PathPrices

WINDOW = 3 * 2**19
"""The most trace rows held. A busy period that outlasts them is extrapolated from its backlog."""
EFFORT = 4.0
"""Rows replayed for each row of the trace, which about doubles the time of a run."""
_BATCHES = 8  # of each window, for the standard errors
_FIRST_CHANCE = 0.02  # of sampling a row, until the effort of a sample is known


class PathProbe:
    """Estimates the marginal delay, or price, of each next hop to each destination.

    Take a sampled packet at a node, and imagine sending it on a given link instead, and onward by
    the routing tables. The link's price is the packet's own delay on that path, plus the delay that
    it adds to other packets in each queue. The mean price is the derivative of total delay with
    respect to the traffic sent that way, for any arrival process. The delay added to another packet
    is not followed to that packet's next queue.

        price = Σ over the path's links of (wait + service + propagation + delay added to others)

    The method is our own, and extends Bello's removal (2.126) and addition (2.6) to whole paths.

    Args:
        state: The network at the start.
        resize: Whether packets draw a new size at each hop.
        penalty: Seconds that a lost packet counts for; None to treat buffers as unbounded.
    """

    def __init__(self, state: NetworkState, resize: bool, penalty: float | None) -> None:
        network = state.network
        self._resize, self._penalty = resize, penalty or 0.0
        self._window = Window(state, WINDOW, prices_loss=penalty is not None)
        self._original = Original.empty(network.node_count, network.servers.max())
        self._chance, self._state, self._rows = _FIRST_CHANCE, state, 0
        shape = (network.node_count, network.link_count)
        self._by_path = BatchMeans(shape, network.tail)
        self._by_link = BatchMeans((1, shape[1]), np.arange(shape[1], dtype=np.uint32))
        self._batch = Tallies(np.zeros(shape), np.zeros((shape[0],) * 2), np.zeros((2, shape[1])))

    def use(self, state: NetworkState, routing: Floats, now: float) -> None:
        """Make probes follow `routing` from `now` on. A new `state` discards the results so far."""
        if state is not self._state:
            self._window.restart(state, now)
            self._by_path.close()
            self._by_link.close()
        elif self._window.count:  # these packets were routed by the previous tables
            self._price_window(now)
        self._state, delay = state, state.length(np.zeros(len(state.up)))
        self._routes = Routes(state.network.graph, routing, delay, self._penalty, self._resize)

    def follow(self, trace: PacketTrace) -> None:
        """Process the next batch of the packet `trace`. The result is independent of batching."""
        start = self._window.take(trace, 0)
        self._rows += len(trace.link)
        while start < len(trace.link):
            self._price_window(float(trace.arrival[start]))
            start = self._window.take(trace, start)

    def estimate(self, now: float) -> tuple[PathPrices, Estimate]:
        """End the period. Returns the path prices, and each link's own marginal delay D′."""
        self._price_window(now)
        self._window.expect(self._rows)
        self._rows = 0
        value, error, _ = self._by_link.close()
        return PathPrices(*self._by_path.close()), Estimate(value[0], error[0])

    def _price_window(self, now: float) -> None:
        window, batch, effort = self._window, self._batch, 0
        trace = window.held
        queues, samples = window.arrange(now, self._chance)
        for part in np.array_split(samples, _BATCHES):
            effort += price_samples(queues, self._routes, self._original, trace, part, batch)
            self._by_path.add(batch.path, batch.samples)
            self._by_link.add(batch.by_link[:1], batch.by_link[1:])
        self._chance = min(EFFORT * len(samples) / effort if effort else 2 * self._chance, 1.0)


class BatchMeans:
    """Accumulates a table of means, with standard errors by the method of batch means.

    Several means may share one sample count: the mean at [r, c] is totals[r, c] divided by
    counts[r, group[c]].
    """

    def __init__(self, shape: tuple[int, int], group: Indices) -> None:
        self._group = group
        self._sums = np.zeros((3, *shape))
        self._counts = np.zeros((3, shape[0], max(int(group.max()) + 1, shape[0])))

    def add(self, totals: Floats, counts: Floats) -> None:
        """Add one batch's `totals` and sample `counts`, and then zero both of those arrays."""
        _add(self._group, totals, counts, self._sums, self._counts)

    def close(self) -> tuple[Floats, Floats, Floats]:
        """The means (NaN with no samples), their errors and the counts; then start afresh."""
        total, squares, products = self._sums
        count, count_squares, batches = self._counts[:, :, self._group]
        with np.errstate(invalid="ignore"):
            mean = total / count
            scatter = squares - 2 * mean * products + mean**2 * count_squares
            error = standard_error(scatter / count**2, batches)
        counts = self._counts[0].copy()
        self._sums.fill(0.0)
        self._counts.fill(0.0)
        return mean, error, counts


@lean_kernel
def _add(group: Indices, totals: Floats, counts: Floats, sums: Floats, tallied: Floats) -> None:
    for row in range(len(totals)):
        for column in range(len(group)):
            count = counts[row, group[column]]
            if count:
                total, totals[row, column] = totals[row, column], 0.0
                sums[0, row, column] += total
                sums[1, row, column] += total * total
                sums[2, row, column] += total * count
        for column in range(counts.shape[1]):
            count = counts[row, column]
            if count:
                counts[row, column] = 0.0
                tallied[0, row, column] += count
                tallied[1, row, column] += count * count
                tallied[2, row, column] += 1
