"""One run with one failure, reduced to a row."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.control.loop import ControlLoop
from gradroute.engines.packet import BacklogExceeded
from gradroute.io.writing import plain_data
from gradroute.optimum.load import FULL
from gradroute.results.types import Row
from gradroute.scenario.scenario import Scenario
from gradroute.simulation.recorder import last_quarter

# A delay has recovered once it is within this share of its new level, or within its usual noise.
_RECOVERED_WITHIN, _NOISE_SIGMAS = 0.1, 3
_MOST_LINKS_MAPPED = 2000


class _Period(NamedTuple):
    peak: float
    model_delay: float
    measured_delay: float
    delivered: int


def updates_before_failure(scenario: Scenario) -> int:
    """Packets get half the run to settle first. The model has no queues to fill."""
    return 0 if scenario.settings.run.engine == "fluid" else scenario.updates // 2


def aftermath(scenario: Scenario) -> Row:
    """The `figures` of the run's last quarter, its links' `utilization`, and its notes."""
    loop, before = ControlLoop(scenario, judged=False), updates_before_failure(scenario)
    updates, tail = _length(loop)
    periods: list[_Period] = []
    used = np.zeros(scenario.network.link_count)
    counts = at_failure = loop.counts()
    with suppress(BacklogExceeded):
        for number in range(updates):
            update, earlier, counts = loop.step(), counts, loop.counts()
            flow = update.measured.flow if update.model_flow is None else update.model_flow
            now = flow / loop.conditions.state.packet_capacity
            if number >= updates - tail:
                used += now / tail
            delivered = counts["delivered"] - earlier["delivered"]
            periods.append(_Period(now.max(), update.model_delay, update.measured_delay, delivered))
            if number < before:
                at_failure = counts
    late = periods[-tail:]
    if stopped := len(periods) < updates:
        used = _offered_at_stop(loop)
        late = [_Period(used.max(), np.nan, np.nan, 0)]
    peak, model_delay = np.mean(late, axis=0)[:2]
    failed = len(loop.applied) == len(scenario.events)
    figures: Row = {
        "max_utilization": peak,
        "model_delay": model_delay,
        "cut_off": loop.conditions.cut_off if failed else None,
        "overloaded": stopped or peak >= FULL or np.isinf(model_delay),
        "busiest": scenario.network.link_name(int(used.argmax())) if peak > 0 else None,
    }
    if loop.engine is not None:
        lost = {
            cause: count - at_failure["dropped_by_cause"][cause]
            for cause, count in loop.counts()["dropped_by_cause"].items()
        }
        settles = not stopped and (scenario.network.bounded.all() or not figures["overloaded"])
        figures |= {
            "measured_delay": _mean_delay(late),
            "recovery_time": _recovery(loop, periods[before:], tail) if settles else None,
            "packets_lost": sum(lost.values()) if failed else None,
            "dropped_by_cause": lost if failed else dict.fromkeys(lost),
            "stopped": stopped,
        }
    used = np.where(loop.conditions.state.up, used.round(4), np.nan)
    return plain_data(
        {
            "figures": figures,
            "utilization": used if len(used) <= _MOST_LINKS_MAPPED else None,
            "assumptions": list(map(str, loop.assumptions)),
            "warnings": list(map(str, loop.notes)),
        }
    )


def _length(loop: ControlLoop) -> tuple[int, int]:
    """The updates to make, and how many of the last to average."""
    scenario = loop.scenario
    updates, tail = scenario.updates, last_quarter(scenario.updates)
    repaired = math.floor(loop.policy.repair_delay / scenario.period + 1e-6) + 1
    if loop.engine is None and not loop.policy.adapts and repaired <= updates - tail:
        return repaired, 1  # every later period would be the same
    return updates, tail


def _offered_at_stop(loop: ControlLoop) -> Floats:
    """Utilisation under the tables in force; unknown if the run never reached its failure."""
    state = loop.conditions.state
    if loop.per_packet or len(loop.applied) < len(loop.scenario.events):
        return np.full(len(state.up), np.nan)
    return loop.conditions.flows(loop.controller.routing * state.up).total / state.packet_capacity


def _mean_delay(periods: list[_Period]) -> float:
    total = sum(each.measured_delay * each.delivered for each in periods if each.delivered)
    delivered = sum(each.delivered for each in periods)
    return total / delivered if delivered else np.nan


def _recovery(loop: ControlLoop, periods: list[_Period], tail: int) -> float | None:
    """Seconds until the tables are repaired and the last period of excess delay has ended."""
    level = _mean_delay(periods[-tail:])
    if np.isnan(level) or loop.controller.reconverging:
        return None
    noise = np.nanstd([each.measured_delay for each in periods[-tail:]])
    bound = level + max(_RECOVERED_WITHIN * level, _NOISE_SIGMAS * noise)
    # The first packets through an overloaded link are not yet late.
    most = max(1.0, *(each.peak for each in periods[-tail:]))
    bad = [
        number
        for number, each in enumerate(periods[:-tail], 1)
        if each.measured_delay > bound or each.peak > most
    ]
    repair = loop.policy.repair_delay if loop.applied else 0.0
    return max(repair, max(bad, default=0) * loop.scenario.period)
