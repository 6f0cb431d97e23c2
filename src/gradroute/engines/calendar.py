"""The event queue: a calendar of short time buckets, with a bitmap of those that hold packets.

Scheduling and finding the next packet cost the same however many are in flight. Buckets are kept
so short that most hold one packet or none, which spares the processor the unpredictable
comparisons of a heap. A packet due more than one lap ahead waits in its bucket until its lap.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from gradroute.model.arrays import Indices, Records, inlined, lean_kernel

PACKET = np.dtype(
    [
        ("time", "f8"),  # when it reaches `node`
        ("born", "f8"),
        ("size", "f8"),
        ("key", "u8"),
        ("next", "u4"),
        ("link", "u4"),
        ("node", "u2"),
        ("destination", "u2"),
        ("hops", "u2"),
        ("revisited", "u2"),
    ],
    align=True,
)
END = 0
"""The packet slot that ends every list. Its time is infinite."""
UNUSED = -1.0
"""The time of a slot that holds no packet."""

_ONE, _SIX, _LAST_BIT = np.uint64(1), np.uint64(6), np.uint64(63)


@intrinsic  # type: ignore[untyped-decorator]
def trailing_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(_boolean, True))

    from numba.types import boolean as _boolean

    return word(word), generate


@inlined
def bucket_of(time: float, per_second: float) -> np.uint64:
    return np.uint64(np.int64(min(time * per_second, 4e18)))


@inlined
def schedule(
    packets: Records, heads: Indices, marks: Records, per_second: float, slot: int
) -> None:
    """Insert a packet in its bucket, in order of time and then key."""
    packet = packets[slot]
    bucket = bucket_of(packet.time, per_second) & np.uint64(len(heads) - 1)
    marks[bucket >> _SIX] |= _ONE << (bucket & _LAST_BIT)
    following = heads[bucket]
    if packet.time < packets[following].time:
        packet.next, heads[bucket] = following, slot
        return
    previous = np.uint32(END)
    while packets[following].time < packet.time or (
        packets[following].time == packet.time and packets[following].key < packet.key
    ):
        previous, following = following, packets[following].next
    packet.next = following
    if previous == END:
        heads[bucket] = slot
    else:
        packets[previous].next = slot


@inlined
def take_next(
    packets: Records,
    heads: Indices,
    marks: Records,
    per_second: float,
    cursor: np.uint64,
    limit: float,
    last: np.uint64,
) -> tuple[np.uint32, np.uint64]:
    """Remove the first packet due before `limit`, whose bucket is `last`; END if there is none."""
    mask = np.uint64(len(heads) - 1)
    while cursor <= last:
        word = marks[(cursor & mask) >> _SIX] >> (cursor & _LAST_BIT)
        if word == 0:
            cursor = (cursor | _LAST_BIT) + _ONE
            continue
        cursor += trailing_zeros(word)
        bucket = cursor & mask
        slot = heads[bucket]
        packet = packets[slot]
        if packet.time >= limit or bucket_of(packet.time, per_second) != cursor:
            cursor += _ONE
            continue
        heads[bucket] = packet.next
        marks[bucket >> _SIX] ^= np.uint64(packet.next == END) << (bucket & _LAST_BIT)
        return slot, cursor
    return np.uint32(END), last


@lean_kernel
def schedule_all(packets: Records, heads: Indices, marks: Records, per_second: float) -> None:
    for slot in range(1, len(packets)):
        if packets[slot].time != UNUSED:
            schedule(packets, heads, marks, per_second, slot)
