"""The delay that one more packet on a link would add to the packets after it.

This is Bello's customer addition (2.6) on a recorded queue. The added packet is a virtual copy of a
real one. That original is first removed (2.126), so that the two are never counted together.
"""

from typing import NamedTuple

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._util.arrays import Floats
from gradroute.measurement.probes.window import (
    BLOCK,
    LinkRows,
    ReplayQueues,
    departure,
    free_times,
    signed,
)

_MAX_LOAD = 0.95  # a load past which the end of a busy period is not guessed any further off
_MIN_REPLAY = 32  # rows that a bundle serves again one by one, before any are skipped
_NEGLIGIBLE_WORK = 1e-9  # of a copy's service time: extra work below this is only rounding


class Perturbation(NamedTuple):
    """The effect of adding a virtual copy of a packet to one link's recorded queue.

    Attributes:
        wait: The copy's own wait.
        others: The delay that it adds to other packets.
        reached: Whether it also delays the packet at which the replay stops.
        effort: The work done, roughly the number of packets replayed.
    """

    wait: float
    others: float
    reached: bool
    effort: int


@inlined
def beyond_window(line: LinkRows, backlog: float, extra: float) -> float:
    """The expected delay that `extra` work adds to packets arriving after the record ends.

    At load ρ and mean service time x̄, a `backlog` of V seconds is followed by V ρ / (x̄ (1 − ρ))
    more packets in its busy period. Each of them is delayed by the extra work.
    """
    load = min(line.load, _MAX_LOAD)
    return max(min(extra, backlog), 0.0) * backlog * load / (line.service_time * (1 - load))


@inlined
def _next_short_wait(queues: ReplayQueues, row: int, stop: int, shortest: float) -> int:
    """The first row from `row` that waits less than `shortest`, or not at all; at most `stop`."""
    if row >= stop:
        return stop
    stop = min(stop, signed(queues.next_start[row]))
    if shortest <= 0:
        return stop
    while row < stop:
        if row % BLOCK == 0 and row + BLOCK <= stop and queues.least_wait[row // BLOCK] >= shortest:
            row += BLOCK
        elif queues.rows[row].wait < shortest:
            break
        else:
            row += 1
    return row


@inlined
def on_one_server(
    queues: ReplayQueues,
    line: LinkRows,
    place: int,
    time: float,
    service: float,
    original: int,
    stop: int,
) -> Perturbation:
    """Compute exactly how a virtual copy of a packet would delay a single-server queue.

    The copy arrives at `time`, just before the packet in row `place`, and the queue is replayed up
    to row `stop`. The real packet, in row `original`, is left out; −1 means that there is none.
    """
    rows, effort, saved = queues.rows, 1, 0.0
    if 0 <= original < place:
        row, saved = original + 1, rows[original].service
        while saved > 0:
            row = _next_short_wait(queues, row, place, saved)
            if row == place:
                break
            saved, row, effort = rows[row].wait, row + 1, effort + 1
    without = departure(queues, place - 1) - saved
    wait = max(without - time, 0.0)
    with_copy, others, row = time + wait + service, 0.0, place
    while row < stop:
        entry, effort = rows[row], effort + 1
        if row == original:
            row += 1
            continue
        start = max(without, entry.arrival)
        extra = with_copy - start
        if extra <= 0:
            return Perturbation(wait, others, False, effort)
        # Rounding must not pass for work removed, or every row would be looked at.
        saved = entry.arrival + entry.wait - start if 0 <= original < row else 0.0
        last = min(stop, original) if original > row else stop
        following = _next_short_wait(queues, row + 1, last, saved)
        others += extra * (following - row)
        without = departure(queues, following - 1) - saved
        with_copy, row = without + extra, following
    if stop < line.end:
        return Perturbation(wait, others, with_copy > max(without, rows[stop].arrival), effort)
    others += beyond_window(line, with_copy - queues.end_time, with_copy - without)
    return Perturbation(wait, others, False, effort)


@inlined
def _serve(free_at: Floats, time: float, service: float) -> float:
    """Give a packet the server that frees first, and return when it starts."""
    server = 0
    for other in range(1, len(free_at)):
        if free_at[other] < free_at[server]:
            server = other
    start = max(free_at[server], time)
    free_at[server] = start + service
    return start


@inlined
def _extra_work(without: Floats, with_copy: Floats, time: float) -> float:
    total = 0.0
    for server in range(len(without)):
        total += max(with_copy[server], time) - max(without[server], time)
    return total


@lean_kernel
def on_a_bundle(
    queues: ReplayQueues,
    line: LinkRows,
    place: int,
    time: float,
    service: float,
    original: int,
    stop: int,
    scratch: Floats,
) -> Perturbation:
    """Compute how a virtual copy of a packet would delay a queue with several servers.

    It replays the queue with and without the copy, and takes the arguments of `on_one_server`. It
    skips long stretches in which all servers stay busy, by assuming that they share the copy's work
    equally.
    """
    rows, servers = queues.rows, line.servers
    without, with_copy = scratch[:servers], scratch[servers : 2 * servers]
    longest = _MIN_REPLAY + 4 * servers
    first = original if max(place - longest, 0) <= original < place else place
    effort = free_times(queues, line, first, without)
    for row in range(first + 1, place):
        _serve(without, rows[row].arrival, rows[row].service)
    for server in range(servers):
        with_copy[server] = without[server]
    wait = _serve(with_copy, time, service) - time
    others, row, extra = 0.0, place, service
    while row < stop:
        entry, effort = rows[row], effort + servers
        extra = _extra_work(without, with_copy, entry.arrival)
        if extra <= _NEGLIGIBLE_WORK * service:
            return Perturbation(wait, others, False, effort)
        resume = min(signed(queues.next_start[row]), stop) - servers
        if resume > row + longest:
            others += extra / servers * (resume - row)
            row, effort = resume, effort + free_times(queues, line, resume, without)
            for server in range(servers):
                with_copy[server] = without[server] + extra / servers
            continue
        if row != original:
            others += _serve(with_copy, entry.arrival, entry.service)
            others -= _serve(without, entry.arrival, entry.service)
        row += 1
    if stop < line.end:
        reached = _extra_work(without, with_copy, rows[stop].arrival) > _NEGLIGIBLE_WORK * service
        return Perturbation(wait, others, reached, effort)
    backlog = _serve(with_copy, queues.end_time, 0.0) - queues.end_time
    return Perturbation(wait, others + beyond_window(line, backlog, extra), False, effort)
