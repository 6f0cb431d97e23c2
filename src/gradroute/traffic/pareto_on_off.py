"""On-off arrivals with Pareto spells, whose sum is self-similar for a shape below 2."""

import math

import numpy as np

from gradroute.model.arrays import Records, inlined, lean_kernel
from gradroute.model.arrivals import Arrivals
from gradroute.model.distributions import Pareto, sample_remainders
from gradroute.traffic.process import Batch, Pairs
from gradroute.traffic.randomness import new_base, nth_uniform
from gradroute.traffic.senders import FULL, Senders

_LONGEST_PAUSE = 2**20  # batches, in which 3e10 packets would be due
_SENDER = np.dtype(
    [
        ("next", "f8"),
        ("pause", "f8"),  # when the present on spell ends
        ("gap", "f8"),  # the mean, while on
        ("least_on", "f8"),
        ("least_off", "f8"),
        ("pair", "u4"),
    ],
    align=True,
)


class ParetoOnOff(Senders):
    """Each pair starts part-way through a spell, as if it had always been running."""

    def __init__(
        self, pairs: Pairs, arrivals: Arrivals, start: float, rng: np.random.Generator
    ) -> None:
        assert arrivals.shape is not None
        count, spell = len(pairs.rate), Pareto(1.0, arrivals.shape)
        on = arrivals.burst * arrivals.duty / pairs.rate
        off = arrivals.burst * (1 - arrivals.duty) / pairs.rate
        senders = np.zeros(count, _SENDER)
        senders["pair"], senders["gap"] = pairs.code, arrivals.duty / pairs.rate
        senders["least_on"], senders["least_off"] = spell.least * on, spell.least * off
        is_on, left = rng.random(count) < arrivals.duty, sample_remainders(spell, rng, count)
        resumes = start + np.where(is_on, 0.0, off * left)
        senders["pause"] = resumes + on * np.where(is_on, left, spell.sample(rng, count))
        senders["next"] = resumes + senders["gap"] * rng.standard_exponential(count)
        self._rng, self._shape, self._reached = rng, arrivals.shape, start
        super().__init__(senders, float(pairs.rate.sum()))

    def _earliest(self) -> float:
        """A pause that outlasts any run is for ever, since beyond it a gap is lost in rounding."""
        earliest = super()._earliest()
        return earliest if earliest - self._reached < _LONGEST_PAUSE * self._usual_span else np.inf

    def _send(self, senders: Records, horizon: float, out: Batch) -> int:
        self._reached = horizon
        return _send(senders, self._shape, new_base(self._rng), horizon, out)


@inlined
def _exponential(base: np.uint64, drawn: int) -> float:
    return -math.log(nth_uniform(base, np.uint64(drawn)))


@lean_kernel
def _send(senders: Records, shape: float, base: np.uint64, horizon: float, out: Batch) -> int:
    """A `next` beyond the pause is time still owed, which carries over to the next on spell."""
    born = drawn = 0
    for sender in senders:
        while sender.next <= horizon:
            if sender.next > sender.pause:
                off = sender.least_off * math.exp(_exponential(base, drawn) / shape)
                on = sender.least_on * math.exp(_exponential(base, drawn + 1) / shape)
                sender.next, sender.pause = sender.next + off, sender.pause + off + on
                drawn += 2
                continue
            if born == len(out.time):
                return FULL
            out.time[born], out.pair[born] = sender.next, sender.pair
            sender.next += sender.gap * _exponential(base, drawn)
            born, drawn = born + 1, drawn + 1
    return born
