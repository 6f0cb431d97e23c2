"""Packets through a network whose conditions stand still, under tables chosen from outside."""

from dataclasses import dataclass, replace

import numpy as np

from gradroute.control.conditions import Conditions
from gradroute.control.monitor import Monitor
from gradroute.engines.base import BacklogExceeded
from gradroute.engines.compiled.engine import CompiledEngine
from gradroute.estimators.registry import PATH_PROBE
from gradroute.model.arrays import Floats
from gradroute.policies.base import Measurement
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.settings import RoutingSettings

_BATCHES = 20  # enough for a standard error, and long enough to be nearly independent
_WARM_UP = 2  # batches, since the queues start empty


def _for_trial(scenario: Scenario, period: float, seed: int) -> Scenario:
    """Only the keys that say how packets move, and what counts as cost, are kept."""
    settings = scenario.settings
    kept = {key: getattr(settings.routing, key) for key in ("split", "flowlet_gap", "loss_penalty")}
    routing = RoutingSettings(estimator=PATH_PROBE).model_copy(update=kept)
    run = settings.run.model_copy(update={"seed": seed})
    settings = settings.model_copy(update={"routing": routing, "run": run})
    return replace(scenario, period=period, events=(), settings=settings)


class ProbedNetwork:
    """Plays tables for a `period` at a time, and tells what the path probes saw."""

    def __init__(
        self, scenario: Scenario, conditions: Conditions, period: float, seed: int
    ) -> None:
        scenario, state = _for_trial(scenario, period, seed), conditions.state
        self._conditions, self._period = conditions, period
        self._monitor = monitor = Monitor(scenario, state, has_tables=True)
        self._engine = CompiledEngine(
            scenario, state, monitor.observe, count_found=False, follow=monitor.follow
        )
        self._engine.set_rates(conditions.routable_rates)

    def play(self, tables: Floats) -> Measurement:
        """Raises BacklogExceeded. The demand is given as it truly is, and not as counted."""
        conditions, engine = self._conditions, self._engine
        self._monitor.use(conditions.state, tables, engine.now)
        engine.set_routing(tables)
        engine.advance(engine.now + self._period)
        engine.flush()
        measured, _ = self._monitor.measure(conditions, None, engine.tally, engine.now)
        return replace(measured, offered=conditions.routable_rates)


@dataclass(frozen=True, eq=False)
class Batches:
    """For each of several stretches of time: packets delivered and lost, and the total delay."""

    delivered: Floats
    lost: Floats
    delay: Floats

    def mean_delay(self) -> tuple[float, float]:
        """With the half-width of its 95% interval."""
        return _ratio(self.delay, self.delivered)

    def mean_cost(self, penalty: float) -> tuple[float, float]:
        return _ratio(self.delay + penalty * self.lost, self.delivered + self.lost)

    def mean_loss(self) -> float:
        return _ratio(self.lost, self.delivered + self.lost)[0]


def _ratio(totals: Floats, counts: Floats) -> tuple[float, float]:
    """Σ totals / Σ counts, and the half-width of Student's 95% interval by the delta method."""
    from scipy.special import stdtrit

    if not counts.any():
        return np.nan, np.nan
    mean = float(totals.sum() / counts.sum())
    error = (totals - mean * counts).std(ddof=1) / (counts.mean() * np.sqrt(_BATCHES))
    return mean, float(stdtrit(_BATCHES - 1, 0.975) * error)


def play_fixed(
    scenario: Scenario, conditions: Conditions, tables: Floats, duration: float, seed: int
) -> Batches | None:
    """Measure `tables` for `duration` seconds; None if their backlog passes the run's limit."""
    period, totals = duration / _BATCHES, []
    engine = CompiledEngine(
        _for_trial(scenario, period, seed), conditions.state, lambda _: None, count_found=False
    )
    engine.set_rates(conditions.routable_rates)
    engine.set_routing(tables)
    for batch in range(1, _WARM_UP + _BATCHES + 1):
        try:
            engine.advance(batch * period)
        except BacklogExceeded:
            return None
        engine.flush()
        tally = engine.tally
        totals.append(
            (tally.delivered, sum(tally.dropped_by_cause.values()), tally.take_delay_sum())
        )
    delivered, lost, delay = np.array(totals[_WARM_UP - 1 :], dtype=float).T
    return Batches(np.diff(delivered), np.diff(lost), delay[1:])
