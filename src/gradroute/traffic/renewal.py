"""Renewal arrivals: each pair's gaps are independent and identically distributed."""

from abc import abstractmethod

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices, Integers
from gradroute.traffic.process import BLOCK, ArrivalProcess, Batch, Pairs
from gradroute.traffic.sorting import TimeSorter


class Renewal(ArrivalProcess):
    """The base of arrival processes whose gaps are independent and identically distributed.

    A subclass draws the gaps, in units of the pair's mean gap.
    """

    def __init__(self, pairs: Pairs, start: float, rng: np.random.Generator) -> None:
        self._pairs, self._rng, self._sorter = pairs, rng, TimeSorter()
        self._next = start + self._first_gaps(len(pairs.rate)) / pairs.rate
        self._span = max(BLOCK, len(pairs.rate)) / float(pairs.rate.sum())
        self._times, self._codes = np.empty(0), np.empty(0, np.uint32)

    @abstractmethod
    def _gaps(self, count: int) -> Floats:
        """Draw `count` gaps between packets, with a mean of one."""

    @abstractmethod
    def _first_gaps(self, count: int) -> Floats:
        """The wait for each source's first packet, as if it had always been running."""

    def next_batch(self) -> Batch:
        """Every pair's packets up to a common horizon, merged in order of time."""
        horizon, generated = self._next.min() + self._span, 0
        due = np.flatnonzero(self._next <= horizon)
        while len(due):
            gaps = self._gaps(len(due) * max(BLOCK // len(due) // 2, 1)).reshape(len(due), -1)
            if generated + gaps.size > len(self._times):
                room = 2 * (generated + gaps.size)
                self._times = np.resize(self._times, room)
                self._codes = np.resize(self._codes, room)
            generated, left = _generate_until(
                gaps, due, self._pairs, self._next, horizon, self._times, self._codes, generated
            )
            due = due[:left]
        order = self._sorter.order(self._times[:generated])
        batch = Batch(np.empty(generated + 1), np.empty(generated + 1, np.uint32))
        self._times.take(order, out=batch.time[1:], mode="clip")
        self._codes.take(order, out=batch.pair[1:], mode="clip")
        return batch


@lean_kernel
def _generate_until(
    gaps: Floats,
    due: Integers,
    pairs: Pairs,
    upcoming: Floats,
    horizon: float,
    times: Floats,
    codes: Indices,
    generated: int,
) -> tuple[int, int]:
    """Generate packets up to `horizon`, from one row of `gaps` for each pair that is `due`.

    Returns the new packet count, and how many pairs are still due. Those are moved to the front.
    """
    left, row = 0, np.uint64(generated)
    for index in range(len(due)):
        pair = due[index]
        start, rate, code = upcoming[pair], pairs.rate[pair], pairs.code[pair]
        time, ahead = start, 0.0
        for step in range(gaps.shape[1]):
            times[row], codes[row] = time, code
            row += np.uint64(1)
            ahead += gaps[index, step]
            time = start + ahead / rate
            if time > horizon:
                break
        upcoming[pair], due[left] = time, pair
        left += time <= horizon
    return int(np.int64(row)), left


class Deterministic(Renewal):
    """Evenly spaced packets, with a random phase for each pair."""

    def _gaps(self, count: int) -> Floats:
        return np.ones(count)

    def _first_gaps(self, count: int) -> Floats:
        return self._rng.random(count)


class Uniform(Renewal):
    """Gaps that are uniform between zero and twice their mean."""

    def _gaps(self, count: int) -> Floats:
        return 2 * self._rng.random(count)

    def _first_gaps(self, count: int) -> Floats:
        return 2 * (1 - np.sqrt(self._rng.random(count)))
