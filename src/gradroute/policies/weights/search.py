"""A local search over integer weights, after Fortz and Thorup (2000).

As theirs does, it changes a weight or makes two routes tie, and routes again only the destinations
that the change touches. It leaves local minima by annealing and restarts. Its aim has no units, so
that it serves at any load: first the peak utilisation, then the delay at no higher a peak. With ρ a
link's utilisation and λ its packets a second, those two aims, which are our own, are

    (Σ ρᵖ)^(1/p), for p rising from 4 to 64;    Σ (ρ / (1 − ρ) + λ · propagation).
"""

import numpy as np

from gradroute.model import progress
from gradroute.model.arrays import Floats
from gradroute.policies.weights.moves import DRAWS, MOST_WEIGHT, Aim, Task, anneal

# Small weights tie often, which splits traffic; large ones can move one destination at a time.
_START_SCALES = (10, 30, 5, 10)
_ROUNDS = 20  # of one walk, each cooler than the last and with a norm nearer the peak
_HEAT = (3e-3, 1e-4)  # the share by which a try may typically worsen the aim, first and last
_SQUARINGS = (2, 6)  # log₂ p, first and last
_TRIES_PER_LINK = 100  # in one walk
_LINK_VISITS = 6e8  # the whole search's budget: some 20 seconds, and the same on every machine
_SHARE_TOUCHED = 0.4  # of the destinations, by a typical try
_STAGE = "searching for link weights"


def search_weights(task: Task, incumbent: Floats, seed: int, effort: float) -> Floats:
    """Whole weights whose peak utilisation is no higher than that of `incumbent`, rounded."""
    best = np.rint(incumbent).clip(1, MOST_WEIGHT)
    if not task.rates.any():
        return best
    rng, links = np.random.default_rng(seed), len(best)
    affordable = _LINK_VISITS / (_SHARE_TOUCHED * task.rates.any(axis=1).sum() * links)
    wanted = _TRIES_PER_LINK * links
    # The search for delay comes last, and costs half a walk.
    walks = int(np.clip(affordable / wanted - 0.5, 1, len(_START_SCALES)))
    tries = int(effort * min(wanted, affordable / 1.5) / _ROUNDS) + 1
    rounds, done = walks * _ROUNDS + _ROUNDS // 2, 0

    def walk(weight: Floats, aim: Aim, heat: float, record: float) -> float:
        nonlocal done
        progress.report(_STAGE, done, rounds)
        done += 1
        return anneal(task, aim, weight, rng.random((tries, DRAWS)), heat, best, record)

    # With no tries, this only scores the incumbent.
    peak = anneal(task, Aim(1, 0.0), best.copy(), np.empty((0, DRAWS)), 0.0, best, np.inf)
    for scale in _START_SCALES[:walks]:
        # Halfway, in logarithms, between hop count and inverse capacity.
        weight = np.rint(scale * np.sqrt(task.capacity.max() / task.capacity)).clip(1, MOST_WEIGHT)
        schedule = np.rint(np.linspace(*_SQUARINGS, _ROUNDS)), np.geomspace(*_HEAT, _ROUNDS)
        for squarings, heat in zip(*schedule, strict=True):
            peak = walk(weight, Aim(int(squarings), 0.0), heat, peak)
    weight, delay = best.copy(), np.inf
    for heat in np.geomspace(*_HEAT, _ROUNDS // 2):
        delay = walk(weight, Aim(0, peak * (1 + 1e-9)), heat / 10, delay)
    return best
