"""A network as it was described, before anything missing is filled in."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gradroute.model import limits
from gradroute.model.errors import InputError, quote, unknown
from gradroute.model.notes import Note, counted, listed

Place = tuple[float, float]

UNUSED = "not used"
_MOSTLY = 0.75


@dataclass
class LinkRow:
    """One link, in bit/s and seconds, with None for whatever was not given."""

    source: str
    target: str
    capacity: float | None = None
    delay: float | None = None
    kilometres: float | None = None
    buffer: int | str | None = None
    servers: int | None = None
    weight: float | None = None
    purchasable: float | None = None  # the largest capacity on offer, where none is installed

    def reversed(self) -> "LinkRow":
        """The same link, the other way."""
        return replace(self, source=self.target, target=self.source)


class Meaning(NamedTuple):
    """How a column or attribute was understood, and the unit that its numbers were taken in."""

    name: str
    meaning: str
    unit: str = ""


@dataclass(frozen=True)
class PlainUnits:
    """The user's word on what numbers without a unit mean: bit/s and seconds for each one."""

    rate: float | None = None
    time: float | None = None


@dataclass(kw_only=True)
class Draft:
    """Nodes and link records, with what was understood and assumed in reading them."""

    nodes: dict[str, Place | None] = field(default_factory=dict)
    geographic: bool = False
    links: list[LinkRow] = field(default_factory=list)
    directed: bool = False
    meanings: list[Meaning] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def add_node(self, name: str, position: Place | None = None) -> None:
        if name in self.nodes:
            raise InputError(f"node {quote(name)} is declared twice")
        self.nodes[name] = position
        limits.check_size(len(self.nodes), 0)

    def add_link(self, link: LinkRow) -> None:
        self.require_nodes(link.source, link.target)
        self.links.append(link)
        limits.check_size(len(self.nodes), len(self.links))

    def add_link_and_ends(self, link: LinkRow) -> None:
        """For formats that do not declare their nodes."""
        for name in (link.source, link.target):
            if name not in self.nodes:
                self.add_node(name)
        self.add_link(link)

    def require_nodes(self, *names: str) -> None:
        for name in names:
            if name not in self.nodes:
                raise unknown("node", name, self.nodes)

    def note(self, text: str, key: str = "") -> None:
        self.notes.append(Note(text, key))

    def without_loops(self, notes: list[Note]) -> list[LinkRow]:
        """The links that join two different nodes, with a note of any others."""
        links = [link for link in self.links if link.source != link.target]
        if loops := len(self.links) - len(links):
            notes.append(Note(f"Left out {counted(loops, 'link')} from a node to itself."))
        return links

    def positions_are_degrees(self) -> bool:
        known = [place for place in self.nodes.values() if place is not None]
        return bool(known) and all(abs(x) <= 360 and abs(y) <= 90 for x, y in known)

    def infer_direction(self, least_share: float = _MOSTLY) -> None:
        """Where nothing states it: records are one-way if `least_share` of them have a reverse.

        A few may lack one, lest one missing or mistyped row double every other link.
        """
        pairs = {(link.source, link.target): None for link in self.without_loops([])}
        if not pairs:
            return
        lone = [f"{a} → {b}" for a, b in pairs if (b, a) not in pairs]
        self.directed = len(pairs) - len(lone) >= least_share * len(pairs)
        if not lone:
            text = "Every link is listed in both directions, so each record is taken as one-way."
        elif self.directed:
            text = (
                "Most links are listed in both directions, so each record is taken as one-way. "
                f"These have no reverse: {listed(lone, 6)}."
            )
        else:
            text = "The file does not give direction; each link is taken as duplex."
            if doubled := (len(pairs) - len(lone)) // 2:
                text += f" Both directions are listed for {counted(doubled, 'pair')} of nodes"
                text += ", so these get the capacity of both records."
        self.note(text, "network.directed")


def coordinate(value: object) -> float:
    """A finite number, or an `InputError`."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = float("nan")
    if not abs(number) < 1e12:
        raise InputError(f"{quote(value)} is not a coordinate")
    return number
