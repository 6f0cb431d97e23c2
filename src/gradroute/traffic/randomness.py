"""Random numbers for packets.

Each packet carries a key, which advances at every hop and determines its choice of route and any
new size. Neither therefore depends on the order of events, the engine or the policy.
"""

import math

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._jit.intrinsics import bits_of, float_of
from gradroute._util.arrays import Floats, Records

DRAW_RANGE = 2**31

# Independent streams of one seed.
GENERATION, CONTROL, NOISE = range(3)
HASHING, TCP, ROUTERS = 11, 12, 13

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIER = np.uint64(0xD1342543DE82EF95)  # Steele and Vigna's, for a 64-bit LCG
_ONE_BITS, _ROOT_HALF_BITS, _WHOLE_BITS = np.array([1.0, 0.5**0.5, 2.0**52]).view(np.uint64)
_FRACTION = np.uint64(52)


def stream(seed: int, *purpose: int) -> np.random.Generator:
    """An independent generator for one `purpose` under a run's seed."""
    return np.random.Generator(np.random.SFC64([seed, *purpose]))


def new_base(rng: np.random.Generator) -> np.uint64:
    """Draw a 64-bit seed for the random stream of `fill_keys` or `fill_exponentials`."""
    return np.uint64(rng.bit_generator.random_raw())


@inlined
def _mix(z: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(bits: np.uint64) -> float:
    """A uniform number in (0, 1), made from the leading 52 of the `bits`."""
    return float_of(bits >> np.uint64(12) | _ONE_BITS) - (1 - 2.0**-53)


@inlined
def _log(value: float) -> float:
    """The logarithm to 1e-13, with no call or branch, so that a loop over it is vectorised."""
    bits = bits_of(value)
    biased = (bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> _FRACTION
    near_one = float_of(bits - (biased << _FRACTION) + _ONE_BITS)
    exponent = float_of(biased | _WHOLE_BITS) - (2.0**52 + 1023)
    s = (near_one - 1) / (near_one + 1)  # log = 2 artanh s
    s2 = s * s
    s4 = s2 * s2
    early = (1 + s2 * (1 / 3)) + s4 * (1 / 5 + s2 * (1 / 7))
    late = (1 / 9 + s2 * (1 / 11)) + s4 * (1 / 13 + s2 * (1 / 15))
    return exponent * math.log(2) + 2 * s * (early + s4 * s4 * late)


@lean_kernel
def fill_keys(base: np.uint64, keys: Records) -> None:
    """Fill `keys` with the random 64-bit stream that starts at `base`."""
    for index in range(len(keys)):
        keys[index] = _mix(base + np.uint64(index) * _GOLDEN)


@lean_kernel
def fill_exponentials(base: np.uint64, values: Floats) -> None:
    """Fill `values` with exponential numbers of mean one."""
    for index in range(len(values)):
        values[index] = -_log(uniform(_mix(base + np.uint64(index) * _GOLDEN)))


@inlined
def next_key(key: np.uint64) -> np.uint64:
    """The key that a packet has at its next hop."""
    return key * _MULTIPLIER + np.uint64(1)


@inlined
def route_draw(key: np.uint64) -> np.int64:
    """Turn a packet's random `key` into a uniform integer below DRAW_RANGE, to pick a next hop."""
    return np.int64(key >> np.uint64(33))


@inlined
def nth_uniform(base: np.uint64, index: np.uint64) -> float:
    """Number `index` of the stream of uniform numbers in (0, 1) that starts at `base`."""
    return uniform(_mix(base + index * _GOLDEN))


@inlined
def flow_hash(tag: np.uint64, node: np.uint64, salt: np.uint64) -> np.uint64:
    """A non-zero hash of a flow at a node, which is independent from node to node."""
    return _mix(_mix(tag + salt) + node * _GOLDEN) | np.uint64(1)


@inlined
def _part(sizes: Floats, bits: np.uint64) -> np.uint64:
    """Choose a mixture's component from the low bits, since `uniform` uses the high ones."""
    choice, part = uniform(bits << np.uint64(36)), np.uint64(0)
    left = np.uint64(len(sizes))
    while left > 1:
        half = left >> np.uint64(1)
        part += half * np.uint64(choice > sizes[part + half - np.uint64(1), 0])
        left -= half
    return part


@lean_kernel
def _log_normal(spread: float, bits: np.uint64) -> float:
    """A log-normal number with mean one, by the Box–Muller method."""
    radius = math.sqrt(-2 * _log(nth_uniform(bits, np.uint64(1))))
    normal = radius * math.cos(2 * math.pi * nth_uniform(bits, np.uint64(2)))
    return math.exp(spread * (normal - spread / 2))


@inlined
def packet_size(sizes: Floats, key: np.uint64) -> float:
    """The size in bits that a packet's random `key` draws from `sizes`, a `Distribution.table`."""
    bits = _mix(key)
    part, quantile = _part(sizes, bits), uniform(bits)
    size = sizes[part, 1] + sizes[part, 2] * quantile - sizes[part, 3] * _log(quantile)
    return size * _log_normal(sizes[part, 4], bits) if sizes.shape[1] > 4 else size


@lean_kernel
def fill_sizes(sizes: Floats, keys: Records, values: Floats) -> None:
    """Fill `values` with the `packet_size` of each key."""
    if sizes.size > 4:
        for index in range(len(keys)):
            values[index] = packet_size(sizes, keys[index])
        return
    offset, span, tail = sizes[0, 1], sizes[0, 2], sizes[0, 3]
    for index in range(len(keys)):
        quantile = uniform(_mix(keys[index]))
        values[index] = offset + span * quantile - tail * _log(quantile)
