"""The offered packets: when each is born and for which pair. No policy can affect them."""

import numpy as np

from gradroute.model.arrays import Floats, Indices, kernel, lean_kernel
from gradroute.model.distributions import Arrivals

_BLOCK = 2**14


class Births:
    """Blocks of birth times in order, each with its pair as destination · 2¹⁶ + source."""

    def __init__(
        self, rates: Floats, arrivals: Arrivals, start: float, rng: np.random.Generator
    ) -> None:
        destinations, sources = np.nonzero(rates)
        self._pairs = (destinations << 16 | sources).astype(np.uint32)
        self._rates = rates[destinations, sources]
        self.total_rate = float(self._rates.sum())
        self._arrivals, self._rng, self._clock = arrivals, rng, start
        if self.total_rate == 0:
            return
        if arrivals.process == "poisson":
            self._keep = self._rates * (len(self._rates) / self.total_rate)
            self._alias = self._pairs.copy()
            _build_alias(self._pairs, self._keep, self._alias)
        else:
            self._next = start + self._first_gaps() / self._rates

    def next_block(self) -> tuple[Floats, Indices]:
        if self.total_rate == 0:
            return np.array([np.inf]), np.zeros(1, np.uint32)
        if self._arrivals.process != "poisson":
            return self._renewal_block()
        times, pairs = self._rng.standard_exponential(_BLOCK), np.empty(_BLOCK, np.uint32)
        picks, tables = self._rng.random(_BLOCK), (self._pairs, self._keep, self._alias)
        _merged_poisson(self._clock, 1 / self.total_rate, picks, *tables, times, pairs)
        self._clock = times[-1]
        return times, pairs

    def _renewal_block(self) -> tuple[Floats, Indices]:
        """Every pair's births up to a common horizon, merged."""
        self._clock = self._next.min() + max(_BLOCK, len(self._pairs)) / self.total_rate
        times, pairs = [], []
        due = np.flatnonzero(self._next <= self._clock)
        while len(due):
            depth = max(_BLOCK // len(due) // 2, 1)
            ahead = np.cumsum(self._gaps((len(due), depth)), axis=1) / self._rates[due, None]
            run = self._next[due, None] + np.column_stack([np.zeros(len(due)), ahead])
            born = run[:, :-1] <= self._clock
            times.append(run[:, :-1][born])
            pairs.append(np.repeat(self._pairs[due], born.sum(axis=1)))
            self._next[due] = run[np.arange(len(due)), born.sum(axis=1)]
            due = due[self._next[due] <= self._clock]
        merged = np.concatenate(times)
        order = np.argsort(merged, kind="stable")
        return merged[order], np.concatenate(pairs)[order]

    def _gaps(self, shape: tuple[int, ...]) -> Floats:
        """Gaps of mean one."""
        arrivals, rng = self._arrivals, self._rng
        if arrivals.process == "deterministic":
            return np.ones(shape)
        if arrivals.process == "uniform":
            return 2 * rng.random(shape)
        # The time spent on, plus an off spell for each on spell that ends meanwhile.
        on = rng.standard_exponential(shape)
        pauses = rng.poisson(on / arrivals.burst)
        return arrivals.duty * on + (1 - arrivals.duty) * arrivals.burst * rng.gamma(pauses)

    def _first_gaps(self) -> Floats:
        """The wait for each source's first packet, as if it had always been running."""
        arrivals, rng, count = self._arrivals, self._rng, len(self._pairs)
        if arrivals.process == "deterministic":
            return rng.random(count)
        if arrivals.process == "uniform":
            return 2 * (1 - np.sqrt(rng.random(count)))
        off = (rng.random(count) > arrivals.duty) * rng.standard_exponential(count)
        return off * (1 - arrivals.duty) * arrivals.burst + self._gaps((count,))


@kernel
def _build_alias(pairs: Indices, keep: Floats, alias: Indices) -> None:
    """Walker's table: slot i gives pairs[i] with probability keep[i], and otherwise alias[i]."""
    donor = 0
    for first in range(len(keep)):
        short = first
        while short <= first and keep[short] < 1:
            while donor < len(keep) and keep[donor] < 1:
                donor += 1
            if donor == len(keep):
                return
            alias[short] = pairs[donor]
            keep[donor] -= 1 - keep[short]
            short = donor


@lean_kernel
def _merged_poisson(
    clock: float,
    mean_gap: float,
    picks: Floats,
    own: Indices,
    keep: Floats,
    alias: Indices,
    times: Floats,
    pairs: Indices,
) -> None:
    """Turn unit gaps in `times` into birth times, and `picks` into pairs."""
    for birth in range(len(times)):
        clock += times[birth] * mean_gap
        times[birth] = clock
        scaled = picks[birth] * len(own)
        slot = np.uint32(min(int(scaled), len(own) - 1))
        stays = scaled - slot < keep[slot]
        pairs[birth] = stays * own[slot] + (1 - stays) * alias[slot]
