"""What one more packet costs at a link with a finite buffer."""

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices, Integers
from gradroute.estimators.base import Estimate
from gradroute.model.record import PacketTrace

# A link's sums over the period.
_OFFERED, _ACCEPTED, _SAVED, _SAVED_SQUARES, _HELD, _HELD_UNTIL_LOSS = range(6)
# The state of one server's current busy period.
_IN_BUSY_PERIOD, _SINCE_LOSS, _SAVED_IN_BUSY_PERIOD, _LAST, _FREE_AT = range(5)


class LossMeter:
    """Converts a marginal delay into a marginal cost that includes loss, by customer removal.

    Removing a packet frees one place in the buffer until its server next becomes idle. If another
    packet is dropped before then, it would have been admitted instead. The removal then saves one
    loss, but saves no further delay. So

        marginal cost = D′ × kept + penalty × saved.

    `saved` is the fraction of offered packets that are dropped, or are followed by a drop in the
    same busy period. `kept` is the fraction of the delay saving that remains when each removal's
    effect stops at the next drop. This is exact on M/M/1/K, and is our extension of Bello 2.126.
    """

    def __init__(self, servers: Integers, penalty: float) -> None:
        self._penalty, self._first = penalty, np.append(0, np.cumsum(servers))
        self._sums, self._busy_periods = np.zeros((len(servers), 6)), np.zeros((self._first[-1], 5))

    def follow(self, trace: PacketTrace) -> None:
        """Process the next batch of the packet trace."""
        _add(*trace[:5], self._first, self._busy_periods, self._sums)

    def priced(self, delay: Estimate) -> Estimate:
        """Convert each link's marginal `delay` to a marginal cost, with this period's losses."""
        sums = self._sums.T
        offered = np.maximum(sums[_OFFERED], 1)
        kept = np.ones(len(offered))
        np.divide(sums[_HELD_UNTIL_LOSS], sums[_HELD], kept, where=sums[_HELD] > 0)
        kept *= sums[_ACCEPTED] / offered
        value = np.where(sums[_OFFERED] > sums[_ACCEPTED], np.nan_to_num(delay.value), delay.value)
        saved, scatter = sums[_SAVED] / offered, np.sqrt(sums[_SAVED_SQUARES]) / offered
        return Estimate(
            kept * value + self._penalty * saved,
            kept * delay.standard_error + self._penalty * scatter * (1 - saved).clip(0),
        )

    def restart(self) -> None:
        """Begin the next period."""
        self._sums.fill(0.0)


@lean_kernel
def _add(
    links: Indices,
    channels: Indices,
    arrival: Floats,
    service: Floats,
    wait: Floats,
    first: Integers,
    busy_periods: Floats,
    sums: Floats,
) -> None:
    for row in range(len(links)):
        link, now, refused = links[row], arrival[row], wait[row] == np.inf
        sums[link, _OFFERED] += 1
        sums[link, _SAVED] += refused
        # A refusal bears on every server of the link, and an accepted packet on its own.
        low = first[link] if refused else np.int64(channels[row])
        for channel in range(low, first[link + 1] if refused else low + 1):
            busy = busy_periods[channel]
            elapsed = max(min(now, busy[_FREE_AT]) - busy[_LAST], 0.0)
            sums[link, _HELD] += busy[_IN_BUSY_PERIOD] * elapsed
            sums[link, _HELD_UNTIL_LOSS] += busy[_SINCE_LOSS] * elapsed
            busy[_LAST] = now
            if refused:
                saved, before = busy[_SINCE_LOSS], busy[_SAVED_IN_BUSY_PERIOD]
                sums[link, _SAVED] += saved
                sums[link, _SAVED_SQUARES] += saved * (2 * before + saved)
                busy[_SINCE_LOSS], busy[_SAVED_IN_BUSY_PERIOD] = 0.0, before + saved
            else:
                continues = wait[row] > 0
                busy[_IN_BUSY_PERIOD] = busy[_IN_BUSY_PERIOD] * continues + 1
                busy[_SINCE_LOSS] = busy[_SINCE_LOSS] * continues + 1
                busy[_SAVED_IN_BUSY_PERIOD] *= continues
                busy[_FREE_AT] = now + wait[row] + service[row]
                sums[link, _ACCEPTED] += 1
