"""Places for the nodes that have none, and propagation delays from distance."""

import math

import numpy as np

from gradroute.model.drafts.draft import Draft, LinkRow, Place
from gradroute.model.notes import Note, counted
from gradroute.model.showing import show_time

_KILOMETRES_PER_SECOND = 200_000  # light in fibre
_EARTH_RADIUS = 6371.0  # the mean, in km


def link_delays(
    rows: list[LinkRow], places: dict[str, Place], default: float | None, notes: list[Note]
) -> list[float]:
    """Each link's seconds: its own, else `default`, else from its length or its ends' degrees."""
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
        notes.append(Note(f"{text} (longest {show_time(max(delays), 3)}).", "network.delay"))
    if unknown:
        text = f"No delay, length or geographic position for {counted(unknown, 'link')}"
        notes.append(Note(f"{text}; propagation taken as 0.", "network.delay"))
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
    """Known positions, with each missing one at the mean of its placed neighbours."""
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
        notes.append(Note(text, "network.delay" if draft.geographic else ""))
    return places
