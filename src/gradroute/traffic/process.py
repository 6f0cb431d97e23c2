"""The interface of an arrival process, and a base class for those made of stateful senders."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gradroute._util.arrays import Floats, Indices, Records
from gradroute.traffic.sorting import TimeSorter

BLOCK = 2**15
"""About how many packets are made at a time."""

BEGUN = np.dtype(
    [("pair", "u4"), ("flow", "u4"), ("packets", "f8"), ("first", "f8"), ("last", "f8")]
)
"""A flow, with the times at which its first and last packets are born."""


class Batch(NamedTuple):
    """Births in order of time, after a vacant first row. `pair` is destination · 2¹⁶ + source.

    `flow` tells a pair's flows apart, and `size` is in bits; either is empty if the process has
    no say in it. `begun` announces flows, no later than the batch that has their first packet.
    """

    time: Floats
    pair: Indices
    flow: Indices = np.empty(0, np.uint32)
    size: Floats = np.empty(0)
    begun: Records = np.empty(0, BEGUN)

    @classmethod
    def silence(cls) -> "Batch":
        """What follows the last birth of all: one that never comes."""
        return cls(np.full(2, np.inf), np.zeros(2, np.uint32))


class Pairs(NamedTuple):
    """The pairs that send, numbered as in a `Batch`, and their packets a second."""

    code: Indices
    rate: Floats

    @classmethod
    def sending(cls, rates: Floats) -> "Pairs":
        """Those with a rate in `rates[destination, source]`."""
        destinations, sources = np.nonzero(rates)
        return cls((destinations << 16 | sources).astype(np.uint32), rates[destinations, sources])


class ArrivalProcess(ABC):
    """The births of some pairs, a batch at a time."""

    @abstractmethod
    def next_batch(self) -> Batch:
        """At least one birth, and none before the last of the previous batch."""


FULL = -1
"""What `_send` returns when the births do not fit."""

_ROOM = 4  # times the births that a batch is meant to have
_SHORTEST_SPAN = 1e-9  # of the usual one


class Senders(ArrivalProcess):
    """`senders` has a record for each, whose `next` is the time of its next birth.

    A burst shortens the batch rather than filling the memory. `columns` names the fields of a
    `Batch`, beyond time and pair, that `_send` fills.
    """

    def __init__(self, senders: Records, total_rate: float, columns: tuple[str, ...] = ()) -> None:
        self._senders, self._columns = senders, ("time", "pair", *columns)
        self._wanted, self._sorter = max(BLOCK, len(senders)), TimeSorter()
        self._span = self._usual_span = self._wanted / total_rate
        self._make_room(_ROOM * self._wanted)

    @abstractmethod
    def _send(self, senders: Records, horizon: float, out: Batch) -> int:
        """Write each sender's births up to `horizon`, and move it on. Returns how many, or FULL."""

    def _earliest(self) -> float:
        """When the next birth is, or a little before."""
        return float(self._senders["next"].min())

    def _prepare(self, horizon: float) -> None:
        """A chance to add the senders that start by `horizon`."""

    def _make_room(self, room: int) -> None:
        kinds = Batch.silence()._asdict()
        self._out = Batch(**{name: np.empty(room, kinds[name].dtype) for name in self._columns})

    def next_batch(self) -> Batch:
        born = 0
        while born <= 0:
            if (earliest := self._earliest()) == np.inf:
                return Batch.silence()
            self._prepare(earliest + self._span)
            moved = self._senders.copy()
            born = self._send(moved, earliest + self._span, self._out)
            if born != FULL:
                self._senders = moved
            elif self._span > _SHORTEST_SPAN * self._usual_span:
                self._span /= 4
            else:
                self._make_room(2 * len(self._out.time))
        if born < self._wanted / 2:
            self._span = min(2 * self._span, self._usual_span)
        order = np.append(0, self._sorter.order(self._out.time[:born]))
        return Batch(**{name: getattr(self._out, name).take(order) for name in self._columns})
