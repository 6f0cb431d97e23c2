"""Running one failure under one policy, and reducing the run to a row of metrics."""

import math
from typing import NamedTuple

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.notes import note_fields
from gradroute.control.loop import ControlLoop, Update, link_flow
from gradroute.io.writing import plain_data
from gradroute.optimum.load import FULL
from gradroute.results.types import Row
from gradroute.scenario.scenario import Scenario
from gradroute.simulation.driver import Driver
from gradroute.simulation.recorder import last_quarter

# A delay has recovered once it is within this share of its new level, or within its usual noise.
_RECOVERED_WITHIN, _NOISE_SIGMAS = 0.1, 3
_MAX_LINKS_MAPPED = 2000


class _Period(NamedTuple):
    peak: float
    model_delay: float
    measured_delay: float
    delivered: int


def updates_before_failure(scenario: Scenario) -> int:
    """Half of the run, for queues to settle; none on the fluid engine, which has no queues."""
    return 0 if scenario.settings.run.engine == "fluid" else scenario.updates // 2


class _FailureRecorder:
    """Keeps a few figures for each period, and the links' mean utilisation in the last `tail`."""

    def __init__(self, loop: ControlLoop, updates: int, tail: int) -> None:
        self._loop, self._updates, self._tail = loop, updates, tail
        self.periods: list[_Period] = []
        self.utilization = np.zeros(loop.scenario.network.link_count)
        self.dropped_before_failure = loop.engine.tally.dropped_by_cause
        self._delivered = 0

    def add(self, update: Update) -> None:
        loop = self._loop
        utilization = link_flow(update) / loop.conditions.state.packet_capacity
        if update.number > self._updates - self._tail:
            self.utilization += utilization / self._tail
        delivered = loop.engine.tally.delivered - self._delivered
        self._delivered += delivered
        delays = update.model_delay, update.measured_delay
        self.periods.append(_Period(utilization.max(), *delays, delivered))
        if update.number <= updates_before_failure(loop.scenario):
            self.dropped_before_failure = loop.engine.tally.dropped_by_cause


def failure_metrics(scenario: Scenario) -> Row:
    """Run a scenario whose events are one failure.

    Returns the `figures` of its last quarter, its links' `utilization`, and its notes.
    """
    loop = ControlLoop(scenario, with_optimum=False)
    updates, tail = _length(loop)
    recorder = _FailureRecorder(loop, updates, tail)
    driver = Driver(loop, recorder.add, updates)
    driver.run_to_end()
    utilization, last_periods = recorder.utilization, recorder.periods[-tail:]
    if stopped := driver.stopped is not None:
        utilization = _offered_at_stop(loop)
        last_periods = [_Period(utilization.max(), np.nan, np.nan, 0)]
    peak, model_delay = np.mean(last_periods, axis=0)[:2]
    failed = len(loop.applied) == len(scenario.events)
    figures: Row = {
        "max_utilization": peak,
        "model_delay": model_delay,
        "cut_off": loop.conditions.cut_off if failed else None,
        "overloaded": stopped or peak >= FULL or np.isinf(model_delay),
        "busiest": scenario.network.link_name(int(utilization.argmax())) if peak > 0 else None,
    }
    if loop.engine.has_packets:
        lost = {
            cause: count - recorder.dropped_before_failure[cause]
            for cause, count in loop.counts()["dropped_by_cause"].items()
        }
        settles = not stopped and (scenario.network.bounded.all() or not figures["overloaded"])
        after_failure = recorder.periods[updates_before_failure(scenario) :]
        figures |= {
            "measured_delay": _mean_delay(last_periods),
            "recovery_time": _recovery(loop, after_failure, tail) if settles else None,
            "packets_lost": sum(lost.values()) if failed else None,
            "dropped_by_cause": lost if failed else dict.fromkeys(lost),
            "stopped": stopped,
        }
    utilization = np.where(loop.conditions.state.up, utilization.round(4), np.nan)
    mapped = utilization if len(utilization) <= _MAX_LINKS_MAPPED else None
    return plain_data({"figures": figures, "utilization": mapped, **note_fields(loop.notes)})


def _length(loop: ControlLoop) -> tuple[int, int]:
    """The updates to make, and how many of the last to average."""
    scenario = loop.scenario
    updates, tail = scenario.updates, last_quarter(scenario.updates)
    repaired = math.floor(loop.policy.repair_delay / scenario.period + 1e-6) + 1
    if not loop.engine.has_packets and not loop.policy.adapts and repaired <= updates - tail:
        return repaired, 1  # every later period would be the same
    return updates, tail


def _offered_at_stop(loop: ControlLoop) -> Floats:
    """Utilisation under the tables in force; unknown if the run never reached its failure."""
    state = loop.conditions.state
    flows = loop.controller.forwarding.link_flows(state, loop.conditions.routable_rates)
    if flows is None or len(loop.applied) < len(loop.scenario.events):
        return np.full(len(state.up), np.nan)
    return flows.total / state.packet_capacity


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
