"""On-off arrivals, with exponential or Pareto on and off periods."""

import math

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._util.arrays import Floats, Integers, Records
from gradroute.model.distributions import Pareto, sample_remainders
from gradroute.model.traffic import Arrivals
from gradroute.traffic.process import FULL, Batch, Pairs, Senders
from gradroute.traffic.randomness import new_base, nth_uniform
from gradroute.traffic.renewal import Renewal

_LARGE_MEAN = 10  # from here NumPy draws Poisson numbers by rejection, which is then quicker


class OnOff(Renewal):
    """The interrupted Poisson process, which has exponential on and off periods.

    Each gap between packets is drawn as an exponential amount of on time, plus the off periods that
    interrupt it.
    """

    def __init__(
        self, pairs: Pairs, arrivals: Arrivals, start: float, rng: np.random.Generator
    ) -> None:
        self._burst, self._duty = arrivals.burst, arrivals.duty
        super().__init__(pairs, start, rng)

    def _gaps(self, count: int) -> Floats:
        on = self._rng.standard_exponential(count)
        paused, pauses = _nonzero_poisson(on / self._burst, self._rng)
        on *= self._duty
        on[paused] += (1 - self._duty) * self._burst * self._rng.standard_gamma(pauses)
        return on

    def _first_gaps(self, count: int) -> Floats:
        off = (self._rng.random(count) > self._duty) * self._rng.standard_exponential(count)
        return off * (1 - self._duty) * self._burst + self._gaps(count)


def _nonzero_poisson(means: Floats, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """The indices and values of the non-zero entries of `rng.poisson(means)`.

    It draws the same random numbers as NumPy, but avoids an exponential for most of the zeros.
    """
    if means.max() >= _LARGE_MEAN:
        counts = rng.poisson(means)
        return np.flatnonzero(counts), counts[counts > 0].astype(float)
    places, values = np.empty(len(means) + 1, np.int64), np.empty(len(means) + 1)
    done, found, count, product = 0, 0, 0, 1.0
    while done < len(means):  # each needs at least one more number, so none is drawn in vain
        done, found, count, product = _knuth_poisson(
            rng.random(len(means) - done), means, places, values, done, found, count, product
        )
    return places[:found], values[:found]


@lean_kernel
def _knuth_poisson(
    uniforms: Floats,
    means: Floats,
    places: Integers,
    values: Floats,
    done: int,
    found: int,
    count: int,
    product: float,
) -> tuple[int, int, int, float]:
    """Draw a Poisson number for each of `means`, until the `uniforms` run out.

    It uses Knuth's method: count the uniforms whose running product stays above exp(−mean).
    Non-zero draws go in `values`, and their indices in `places`. Returns the last four arguments,
    updated for the next call.
    """
    for uniform in uniforms:
        mean = means[np.uint64(done)]
        product *= uniform
        # 1 − m ≤ exp(−m) ≤ 1 − m + m²/2, here with a margin for rounding.
        if product > (1 - 1e-12) - mean and (
            product > (1 + 1e-12) - mean + mean * mean / 2 or product > math.exp(-mean)
        ):
            count += 1
            continue
        if count:
            places[found], values[found] = done, count
            found += 1
        done, count, product = done + 1, 0, 1.0
    return done, found, count, product


_MAX_PAUSE = 2**20  # batches, in which 3e10 packets would be due
_SENDER = np.dtype(
    [
        ("next", "f8"),
        ("pause", "f8"),  # when the current on period ends
        ("gap", "f8"),  # the mean, while on
        ("least_on", "f8"),
        ("least_off", "f8"),
        ("pair", "u4"),
    ],
    align=True,
)


class ParetoOnOff(Senders):
    """Pareto on and off periods, whose superposition is self-similar for a shape below 2.

    Each pair starts part-way through a period, as in the steady state.
    """

    def __init__(
        self, pairs: Pairs, arrivals: Arrivals, start: float, rng: np.random.Generator
    ) -> None:
        assert arrivals.shape is not None
        count, period = len(pairs.rate), Pareto(1.0, arrivals.shape)
        on = arrivals.burst * arrivals.duty / pairs.rate
        off = arrivals.burst * (1 - arrivals.duty) / pairs.rate
        senders = np.zeros(count, _SENDER)
        senders["pair"], senders["gap"] = pairs.code, arrivals.duty / pairs.rate
        senders["least_on"], senders["least_off"] = period.least * on, period.least * off
        is_on, left = rng.random(count) < arrivals.duty, sample_remainders(period, rng, count)
        resumes = start + np.where(is_on, 0.0, off * left)
        senders["pause"] = resumes + on * np.where(is_on, left, period.sample(rng, count))
        senders["next"] = resumes + senders["gap"] * rng.standard_exponential(count)
        self._rng, self._shape, self._reached = rng, arrivals.shape, start
        super().__init__(senders, float(pairs.rate.sum()))

    def _earliest(self) -> float:
        """The next packet's time. An off period far longer than any run counts as endless."""
        earliest = super()._earliest()
        return earliest if earliest - self._reached < _MAX_PAUSE * self._usual_span else np.inf

    def _send(self, senders: Records, horizon: float, out: Batch) -> int:
        self._reached = horizon
        return _send(senders, self._shape, new_base(self._rng), horizon, out)


@inlined
def _exponential(base: np.uint64, drawn: int) -> float:
    return -math.log(nth_uniform(base, np.uint64(drawn)))


@lean_kernel
def _send(senders: Records, shape: float, base: np.uint64, horizon: float, out: Batch) -> int:
    """Write each sender's packets up to `horizon` to `out`. Returns their number, or FULL.

    The gap between two packets counts only the time for which the sender is on.
    """
    generated = drawn = 0
    for sender in senders:
        while sender.next <= horizon:
            if sender.next > sender.pause:
                off = sender.least_off * math.exp(_exponential(base, drawn) / shape)
                on = sender.least_on * math.exp(_exponential(base, drawn + 1) / shape)
                sender.next, sender.pause = sender.next + off, sender.pause + off + on
                drawn += 2
                continue
            if generated == len(out.time):
                return FULL
            out.time[generated], out.pair[generated] = sender.next, sender.pair
            sender.next += sender.gap * _exponential(base, drawn)
            generated, drawn = generated + 1, drawn + 1
    return generated
