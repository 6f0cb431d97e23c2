"""Slowing a network's links for packet simulation, and restoring them for the fluid engine.

This applies when the user names only a network file, and that file comes with its own demands.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from gradroute._util.notes import Note, assumption
from gradroute._util.units import show_rate, show_time
from gradroute.io.writing import to_digits
from gradroute.model.traffic import Arrivals
from gradroute.scenario.events import Event

if TYPE_CHECKING:
    from gradroute.scenario.scenario import Scenario

_DIGITS = 14  # so that scaling down and up again gives back the capacity that was written


class Slowing(NamedTuple):
    """The default factor on link speeds in packet simulation, and the note that tells the user."""

    scale: float
    note: Note


def at_engine_speed(scenario: Scenario) -> Scenario:
    """The scenario at the link speeds that its engine needs.

    Those are the original speeds on the fluid engine, and the speeds scaled by `slowing` when
    packets are simulated. The period and the event times do not change.
    """
    slowing, settings = scenario.slowing, scenario.settings
    if slowing is None:
        return scenario
    has_packets = settings.run.engine != "fluid" or settings.routing.policy == "best-found"
    scale = slowing.scale if has_packets else 1.0
    if scale == scenario.capacity_scale:
        return scenario
    factor, network, traffic = scale / scenario.capacity_scale, scenario.network, scenario.traffic
    classes = (replace(c, arrivals=_scaled_peak(c.arrivals, factor)) for c in traffic.classes)
    period = f"Routing period {show_time(scenario.period)}."  # its reason held at one speed only
    notes = [
        assumption(note.code, period, note.key) if note.code == "default-period" else note
        for note in scenario.notes
        if note != slowing.note
    ]
    return replace(
        scenario,
        network=network.with_capacity(to_digits(network.capacity * factor, _DIGITS)),
        traffic=replace(
            traffic,
            demand=traffic.demand * factor,
            arrivals=_scaled_peak(traffic.arrivals, factor),
            classes=tuple(classes),
        ),
        events=tuple(_scaled_event(event, factor) for event in scenario.events),
        notes=(*notes, slowing.note) if has_packets else tuple(notes),
        capacity_scale=scale,
        demand_scale=scenario.demand_scale * factor,
    )


def _scaled_peak(arrivals: Arrivals, factor: float) -> Arrivals:
    return arrivals if arrivals.peak is None else replace(arrivals, peak=arrivals.peak * factor)


def _scaled_event(event: Event, factor: float) -> Event:
    if event.demand is not None:
        return replace(event, demand=event.demand * factor)
    if (before := event.settings.capacity) is None:
        return event
    label = event.label.removesuffix(show_rate(before)) + show_rate(before * factor)
    settings = event.settings.model_copy(update={"capacity": before * factor})
    return replace(event, label=label, settings=settings)
