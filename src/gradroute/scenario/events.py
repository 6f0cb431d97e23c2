"""Changes that happen during a run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gradroute.model.arrays import Floats
from gradroute.model.errors import InputError, quote
from gradroute.model.network import Network
from gradroute.model.showing import show_rate
from gradroute.scenario.demand import Series
from gradroute.scenario.settings import EventSettings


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


def resolve_event(
    settings: EventSettings,
    network: Network,
    capacity_scale: float,
    read: Callable[[str, float | None], Series],
) -> list[Event]:
    """The changes that `settings` stand for. `read` gives the series of a file and an interval."""
    if settings.traffic is not None:
        series = read(settings.traffic, settings.interval)
        if len(series.matrices) > 1 and not series.interval:
            raise InputError(
                f'{settings.traffic}: say how long each matrix lasts, as interval = "5 min"'
            )
        return matrix_events(series, settings.at)
    if settings.scale is not None:
        return [Event("scale", f"traffic × {settings.scale:g}", settings)]
    names = settings.fail or settings.recover or settings.link or []
    nodes = [network.node_index(name) for name in names]
    links = _links_between(network, nodes, settings) if len(nodes) == 2 else ()
    subject = (" → " if settings.one_way else " – ").join(names)
    if settings.capacity is not None:
        settings = settings.model_copy(update={"capacity": settings.capacity * capacity_scale})
        return [Event("capacity", f"{subject} at {show_rate(settings.capacity)}", settings, links)]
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
