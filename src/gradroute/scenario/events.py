"""Changes that happen during a run."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gradroute.formats.containers import relative_path
from gradroute.model.arrays import Floats
from gradroute.model.errors import InputError, quote
from gradroute.model.network import Network
from gradroute.model.notes import Note
from gradroute.model.showing import show_rate
from gradroute.scenario.demand import Series, read_demand
from gradroute.scenario.settings import EventSettings, TrafficSettings


@dataclass(frozen=True, eq=False)
class Event:
    """`settings` describe it fully, except that a change of matrix carries its `demand`."""

    kind: Literal["fail", "recover", "capacity", "scale", "traffic"]
    label: str
    settings: EventSettings
    links: tuple[int, ...] = ()
    node: int | None = None
    demand: Floats | None = field(default=None, repr=False)

    @property
    def at(self) -> float:
        return self.settings.at


def matrix_events(series: Series, start: float, first: int = 0) -> list[Event]:
    """A change to each matrix from number `first`, in a series that begins at `start`."""
    return [
        Event(
            "traffic",
            f"matrix {number + 1}" if len(series.matrices) > 1 else "new traffic matrix",
            EventSettings(at=start + number * series.interval, traffic=""),
            demand=matrix,
        )
        for number, matrix in enumerate(series.matrices)
        if number >= first
    ]


@dataclass(frozen=True)
class EventResolver:
    """Turns the keys of an event into `Event`s on a given network.

    Capacities and matrices are scaled by the same factors as the scenario's own.
    """

    network: Network
    traffic: TrafficSettings
    capacity_scale: float
    demand_scale: float

    def resolve(self, settings: EventSettings, folder: str, notes: list[Note]) -> list[Event]:
        """One event, or one for each matrix of a series. A file is looked for in `folder`."""
        if settings.traffic is not None:
            path = relative_path(folder, settings.traffic)
            series = read_demand(path, self.network, self.traffic, settings.interval, notes)
            if len(series.matrices) > 1 and not series.interval:
                raise InputError(
                    f'{settings.traffic}: say how long each matrix lasts, as interval = "5 min"'
                )
            return matrix_events(series.scaled(self.demand_scale), settings.at)
        if settings.scale is not None:
            return [Event("scale", f"traffic × {settings.scale:g}", settings)]
        names = settings.fail or settings.recover or settings.link or []
        nodes = [self.network.node_index(name) for name in names]
        links = _links_between(self.network, nodes, settings) if len(nodes) == 2 else ()
        subject = (" → " if settings.one_way else " – ").join(names)
        if settings.capacity is not None:
            capacity = settings.capacity * self.capacity_scale
            settings = settings.model_copy(update={"capacity": capacity})
            return [Event("capacity", f"{subject} at {show_rate(capacity)}", settings, links)]
        kind: Literal["fail", "recover"] = "fail" if settings.fail else "recover"
        return [Event(kind, f"{subject} {kind}s", settings, links, None if links else nodes[0])]


def _links_between(network: Network, nodes: list[int], settings: EventSettings) -> tuple[int, ...]:
    links: list[int] = []
    for tail, head in [nodes] if settings.one_way else [nodes, nodes[::-1]]:
        parallel = np.flatnonzero((network.tail == tail) & (network.head == head)).tolist()
        links += parallel if settings.index is None else parallel[settings.index :][:1]
    if not links:
        which = "" if settings.index is None else f" with index {settings.index}"
        source, target = (quote(network.nodes[node]) for node in nodes)
        raise InputError(f"there is no link{which} between {source} and {target}")
    return tuple(links)
