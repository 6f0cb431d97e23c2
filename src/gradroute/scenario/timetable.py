"""A scenario's events in order, and how long it runs."""

import math
from dataclasses import replace

from gradroute.model import limits
from gradroute.model.notes import Note, counted
from gradroute.model.showing import show_time
from gradroute.scenario import defaults
from gradroute.scenario.demand import Series
from gradroute.scenario.events import matrix_events
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.validation import Origin


def with_timetable(
    scenario: Scenario, series: Series, origin: Origin, notes: list[Note]
) -> Scenario:
    """The scenario with its matrices and other events in order of time, and its length."""
    if len(series.matrices) > 1:
        series = replace(series, interval=_interval(scenario, series, notes))
    events = matrix_events(series, 0.0, first=1)
    for number, settings in enumerate(scenario.settings.events):
        with origin.at("events", number):
            folder = scenario.folder
            if settings.traffic is not None:
                folder = origin.folder_of(settings.traffic, ("events", number, "traffic"), folder)
            events += replace(scenario, folder=folder).resolve_event(settings, notes)
    events.sort(key=lambda event: event.at)
    updates = scenario.settings.run.updates
    if updates is None:
        # A series plays to its end; after any other event there is time to settle again.
        wanted = len(series.matrices) * series.interval or (events[-1].at * 2 if events else 0)
        updates = min(math.ceil(wanted / scenario.period - 1e-6), limits.UPDATES)
        updates = max(updates, 1 if series.interval else defaults.UPDATES)
        notes.append(Note(f"Run length {updates:,} updates.", "run.updates"))
    if late := sum(event.at >= updates * scenario.period for event in events):
        notes.append(Note(f"The run ends before {late:,} of its events.", "run.updates"))
    return replace(
        scenario, updates=updates, events=tuple(events), notes=tuple(dict.fromkeys(notes))
    )


def _interval(scenario: Scenario, series: Series, notes: list[Note]) -> float:
    """How long each matrix lasts: as stated, unless no run could then reach the last of them."""
    count, period, settings = len(series.matrices), scenario.period, scenario.settings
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
