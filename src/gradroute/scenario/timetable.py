"""A scenario's events in order, and how long it runs."""

import math
from dataclasses import replace

from gradroute.model import limits
from gradroute.model.notes import Note, counted
from gradroute.model.showing import show_time
from gradroute.scenario import defaults
from gradroute.scenario.demand import Series
from gradroute.scenario.events import Event, EventResolver, matrix_events
from gradroute.scenario.settings import Settings
from gradroute.scenario.validation import Origin


def schedule(
    settings: Settings,
    series: Series,
    period: float,
    resolver: EventResolver,
    folder: str,
    origin: Origin,
    notes: list[Note],
) -> tuple[tuple[Event, ...], int]:
    """A run's events in order of time, with each change of matrix, and its number of updates."""
    if len(series.matrices) > 1:
        series = replace(series, interval=_interval(settings, series, period, notes))
    events = matrix_events(series, 0.0, first=1)
    for number, keys in enumerate(settings.events):
        with origin.at("events", number):
            place = ("events", number, "traffic")
            home = folder if keys.traffic is None else origin.folder_of(keys.traffic, place, folder)
            events += resolver.resolve(keys, home, notes)
    events.sort(key=lambda event: event.at)
    updates = settings.run.updates
    if updates is None:
        # A series plays to its end; after any other event there is time to settle again.
        wanted = len(series.matrices) * series.interval or (events[-1].at * 2 if events else 0)
        updates = min(math.ceil(wanted / period - 1e-6), limits.UPDATES)
        updates = max(updates, 1 if series.interval else defaults.UPDATES)
        notes.append(Note(f"Run length {updates:,} updates.", "run.updates"))
    if late := sum(event.at >= updates * period for event in events):
        notes.append(Note(f"The run ends before {late:,} of its events.", "run.updates"))
    return tuple(events), updates


def _interval(settings: Settings, series: Series, period: float, notes: list[Note]) -> float:
    """How long each matrix lasts: as stated, unless no run could then reach the last of them."""
    count = len(series.matrices)
    if not series.interval:
        each = min(defaults.UPDATES_PER_MATRIX, limits.UPDATES // count)
        if settings.run.updates is not None:
            each = max(settings.run.updates // count, 1)
        text = (
            f"No time is given for the {count:,} matrices; each plays for {counted(each, 'update')}"
        )
        notes.append(Note(f"{text}, which is {show_time(each * period)}.", "traffic.interval"))
        return each * period
    # A length, or other events, were chosen with the stated times in mind.
    timed = settings.run.updates is not None or settings.events
    if timed or count * series.interval / period <= limits.UPDATES + 0.5:
        return series.interval
    each = min(defaults.UPDATES, limits.UPDATES // count)
    notes[:] = [note for note in notes if note.key not in ("traffic.interval", "routing.period")]
    if settings.routing.period is None:
        notes.append(Note(f"Routing period {show_time(period)}.", "routing.period"))
    text = (
        f"{count:,} matrices of {show_time(series.interval)} each would pass the limit of "
        f"{limits.UPDATES:,} updates. So that all of them play, each is shortened to "
        f"{show_time(each * period)}, which is {counted(each, 'update')}."
    )
    notes.append(Note(text, "traffic.interval"))
    return each * period
