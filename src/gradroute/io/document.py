"""What a network or demand file says, before anything missing is filled in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from gradroute._util.arrays import Floats
from gradroute.attributes.draft import Draft, PlainUnits
from gradroute.io.files import File


class DemandRow(NamedTuple):
    """A pair's bit/s, and the line that gave it."""

    source: str
    target: str
    rate: float
    line: int


@dataclass(frozen=True)
class Hints(PlainUnits):
    """What is known of a file from outside it: the scenario's keys, and the network it is for.

    `nodes` are the network's names, and `hosts` those among them that exchange traffic.
    """

    shape: str | None = None
    columns: tuple[str, ...] = ()
    directed: bool | None = None
    nodes: tuple[str, ...] = ()
    hosts: tuple[str, ...] = ()


@dataclass
class Document(Draft):
    """A file's network, its demands, or both."""

    origin: str
    format: str = ""
    demands: list[DemandRow] | None = None
    matrices: list[Floats] = field(default_factory=list)  # without labels, in bit/s
    companion: File | None = None  # demands that are kept beside the network
    beside: Callable[[], list[File]] = list  # the files next to its own
    terminals: list[str] | None = None  # the nodes that exchange generated traffic, if not all
    stamp: str = ""
    interval: float | None = None

    @property
    def has_demands(self) -> bool:
        return self.demands is not None or bool(self.matrices)
