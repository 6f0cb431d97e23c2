"""The kernel's output, cut into chunks for its readers."""

from collections import deque
from concurrent.futures import Future
from typing import Any, NamedTuple

from gradroute.engines.compiled.layout import Output
from gradroute.engines.deliveries import Deliveries
from gradroute.model.arrays import Indices, Records
from gradroute.model.record import QueueRecord

MOST_ROWS = 2**17
FEWEST_ROWS = 2**15  # that are worth handing to another thread

_MOST_LENT = 2


class Chunk(NamedTuple):
    """`destination` and `key` may run on beyond the record's rows."""

    delivered: Deliveries
    lost: Records
    record: QueueRecord
    destination: Indices
    key: Records


class Outlet:
    """Keeps `arrays` for the kernel to fill, and the counts of rows in its `status`."""

    def __init__(self, status: Any, slots: int, *, extras: bool, bundles: bool) -> None:
        self._status, self._extras, self._bundles = status, extras, bundles
        self.fit(slots)

    def fit(self, slots: int) -> None:
        """Have room for that many packets in flight to end at once. Nothing may be unread."""
        self._sizes = (MOST_ROWS, MOST_ROWS * self._extras, 2 * MOST_ROWS + slots)
        self.arrays = Output.room_for(*self._sizes)
        self._lent: deque[tuple[Future[None], Output]] = deque()

    def expect(self, hops: float) -> None:
        """Size the next chunk, with about so many hops to go.

        Chunks taper, since the kernel has to wait for the last to be read.
        """
        rows = hops / 4
        self._status.room = FEWEST_ROWS if rows < FEWEST_ROWS else int(min(rows, MOST_ROWS))

    @property
    def full(self) -> bool:
        status = self._status
        return bool(max(status.rows, status.delivered, status.lost) >= status.room)

    def take(self) -> Chunk:
        """What the kernel has written, which it will write over unless the arrays are lent."""
        status, out = self._status, self.arrays
        rows, ended, lost = status.rows, status.delivered, status.lost
        status.rows = status.delivered = status.lost = 0
        link, (time, born, tag) = out.link[:rows], out.deliveries
        record = QueueRecord(
            link, out.channel[:rows] if self._bundles else link,
            out.arrival[:rows], out.service[:rows], out.wait[:rows],
            out.found[: rows if status.counting else 0],
        )  # fmt: skip
        delivered = Deliveries(time[:ended], born[:ended], tag[:ended])
        return Chunk(delivered, out.lost[:lost], record, out.destination, out.key)

    def lend(self, reading: "Future[None]") -> None:
        """Leave the last chunk alone until its `reading` is done, and go on in other arrays."""
        self._lent.append((reading, self.arrays))
        if len(self._lent) > _MOST_LENT:
            reading, self.arrays = self._lent.popleft()
            reading.result()
        else:
            self.arrays = Output.room_for(*self._sizes)
