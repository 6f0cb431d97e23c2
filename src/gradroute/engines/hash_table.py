"""Open-addressing hash tables for compiled code: record arrays whose `key` is 0 if unused."""

import numpy as np

from gradroute._jit.decorators import inlined, lean_kernel
from gradroute._util.arrays import Flags, Records


@inlined
def slot_of(table: Records, key: np.uint64) -> np.uint64:
    """The slot that holds `key`, or the free slot where it belongs. Keys must be well mixed."""
    mask = np.uint64(len(table) - 1)
    place = (key >> np.uint64(1)) & mask
    while table[place].key != key and table[place].key != 0:
        place = (place + np.uint64(1)) & mask
    return place


def rebuilt(table: Records, keep: Flags, room: int) -> tuple[Records, int]:
    """Copy the entries marked in `keep` to a new table with space for at least `room` more.

    Returns the table, and how many more entries it can take.
    """
    kept = table.compress(keep & (table["key"] != 0))
    fresh = np.zeros(2 << (len(kept) + max(room, len(kept))).bit_length(), table.dtype)
    _insert_all(fresh, kept)
    return fresh, len(fresh) // 2 - len(kept)


@lean_kernel
def _insert_all(table: Records, entries: Records) -> None:
    for row in range(len(entries)):
        table[slot_of(table, entries[row].key)] = entries[row]
