"""A captured trace prepared for replay: its packets in a temporary file, and its totals."""

from __future__ import annotations

import hashlib
import mmap
import tempfile
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Integers, Records
from gradroute._util.errors import InputError, located
from gradroute.model.distributions import SizeCounts

ROW = np.dtype(
    [
        ("time", "f8"),  # seconds since the first packet
        ("bits", "f8"),
        ("next", "i8"),  # the row of this pair's next packet, or NO_ROW
        ("flow", "u4"),
        ("source", "u2"),
        ("destination", "u2"),
    ]
)
NO_ROW = -1
MARK_EVERY = 256

_CHUNK = 2**15
_MAX_BYTES_PICKLED = 2**24


class _Spool:
    """A temporary file that holds a trace's packets, and is deleted with this object."""

    def __init__(self, content: bytes = b"") -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.file.write(content)
        self.file.flush()

    def mapped(self, access: int = mmap.ACCESS_READ) -> Records:
        return np.frombuffer(mmap.mmap(self.file.fileno(), 0, access=access), ROW)


_SPOOLS: weakref.WeakValueDictionary[str, _Spool] = weakref.WeakValueDictionary()
_READ_AGAIN: deque[_Spool] = deque(maxlen=4)  # kept so that a worker reads a trace only once


class Trace:
    """The packets of a trace file, kept in a temporary file for replay.

    `read()` must yield the packets in order of time, as arrays of `ROW` records. `nodes` is the
    network's node count if packets have a source and a destination, and otherwise 0.

    Attributes:
        lap: The duration of one pass: from the first packet to one mean gap after the last.
        pair_packets: The packets of each pair, as [destination, source].
        pair_bits: Their bits.
        first_rows: The row of each pair's first packet.
        marks: The time of every MARK_EVERY-th packet, for seeking.
    """

    def __init__(self, path: Path, read: Callable[[], Iterable[Records]], nodes: int) -> None:
        self.path, self._read, self._spool = path, read, _Spool()
        self.pair_packets, self.pair_bits = np.zeros((2, nodes, nodes))
        self.first_rows = np.full((nodes, nodes), NO_ROW)
        self.packets, self.has_flows = 0, False
        sizes, digest, marks, last = SizeCounts(), hashlib.sha256(), [], 0.0
        for rows in read():
            self._spool.file.write(rows.tobytes())
            digest.update(rows.tobytes())
            sizes.add(rows["bits"])
            marks.append(rows["time"][-self.packets % MARK_EVERY :: MARK_EVERY].copy())
            self.packets, last = self.packets + len(rows), float(rows["time"][-1])
            self.has_flows |= bool(rows["flow"].any())
            if nodes:
                np.add.at(self.pair_packets, (rows["destination"], rows["source"]), 1.0)
                np.add.at(self.pair_bits, (rows["destination"], rows["source"]), rows["bits"])
        if last == 0:
            raise InputError("the trace is too short: it needs packets at two different times")
        self._spool.file.flush()
        self.digest, self.size = digest.hexdigest()[:24], sizes.distribution()
        self.lap, self.marks = last * self.packets / (self.packets - 1), np.concatenate(marks)
        for end in range(self.packets, 0, -_CHUNK) if nodes else ():
            start = max(end - _CHUNK, 0)
            _link_back(self._spool.mapped(mmap.ACCESS_WRITE)[start:end], start, self.first_rows)
        _SPOOLS[self.digest] = self._spool

    @property
    def has_ends(self) -> bool:
        """Whether the trace gives each packet's source and destination."""
        return len(self.first_rows) > 0

    @property
    def rate(self) -> float:
        """Bit/s of the whole trace."""
        return self.packets * self.size.mean / self.lap

    @property
    def demand(self) -> Floats:
        """Bit/s as [source, destination], for a trace that gives sources and destinations."""
        return np.ascontiguousarray(self.pair_bits.T) / self.lap

    def rows(self) -> Records:
        """All the packets, as a memory-mapped array whose memory is freed when it is dropped."""
        if not hasattr(self, "_spool"):
            self._spool = _SPOOLS.get(self.digest) or self._read_again()
        return self._spool.mapped()

    def chunks(self) -> Iterator[Records]:
        """Every packet, a part at a time, so that a long trace is never all in memory."""
        for start in range(0, self.packets, _CHUNK):
            yield self.rows()[start : start + _CHUNK]

    def _read_again(self) -> _Spool:
        with located(self.path):
            again = Trace(self.path, self._read, len(self.first_rows))
            if again.digest != self.digest:
                raise InputError("the trace has changed since the scenario was loaded")
        _READ_AGAIN.append(again._spool)
        return again._spool

    def __getstate__(self) -> dict[str, Any]:
        """Pickle a short trace with its packets. A long one is read again where it is needed."""
        short = self.packets * ROW.itemsize <= _MAX_BYTES_PICKLED
        return vars(self) | {"_spool": self.rows().tobytes() if short else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if content := vars(self).pop("_spool"):
            self._spool = _SPOOLS.get(self.digest) or _Spool(content)

    def __repr__(self) -> str:
        return f"Trace({self.packets} packets, {self.digest})"


@lean_kernel
def _link_back(rows: Records, start: int, following: Integers) -> None:
    """Set each packet's `next` to the row of the same pair's next packet, working backwards."""
    for index in range(len(rows) - 1, -1, -1):
        row = rows[index]
        row.next = following[row.destination, row.source]
        following[row.destination, row.source] = start + index
