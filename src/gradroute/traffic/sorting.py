"""Sorting packets by time with a bucket sort, which is faster here than a comparison sort."""

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices

_BUCKETS_PER_PACKET = 2
_MAX_MOVES_PER_PACKET = 16


class TimeSorter:
    """Sorts packets by time, in linear time if they are evenly spread.

    It reuses its arrays for speed, so a result is valid only until the next call.
    """

    def __init__(self) -> None:
        self._scratch = np.empty(0, np.uint32)

    def order(self, times: Floats) -> Indices:
        """The indices that sort finite `times`. The sort is stable."""
        return self.before(np.nextafter(times.max(initial=0.0), np.inf), times, times)[0]

    def before(self, end: float, times: Floats, ties: Floats) -> tuple[Indices, Indices]:
        """Split the row indices into those with `times` before `end`, and the rest.

        The first group is sorted by `times`, and then by `ties`.
        """
        rows = len(times)
        if len(self._scratch) < (room := (2 + _BUCKETS_PER_PACKET) * rows + 2):
            self._scratch = np.empty(2 * room, np.uint32)
        order, bucket = self._scratch[:rows], self._scratch[rows : 2 * rows]
        starts = self._scratch[2 * rows : room]
        starts.fill(0)
        count = _bucket_sort(times, times.min(initial=end), end, bucket, starts, order)
        early, late = order[:count], order[count:]
        if not _insertion_sort(times, ties, early):
            early = early[np.lexsort((early, ties[early], times[early]))]
        return early, late


@lean_kernel
def _bucket_sort(
    times: Floats, first: float, end: float, bucket: Indices, starts: Indices, order: Indices
) -> int:
    """Order rows by time into equal buckets, and return how many are before `end`.

    The rows at or after `end` share the last bucket.
    """
    last = len(starts) - 1
    per_second = (last - 1) / max(end - first, 1e-250)
    for row in range(len(times)):
        place = (times[row] - first) * per_second if times[row] < end else last
        bucket[row] = np.int32(place)
    for row in range(len(times)):
        starts[bucket[row]] += 1
    reached, late = np.uint32(0), starts[last]
    for number in range(len(starts)):
        starts[number], reached = reached, np.uint32(reached + starts[number])
    for row in range(len(times)):
        order[starts[bucket[row]]] = row
        starts[bucket[row]] += 1
    return len(times) - int(late)


@lean_kernel
def _insertion_sort(times: Floats, ties: Floats, order: Indices) -> bool:
    """Insertion-sort the indices `order` by `times`, then `ties`. Returns whether it finished.

    It gives up if the times are so bunched that it would take too many moves.
    """
    moves_left, latest = _MAX_MOVES_PER_PACKET * len(order), -np.inf
    for place in range(len(order)):
        row, hole = order[place], place
        time = times[row]
        if time > latest:
            latest = time
            continue
        while hole > 0:
            other = order[np.uint64(hole - 1)]
            if times[other] < time or (times[other] == time and ties[other] <= ties[row]):
                break
            order[np.uint64(hole)] = other
            hole -= 1
        order[np.uint64(hole)] = row
        moves_left -= place - hole
        if moves_left < 0:
            return False
    return True
