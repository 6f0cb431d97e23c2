"""Packet sizes and arrival processes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gradroute.model.arrays import Floats
from gradroute.model.errors import InputError


@dataclass(frozen=True)
class Distribution:
    """A mixture of parts (weight, offset, span, tail), each offset + span·U + tail·Exp(1).

    That one form covers every distribution offered, so the kernel needs a single sampler.
    """

    parts: tuple[tuple[float, float, float, float], ...]

    @classmethod
    def fixed(cls, value: float) -> Distribution:
        return cls(((1.0, value, 0.0, 0.0),))

    @classmethod
    def exponential(cls, mean: float) -> Distribution:
        return cls(((1.0, 0.0, 0.0, mean),))

    @classmethod
    def uniform(cls, low: float, high: float) -> Distribution:
        if not 0 <= low <= high or high == 0:
            raise InputError("a uniform distribution needs 0 ≤ low ≤ high, and high above 0")
        return cls(((1.0, low, high - low, 0.0),))

    @classmethod
    def hyperexponential(cls, mean: float, scv: float) -> Distribution:
        """Two exponentials that each contribute half of the mean."""
        if not 1 <= scv <= 1e6:
            raise InputError("a hyperexponential distribution needs scv from 1 to 1,000,000")
        common = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        return cls(tuple((p, 0.0, 0.0, mean / (2 * p)) for p in (common, 1 - common)))

    @classmethod
    def discrete(cls, values: Sequence[float], weights: Sequence[float]) -> Distribution:
        if not values or len(values) != len(weights) or sum(weights) <= 0:
            raise InputError("a discrete mix needs values, and one weight for each")
        total = sum(weights)
        return cls(tuple((w / total, v, 0.0, 0.0) for v, w in zip(values, weights, strict=True)))

    @property
    def mean(self) -> float:
        return sum(w * (offset + span / 2 + tail) for w, offset, span, tail in self.parts)

    @property
    def scv(self) -> float:
        """Variance over the squared mean."""
        square = sum(
            w * ((offset + span / 2 + tail) ** 2 + span**2 / 12 + tail**2)
            for w, offset, span, tail in self.parts
        )
        return max(square / self.mean**2 - 1, 0.0)

    def table(self) -> Floats:
        """The parts as an array, with cumulative weights."""
        table = np.array(self.parts, dtype=float)
        table[:, 0] = np.cumsum(table[:, 0])
        table[-1, 0] = 1.0
        return table

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        table = self.table()
        part = np.searchsorted(table[:, 0], rng.random(count)) if len(table) > 1 else 0
        values = np.zeros(count) + table[part, 1]
        if table[:, 2].any():
            values += table[part, 2] * rng.random(count)
        if table[:, 3].any():
            values += table[part, 3] * rng.standard_exponential(count)
        return values


@dataclass(frozen=True)
class Arrivals:
    """How each source–destination pair spaces its packets.

    An on-off source is Poisson while on. It is on for the share `duty` of the time, in
    exponential spells that hold `burst` packets on average.
    """

    process: Literal["poisson", "deterministic", "uniform", "on-off"] = "poisson"
    burst: float = 10.0
    duty: float = 0.25
