"""Poisson arrivals: one stream at the total rate, with a pair drawn for each packet."""

import numpy as np

from gradroute._jit.decorators import kernel, lean_kernel
from gradroute._util.arrays import Floats, Indices, Records
from gradroute.traffic import randomness
from gradroute.traffic.process import BLOCK, ArrivalProcess, Batch, Pairs


class Poisson(ArrivalProcess):
    """The superposition of all pairs' Poisson processes."""

    def __init__(self, pairs: Pairs, start: float, rng: np.random.Generator) -> None:
        self._rng, self._clock, self._total_rate = rng, start, float(pairs.rate.sum())
        keep, alias = pairs.rate * (len(pairs.rate) / self._total_rate), pairs.code.copy()
        _build_alias(pairs.code, keep, alias)
        threshold = np.minimum(keep * 2.0**32, 2**32 - 1).astype(np.uint32)
        self._alias = np.column_stack([threshold, pairs.code, alias])

    def next_batch(self) -> Batch:
        times, pairs = np.empty(BLOCK), np.empty(BLOCK, np.uint32)
        picks = np.empty(BLOCK, np.uint64)
        randomness.fill_exponentials(randomness.new_base(self._rng), times)
        randomness.fill_keys(randomness.new_base(self._rng), picks)
        _merged_poisson(self._clock, 1 / self._total_rate, picks, self._alias, times, pairs)
        self._clock = times[-1]
        return Batch(times, pairs)


@kernel
def _build_alias(pairs: Indices, keep: Floats, alias: Indices) -> None:
    """Walker's alias table: slot i gives pairs[i] with probability keep[i], else alias[i]."""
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
    clock: float, mean_gap: float, picks: Records, alias: Indices, times: Floats, pairs: Indices
) -> None:
    """Fill in the creation `times` and the `pairs` of a batch of Poisson packets.

    On entry `times` holds gaps of mean one. Each packet's pair is drawn from the `alias` table,
    with the random bits in `picks`.
    """
    for packet in range(1, len(times)):
        clock += times[packet] * mean_gap
        times[packet] = clock
        # 39 bits choose among at most 2²⁵ slots; the other 25 choose its pair or its alias.
        slot = (picks[packet] >> np.uint64(25)) * np.uint64(len(alias)) >> np.uint64(39)
        stays = np.uint32(picks[packet] << np.uint64(7)) < alias[slot, 0]
        pairs[packet] = alias[slot, np.uint64(2 - stays)]
