"""Per-packet records of arrival, wait and service, and a single FIFO queue that produces them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices, Integers, Records
from gradroute._util.errors import InputError


@dataclass(frozen=True, eq=False)
class QueueRecord:
    """The packets that the links accepted, as arrays with one entry per packet.

    Each link's packets are in order of arrival. The arrays are reused for the next batch, so copy
    anything that you want to keep.

    Attributes:
        link: The link's number.
        channel: The server that sent it, numbered across all links. It equals `link` if every
            link has one server.
        arrival: When the packet reached the link, in seconds since the run began.
        service: The seconds that it takes to send.
        wait: The seconds that it queues before it is sent.
        found: The number of packets that it found on the link. This array may be empty unless an
            estimator sets `uses_found`.
    """

    link: Indices
    channel: Indices
    arrival: Floats
    service: Floats
    wait: Floats
    found: Indices


class PacketTrace(NamedTuple):
    """Like a `QueueRecord`, but it identifies each packet and includes the dropped ones.

    Each row is one arrival at a link, in order of time. A dropped packet has an infinite `wait`.
    `key` is a random number that identifies the packet at this link; at its next link the key is
    `randomness.next_key(key)`. The arrays are reused for the next batch.
    """

    link: Indices
    channel: Indices
    arrival: Floats
    service: Floats
    wait: Floats
    destination: Indices
    key: Records


@dataclass(frozen=True, eq=False)
class Queues:
    """The fixed properties of the links' queues, which an estimator receives at the start.

    Attributes:
        servers: The number of servers of each link.
        service_time: The seconds that one server takes to send a packet of the mean size.
    """

    servers: Integers
    service_time: Floats

    @classmethod
    def single(cls, count: int, service_time: float) -> "Queues":
        """`count` links of one server each, with a mean `service_time` in seconds."""
        return cls(np.ones(count, dtype=np.int64), np.full(count, service_time))

    def __len__(self) -> int:
        return len(self.servers)


class SingleQueue:
    """Simulates one FIFO queue from given arrival times and service demands, batch by batch.

    A packet that finds several servers idle picks one at random, as in Fu and Hu.

    Args:
        slowness: One for each server: server s takes `work × slowness[s]` seconds.
        seed: Fixes the choices among idle servers.

    Raises:
        InputError: There is no server, or a slowness is not positive.
    """

    def __init__(self, slowness: Sequence[float] = (1.0,), seed: int = 0) -> None:
        self._slowness = np.array(slowness, dtype=float)
        if not len(self._slowness) or not (self._slowness > 0).all():
            raise InputError("a queue needs at least one server, each of positive slowness")
        self._rng = np.random.default_rng(seed)
        self._free_at = np.zeros(len(self._slowness))
        self._waiting_until = np.empty(0)
        self._latest = 0.0

    def serve(self, arrival: Floats, work: Floats) -> QueueRecord:
        """Serve more packets, after those of earlier calls.

        Args:
            arrival: Each packet's time in seconds, in order.
            work: Each packet's seconds of service at a slowness of one.

        Returns:
            A record of link 0, with a row for each of these packets.

        Raises:
            InputError: The arrivals are out of order, or not as many as the work.
        """
        arrival, work = (np.ascontiguousarray(column, dtype=float) for column in (arrival, work))
        if arrival.shape != work.shape or not (np.diff(arrival, prepend=self._latest) >= 0).all():
            raise InputError("arrivals must be non-negative and in order, each with its work")
        count, earlier = len(arrival), len(self._waiting_until)
        picks = self._rng.random(count) if len(self._slowness) > 1 else np.zeros(count)
        start = np.concatenate([self._waiting_until, np.empty(count)])
        service = np.empty(count)
        channel, found = np.empty(count, np.uint32), np.empty(count, np.uint32)
        started = _serve(
            arrival, work, picks, self._slowness, self._free_at, start, service, channel, found
        )
        self._waiting_until = start[started:]
        self._latest = arrival[-1] if count else self._latest
        wait = start[earlier:] - arrival
        return QueueRecord(np.zeros(count, np.uint32), channel, arrival, service, wait, found)


@lean_kernel
def _serve(
    arrival: Floats,
    work: Floats,
    picks: Floats,
    slowness: Floats,
    free_at: Floats,
    start: Floats,
    service: Floats,
    channel: Indices,
    found: Indices,
) -> int:
    """Compute each packet's start of service in a FIFO queue, by Lindley's recursion.

    It also fills in `service`, `channel` and `found`. Returns how many of the packets in `start`
    had begun service by the last arrival.
    """
    earlier, started = len(start) - len(arrival), 0
    for row in range(len(arrival)):
        now = arrival[row]
        server = idle = 0
        for other in range(len(free_at)):
            idle += free_at[other] <= now
            if free_at[other] < free_at[server]:
                server = other
        if idle > 1:
            server, skip = -1, int(picks[row] * idle)
            while skip >= 0:
                server += 1
                skip -= free_at[server] <= now
        while started < earlier + row and start[started] <= now:
            started += 1
        found[row] = earlier + row - started + len(free_at) - idle
        start[earlier + row] = max(now, free_at[server])
        service[row] = work[row] * slowness[server]
        free_at[server] = start[earlier + row] + service[row]
        channel[row] = server
    return started
