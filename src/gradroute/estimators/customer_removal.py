"""Estimating marginal delay from the effect of removing one packet (Bello 2.126, 2.127)."""

import numpy as np

from gradroute._jit.decorators import inlined, kernel
from gradroute._util.arrays import Floats, Indices, Integers
from gradroute.estimators.base import Estimate, Estimator
from gradroute.estimators.cycles import CycleSums, per_packet
from gradroute.model.record import QueueRecord, Queues

_FIRST_HELD, _GROWTH, _MAX_HELD = 2**6, 2**4, 2**14  # entries in a link's heap
_SPARE = 2  # a heap counts from 1, and `_sink` reads one place past its end
_VALUE, _COUNT = 0, 1


class CustomerRemoval(Estimator):
    """Estimates the marginal delay D′ as the mean delay that deleting one packet would save.

        D′ = the mean over n of  wₙ + xₙ + Σ min(xₙ, wₙ₊₁ … wₘ)

    w is a packet's wait and x its service time, and the sum is over the later packets m of n's busy
    period. The estimator is consistent for Poisson arrivals. The running minima are kept in a
    max-heap, which avoids a loop over every pair of packets.
    """

    uses_found = False
    handles_bundles = False

    def __init__(self, queues: Queues) -> None:
        super().__init__(queues)
        self._heaps = np.zeros((len(queues), _FIRST_HELD + _SPARE, 2))
        self._sizes = np.zeros(len(queues), dtype=np.int64)
        self._saving = np.zeros(len(queues))
        self._sums = CycleSums(len(queues), 1)

    def observe(self, record: QueueRecord) -> None:
        saved, row = np.empty(len(record.link)), 0
        columns = (record.link, record.service, record.wait)
        while True:
            row = _savings(*columns, row, self._heaps, self._sizes, self._saving, saved)
            if row == len(saved):
                break
            self._make_room(record.link[row])
        self._sums.add(record, saved[:, None])

    def estimate(self, elapsed: Floats) -> Estimate:
        return self._sums.close(elapsed, per_packet)

    def _make_room(self, link: int) -> None:
        held = self._heaps.shape[1] - _SPARE
        if held < _MAX_HELD:
            grown = np.zeros((len(self._heaps), _GROWTH * held + _SPARE, 2))
            grown[:, : held + _SPARE] = self._heaps
            self._heaps = grown
            return
        # An overloaded link never ends its busy period. Merging neighbours bounds its memory.
        heap = self._heaps[link, 1 : held + 1]
        value, count = heap[np.argsort(-heap[:, _VALUE])].T.reshape(2, -1, 2)
        heap[: held // 2, _COUNT] = count.sum(axis=1)
        heap[: held // 2, _VALUE] = (value * count).sum(axis=1) / count.sum(axis=1)
        self._sizes[link] = held // 2


@inlined
def _sink(heap: Floats, hole: int, size: int, value: float, count: float) -> None:
    while 2 * hole <= size:
        child = 2 * hole
        child += (heap[child + 1, _VALUE] > heap[child, _VALUE]) & (child < size)
        if heap[child, _VALUE] <= value:
            break
        heap[hole, _VALUE], heap[hole, _COUNT] = heap[child, _VALUE], heap[child, _COUNT]
        hole = child
    heap[hole, _VALUE], heap[hole, _COUNT] = value, count


@inlined
def _push(heap: Floats, hole: int, value: float, count: float) -> None:
    while hole > 1 and heap[hole >> 1, _VALUE] < value:
        heap[hole, _VALUE], heap[hole, _COUNT] = heap[hole >> 1, _VALUE], heap[hole >> 1, _COUNT]
        hole >>= 1
    heap[hole, _VALUE], heap[hole, _COUNT] = value, count


@kernel
def _savings(
    links: Indices,
    service: Floats,
    waits: Floats,
    first: int,
    heaps: Floats,
    sizes: Integers,
    saving: Floats,
    saved: Floats,
) -> int:
    """Write each packet's term of the customer-removal sum to `saved`, from row `first` on.

    The term is the packet's own delay, plus the wait that it would be spared by removing an earlier
    packet, summed over the earlier packets of its busy period. Returns the first row not done,
    which is before the end only if a link's heap in `heaps` needs to grow.
    """
    for row in range(first, len(links)):
        link, wait = links[row], waits[row]
        heap, size = heaps[link], sizes[link]
        if size == len(heap) - _SPARE:
            return row
        if wait == 0:
            size, saving[link] = 0, 0.0
        elif size > 0 and heap[1, _VALUE] > wait:
            # The root gathers every value above the wait; those sit next to it, at the top.
            count, before = heap[1, _COUNT], heap[1, _COUNT] * heap[1, _VALUE]
            for child in range(2, 4):
                while child <= size and heap[child, _VALUE] > wait:
                    count += heap[child, _COUNT]
                    before += heap[child, _COUNT] * heap[child, _VALUE]
                    size -= 1
                    # The last entry may exceed the wait too; it then surfaces here in turn.
                    _sink(heap, child, size, heap[size + 1, _VALUE], heap[size + 1, _COUNT])
            heap[1, _VALUE], heap[1, _COUNT] = wait, count
            saving[link] += count * wait - before
        saved[row] = saving[link] + wait + service[row]
        _push(heap, size + 1, service[row], 1.0)
        sizes[link] = size + 1
        saving[link] += service[row]
    return len(links)
