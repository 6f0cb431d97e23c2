"""A network as its source described it, and filling in its missing positions and delays."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gradroute._util import limits
from gradroute._util.errors import InputError, quote, unknown
from gradroute._util.notes import Note, assumption, counted, listed
from gradroute._util.units import show_time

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
    circuit: str = ""  # an id that it shares with its reverse
    labels: dict[str, str] = field(default_factory=dict, compare=False)  # such as a circuit's name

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
    """The units that the user chose for bare numbers, in bit/s and in seconds."""

    rate: float | None = None
    time: float | None = None


@dataclass(kw_only=True)
class Draft:
    """Nodes and link records as read, with notes on what was assumed in reading them."""

    nodes: dict[str, Place | None] = field(default_factory=dict)
    geographic: bool = False
    links: list[LinkRow] = field(default_factory=list)
    directed: bool = False
    meanings: list[Meaning] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def add_node(self, name: str, position: Place | None = None) -> None:
        """Declare a node. Raises `InputError` if it exists already."""
        if name in self.nodes:
            raise InputError(f"node {quote(name)} is declared twice")
        self.nodes[name] = position
        limits.check_size(len(self.nodes), 0)

    def add_link(self, link: LinkRow) -> None:
        """Add a link between declared nodes."""
        self.require_nodes(link.source, link.target)
        self.links.append(link)
        limits.check_size(len(self.nodes), len(self.links))

    def add_link_and_ends(self, link: LinkRow) -> None:
        """Add a link, and declare its ends if they are new."""
        for name in (link.source, link.target):
            if name not in self.nodes:
                self.add_node(name)
        self.add_link(link)

    def require_nodes(self, *names: str) -> None:
        """Raise `InputError` unless all of the nodes are declared."""
        for name in names:
            if name not in self.nodes:
                raise unknown("node", name, self.nodes)

    def note(self, code: str, text: str, key: str = "") -> None:
        """Record an assumption."""
        self.notes.append(assumption(code, text, key))

    def without_loops(self, notes: list[Note]) -> list[LinkRow]:
        """The links that join two different nodes, with a note of any others."""
        links = [link for link in self.links if link.source != link.target]
        if loops := len(self.links) - len(links):
            notes.append(
                assumption(
                    "self-loops", f"Left out {counted(loops, 'link')} from a node to itself."
                )
            )
        return links

    def positions_are_degrees(self) -> bool:
        """Whether every known position could be a longitude and a latitude."""
        known = [place for place in self.nodes.values() if place is not None]
        return bool(known) and all(abs(x) <= 360 and abs(y) <= 90 for x, y in known)

    def infer_direction(self, least_share: float = _MOSTLY) -> None:
        """Decide whether the link records are one-way or duplex, and set `directed`.

        They are one-way if at least the fraction `least_share` of them are also listed in reverse.
        Not all need be, or one missing row would make every record duplex and so double the links.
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
        self.note("direction-assumed", text, "network.directed")


def circuit_ids(rows: list[LinkRow]) -> tuple[str, ...]:
    """Each row's circuit id, or () if there are no parallel links to tell apart."""
    parallel = len({(row.source, row.target) for row in rows}) < len(rows)
    ids = tuple(row.circuit for row in rows)
    return ids if parallel and any(ids) else ()


def coordinate(value: object) -> float:
    """Parse a node's coordinate as a finite number, or raise `InputError`."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = float("nan")
    if not abs(number) < 1e12:
        raise InputError(f"{quote(value)} is not a coordinate")
    return number


_KILOMETRES_PER_SECOND = 200_000  # light in fibre
_EARTH_RADIUS = 6371.0  # the mean, in km


def link_delays(
    rows: list[LinkRow], places: dict[str, Place], default: float | None, notes: list[Note]
) -> list[float]:
    """Each link's propagation delay: as given, or `default`, or derived from its distance."""
    delays, from_distance, unknown = [], 0, 0
    for row in rows:
        delay = default if row.delay is None else row.delay
        distance = row.kilometres
        if distance is None and row.source in places and row.target in places:
            distance = great_circle(places[row.source], places[row.target])
        if delay is None:
            from_distance += distance is not None
            unknown += distance is None
            delay = (distance or 0.0) / _KILOMETRES_PER_SECOND
        delays.append(delay)
    if from_distance:
        text = f"Propagation on {counted(from_distance, 'link')} from distance, at 200,000 km/s"
        notes.append(
            assumption(
                "delay-from-distance",
                f"{text} (longest {show_time(max(delays), 3)}).",
                "network.delay",
            )
        )
    if unknown:
        text = f"No delay, length or geographic position for {counted(unknown, 'link')}"
        notes.append(
            assumption("delay-missing", f"{text}; propagation taken as 0.", "network.delay")
        )
    return delays


def great_circle(start: Place, end: Place) -> float:
    """Kilometres between two places given as degrees of longitude and latitude.

    The angle θ between them has hav θ = hav Δlatitude + cos latitude₁ · cos latitude₂ ·
    hav Δlongitude, where hav x = sin²(x / 2). The distance is θ times the Earth's radius.
    """
    (x1, y1), (x2, y2) = map(math.radians, start), map(math.radians, end)
    north, east = math.sin((y2 - y1) / 2) ** 2, math.sin((x2 - x1) / 2) ** 2
    haversine = north + math.cos(y1) * math.cos(y2) * east
    return 2 * _EARTH_RADIUS * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0)))


def placed(draft: Draft, rows: list[LinkRow], notes: list[Note]) -> dict[str, Place]:
    """The nodes' positions, with each missing one set to the mean of its neighbours'."""
    places = {name: place for name, place in draft.nodes.items() if place is not None}
    given = len(places)
    neighbours: dict[str, list[str]] = {name: [] for name in draft.nodes}
    for row in rows:
        neighbours[row.source].append(row.target)
        neighbours[row.target].append(row.source)
    frontier = list(places)
    while frontier := list(
        dict.fromkeys(near for name in frontier for near in neighbours[name] if near not in places)
    ):
        means = [
            np.mean([places[n] for n in neighbours[name] if n in places], 0) for name in frontier
        ]
        places |= {name: (float(x), float(y)) for name, (x, y) in zip(frontier, means, strict=True)}
    if guessed := len(places) - given:
        text = f"No coordinates for {counted(guessed, 'node')}; placed among their neighbours."
        notes.append(
            assumption("position-assumed", text, "network.delay" if draft.geographic else "")
        )
    return places
