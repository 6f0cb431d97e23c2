"""Per-packet random numbers.

Each packet has a key, and its size and route choices are hashes of that key and its hop count. So
they do not depend on the order of events, the engine or the policy.
"""

import numpy as np

from gradroute.model.arrays import Floats, inlined
from gradroute.model.distributions import draw

COIN_SIDES = 2**31
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

# Independent streams of one seed.
BIRTHS, KEYS, CONTROL, NOISE = range(4)


def stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, *purpose]))


@inlined
def _hash(key: np.uint64, count: int) -> np.uint64:
    """Output number `count` of SplitMix64."""
    z = key + np.uint64(count) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def packet_key(base: np.uint64, serial: int) -> np.uint64:
    return _hash(base, serial)


@inlined
def route_coin(key: np.uint64, hop: int) -> np.int64:
    """Uniform on 0 to COIN_SIDES − 1."""
    return np.int64(_hash(key, 2 * hop + 1) >> np.uint64(33))


@inlined
def packet_size(sizes: Floats, key: np.uint64, hop: int) -> float:
    bits = _hash(key, 2 * hop + 2)
    choice = (np.int64(bits & np.uint64(2**28 - 1)) + 0.5) * 2.0**-28
    quantile = (np.int64(bits >> np.uint64(28)) + 0.5) * 2.0**-36
    return draw(sizes, float(choice), float(quantile))
