"""On-off arrivals with exponential spells: the interrupted Poisson process."""

import math

import numpy as np

from gradroute.model.arrays import Floats, Integers, lean_kernel
from gradroute.model.arrivals import Arrivals
from gradroute.traffic.process import Pairs
from gradroute.traffic.renewal import Renewal

_LARGE_MEAN = 10  # from here NumPy draws Poisson numbers by rejection, which is then quicker


class OnOff(Renewal):
    """A gap is the time spent on, plus an off spell for each on spell that ends meanwhile."""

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
    """Where `rng.poisson(means)` is not zero, and its values there, from the same random numbers.

    Most are zero, and can be seen to be without the exponential that NumPy takes for each.
    """
    if means.max() >= _LARGE_MEAN:
        counts = rng.poisson(means)
        return np.flatnonzero(counts), counts[counts > 0].astype(float)
    places, values = np.empty(len(means) + 1, np.int64), np.empty(len(means) + 1)
    done, found, count, product = 0, 0, 0, 1.0
    while done < len(means):  # each needs at least one more number, so none is drawn in vain
        done, found, count, product = _multiply_on(
            rng.random(len(means) - done), means, places, values, done, found, count, product
        )
    return places[:found], values[:found]


@lean_kernel
def _multiply_on(
    uniforms: Floats,
    means: Floats,
    places: Integers,
    values: Floats,
    done: int,
    found: int,
    count: int,
    product: float,
) -> tuple[int, int, int, float]:
    """Knuth's method: count the uniforms whose running product stays above exp(−mean)."""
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
