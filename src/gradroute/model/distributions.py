"""Packet sizes and flow sizes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gradroute._util.arrays import Floats, Integers
from gradroute._util.errors import InputError, quote

_MAX_DRAW = 1e100  # where a Pareto draw is cut off, so that sums of them stay finite


def _require_numbers(*sizes: object) -> None:
    for size in sizes:
        if isinstance(size, str):
            raise InputError(f"a size here is a number of bits, not the text {quote(size)}")


def _require_size(bits: float) -> None:
    _require_numbers(bits)
    if not 0 < bits < math.inf:
        raise InputError(f"a size must be finite and greater than zero, not {bits}")


@dataclass(frozen=True)
class Distribution:
    """A distribution of sizes, in bits. Make one with a class method, such as `exponential`.

    Every distribution is stored as a mixture, so that one sampler serves them all. Each of `parts`
    is a tuple (weight, offset, span, tail). With probability weight, the size is offset + span·U +
    tail·E, for U uniform on (0, 1) and E exponential with mean one. If `spreads` gives the part a
    σ, the size is then multiplied by the log-normal exp(σZ − σ²/2), for a standard normal Z.
    """

    parts: tuple[tuple[float, float, float, float], ...]
    spreads: tuple[float, ...] = ()

    @classmethod
    def fixed(cls, value: float) -> Distribution:
        """Always `value` bits. Raises InputError unless that is positive and finite."""
        _require_size(value)
        return cls(((1.0, value, 0.0, 0.0),))

    @classmethod
    def exponential(cls, mean: float) -> Distribution:
        """Exponential, with a mean of `mean` bits. Raises InputError unless that is positive."""
        _require_size(mean)
        return cls(((1.0, 0.0, 0.0, mean),))

    @classmethod
    def uniform(cls, low: float, high: float) -> Distribution:
        """Uniform from `low` to `high` bits. Raises InputError unless 0 ≤ low ≤ high."""
        _require_numbers(low, high)
        if not 0 <= low <= high or high == 0:
            raise InputError("a uniform distribution needs 0 ≤ low ≤ high, and high above 0")
        _require_size(high)
        return cls(((1.0, low, high - low, 0.0),))

    @classmethod
    def hyperexponential(cls, mean: float, scv: float) -> Distribution:
        """A mixture of two exponential distributions with balanced means, and `mean` bits overall.

        `scv` is the variance over the squared mean. The first component has probability p and mean
        `mean` / 2p, and the second has 1 − p in place of p. Then 1 + scv = 1 / (2p (1 − p)), so p =
        (1 + √((scv − 1) / (scv + 1))) / 2.

        Raises:
            InputError: `mean` is not positive, or `scv` is not from 1 to 1,000,000.
        """
        _require_size(mean)
        if not 1 <= scv <= 1e6:
            raise InputError("a hyperexponential distribution needs scv from 1 to 1,000,000")
        common = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        return cls(tuple((p, 0.0, 0.0, mean / (2 * p)) for p in (common, 1 - common)))

    @classmethod
    def discrete(cls, values: Sequence[float], weights: Sequence[float]) -> Distribution:
        """Each of `values`, in bits, in proportion to its entry in `weights`.

        Raises:
            InputError: There are no values, or not one weight for each; one of either is
                negative; or the mean is not positive.
        """
        _require_numbers(*values)
        if len(values) != len(weights) or sum(weights) <= 0:
            raise InputError("a discrete mix needs values, and one weight for each")
        if min(values) < 0 or min(weights) < 0:
            raise InputError("a discrete mix can have no negative value or weight")
        total = sum(weights)
        mix = cls(tuple((w / total, v, 0.0, 0.0) for v, w in zip(values, weights, strict=True)))
        _require_size(mix.mean)
        return mix

    @classmethod
    def imix(cls) -> Distribution:
        """The simple Internet mix: IP packets of 40, 576 and 1500 bytes, in the ratio 7 : 4 : 1."""
        return cls.discrete([8.0 * 40, 8.0 * 576, 8.0 * 1500], [7, 4, 1])

    @classmethod
    def log_normal(cls, mean: float, scv: float) -> Distribution:
        """Log-normal with a mean of `mean` bits, and a variance of `scv` times its square.

        The logarithm has variance σ² = ln(1 + scv).

        Raises:
            InputError: `mean` or `scv` is not positive, or `scv` is over 1,000,000.
        """
        _require_size(mean)
        if not 0 < scv <= 1e6:
            raise InputError("a log-normal distribution needs scv above 0, up to 1,000,000")
        return cls(((1.0, mean, 0.0, 0.0),), (math.sqrt(math.log1p(scv)),))

    @cached_property
    def mean(self) -> float:
        """The mean size, in bits."""
        return sum(w * (offset + span / 2 + tail) for w, offset, span, tail in self.parts)

    @cached_property
    def scv(self) -> float:
        """The squared coefficient of variation: the variance over the squared mean."""
        square = sum(
            w * ((offset + span / 2 + tail) ** 2 + span**2 / 12 + tail**2) * math.exp(spread**2)
            for (w, offset, span, tail), spread in zip(self.parts, self._spreads, strict=True)
        )
        return max(square / self.mean**2 - 1, 0.0)

    @property
    def _spreads(self) -> tuple[float, ...]:
        return self.spreads or (0.0,) * len(self.parts)

    def table(self) -> Floats:
        """The distribution as an array for the compiled sampler, with a row for each of `parts`.

        The columns are the cumulative weight, offset, span and tail, and the spread if there are
        `spreads`.
        """
        table = np.array(self.parts, dtype=float)
        table[:, 0] = np.cumsum(table[:, 0])
        table[-1, 0] = 1.0
        return np.column_stack([table, self.spreads]) if self.spreads else table

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """An array of `count` independent sizes in bits, drawn with the generator `rng`."""
        table = self.table()
        part = np.searchsorted(table[:, 0], rng.random(count)) if len(table) > 1 else 0
        values = np.zeros(count) + table[part, 1]
        if table[:, 2].any():
            values += table[part, 2] * rng.random(count)
        if table[:, 3].any():
            values += table[part, 3] * rng.standard_exponential(count)
        if self.spreads:
            values *= rng.lognormal(-(table[part, 4] ** 2) / 2, table[part, 4], count)
        return values


@dataclass(frozen=True)
class Pareto:
    """A Pareto distribution with the given `mean`, and a `shape` above 1.

    P(X > x) = (least / x)^shape for x ≥ least, where least = mean · (shape − 1) / shape.
    """

    mean: float
    shape: float

    @property
    def least(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.least * (1 + rng.pareto(self.shape, count))


def mixture(distributions: Sequence[Distribution], weights: Sequence[float]) -> Distribution:
    """A mixture of the `distributions`, in proportion to their `weights`."""
    if len(set(distributions)) == 1:
        return distributions[0]
    used = [(each, w / sum(weights)) for each, w in zip(distributions, weights, strict=True) if w]
    parts = tuple((share * part[0], *part[1:]) for each, share in used for part in each.parts)
    spreads = tuple(spread for each, _ in used for spread in each._spreads)
    return Distribution(parts, spreads if any(spreads) else ())


def sample_remainders(size: Distribution | Pareto, rng: np.random.Generator, count: int) -> Floats:
    """Sample the residual life: what remains of the size in progress at a random instant.

    By the inspection paradox, that is a uniform fraction of a draw from the density x f(x) / mean.
    """
    if isinstance(size, Pareto):
        met = size.least * np.minimum(1 + rng.pareto(size.shape - 1, count), _MAX_DRAW)
        return met * rng.random(count)
    weight, offset, span, tail = np.array(size.parts).T
    terms = (weight[:, None] * np.column_stack([offset, span / 2, tail])).ravel()
    part, longer = np.divmod(rng.choice(len(terms), count, p=terms / terms.sum()), 3)
    # Weighting a sum by its value is weighting one of its terms, chosen in proportion to its mean.
    met = offset[part] + span[part] * rng.random(count) ** np.where(longer == 1, 0.5, 1.0)
    met += tail[part] * rng.standard_gamma(1.0 + (longer == 2))
    spread = np.array(size._spreads)[part]
    return met * rng.lognormal(spread**2 / 2, spread) * rng.random(count)


class SizeCounts:
    """The distribution of any number of observed sizes, in constant memory.

    Sizes within 0.4% of one another may be merged into their mean, so the overall mean is exact.
    """

    _DROPPED_BITS = 44  # of the 52 in a float's fraction, which leaves 256 bins to a doubling

    def __init__(self) -> None:
        self._weight, self._sum = np.zeros((2, 2 ** (63 - self._DROPPED_BITS)))

    def add(self, sizes: Floats, weights: Floats | float = 1.0) -> None:
        """Count more sizes."""
        bins: Integers = np.ascontiguousarray(sizes).view(np.int64) >> self._DROPPED_BITS
        np.add.at(self._weight, bins, weights)
        np.add.at(self._sum, bins, weights * sizes)

    def distribution(self) -> Distribution:
        """The distribution of the sizes counted so far."""
        seen = np.flatnonzero(self._weight)
        values = self._sum[seen] / self._weight[seen]
        return Distribution.discrete(values.tolist(), self._weight[seen].tolist())
