"""From the queue record to a measurement that a policy can always use."""

from collections.abc import Callable

import numpy as np

from gradroute.control.conditions import Conditions
from gradroute.control.forgetting import Forgetting
from gradroute.control.losses import LossMeter
from gradroute.control.meter import Meter, Reading
from gradroute.control.saturation import SaturationGuard
from gradroute.engines.tally import Tally
from gradroute.estimators.base import Estimate
from gradroute.estimators.registry import (
    EXACT,
    FROM_THE_LOOP,
    PATH_PROBE,
    CheckedEstimator,
    estimator_name,
)
from gradroute.model.arrays import Flags, Floats, lean_kernel
from gradroute.model.costs import ExtendedCost, LinkCost, QueueCost, SelfishCost
from gradroute.model.loss_cost import LossCost
from gradroute.model.record import QueueRecord, Queues, Trail
from gradroute.model.state import NetworkState
from gradroute.policies.base import Measurement, PathPrices
from gradroute.probes.estimator import PathProbe
from gradroute.scenario.scenario import Scenario

_PRIOR_PACKETS = 3  # a nearly idle link's few packets are blended with the formula
_PACKETS, _BY_FORMULA, _UNUSABLE = range(3)
_LINK_WIDE = "time-contraction"  # what path probes fall back on


class Monitor:
    """Feeds the run's estimators, and closes each period into a `Measurement`."""

    def __init__(self, scenario: Scenario, state: NetworkState, has_tables: bool) -> None:
        routing, network = scenario.settings.routing, state.network
        choices = {estimator_name(each): each for each in (routing.estimator, *routing.also_record)}
        self._names = list(choices)
        self._steering = self._names[0]
        self._penalty = routing.loss_penalty if network.bounded.any() else None
        self._probe: PathProbe | None = None
        self._losses: LossMeter | None = None
        if PATH_PROBE in choices:
            if has_tables:
                self._probe = PathProbe(state, scenario.traffic.resize_each_hop, self._penalty)
            if self._steering == PATH_PROBE:
                self._steering = _LINK_WIDE
                choices.setdefault(_LINK_WIDE, _LINK_WIDE)
        if self._penalty:
            self._losses = LossMeter(network.servers, self._penalty)
        queues = Queues(network.servers, state.service_time)
        self._estimators = [
            CheckedEstimator(choice, queues, scenario.folder)
            for choice in choices.values()
            if choice not in FROM_THE_LOOP
        ]
        self.uses_found = any(estimator.uses_found for estimator in self._estimators)
        self.built_in = all(estimator.built_in for estimator in self._estimators)
        self._period, self._meter = scenario.period, Meter(network.link_count)
        self._memories = {
            name: Forgetting(routing.forgetting, network.link_count) for name in choices
        }
        self._guard = SaturationGuard(network.link_count, scenario.period, bool(self._losses))
        self._has_tables, self._relative_sizes = has_tables, scenario.traffic.relative_sizes
        self._routing: Floats | None = None
        self._shares = np.zeros(3)

    @property
    def follow(self) -> Callable[[Trail], None] | None:
        """What takes the engine's trail; None if nothing reads it, which spares the engine."""
        return self._follow if self._probe or self._losses else None

    @property
    def formula_share(self) -> float:
        """The part of the steering so far that the formula did, weighted by packets."""
        return float(self._shares[_BY_FORMULA] / (self._shares[_PACKETS] or np.nan))

    @property
    def unusable_share(self) -> float:
        """The part of it where the estimator's answer was not a positive number."""
        return float(self._shares[_UNUSABLE] / (self._shares[_PACKETS] or np.nan))

    def observe(self, record: QueueRecord) -> None:
        self._meter.observe(record)
        for estimator in self._estimators:
            estimator.observe(record)

    def _follow(self, trail: Trail) -> None:
        for reader in (self._probe, self._losses):
            if reader is not None:
                reader.follow(trail)

    def use(self, state: NetworkState, routing: Floats, now: float) -> None:
        """Learn the network and tables in force from `now`, with the engine's rows all in."""
        self._routing = routing if self._has_tables else None
        if self._probe is not None:
            self._probe.use(state, routing, now)

    def measure(
        self, conditions: Conditions, model_flow: Floats | None, tally: Tally, now: float
    ) -> tuple[Measurement, dict[str, Estimate]]:
        """Close the period. Also returns each estimator's own answer, the steering one first."""
        state, period, reading = conditions.state, self._period, self._meter.take()
        utilization = (reading.work + tally.refused_work) / (period * state.network.servers)
        packets, offered = reading.packets + tally.refused, tally.offered / period
        for counted in (tally.refused, tally.refused_work, tally.offered):
            counted.fill(0)
        flow, loaded = packets / period, utilization * state.packet_capacity
        bulk: Floats | float = 1.0
        if self._relative_sizes is not None:  # policies count in packets of the overall mean size
            offered *= self._relative_sizes
            flow, bulk = loaded, np.divide(loaded, flow, np.ones(len(flow)), where=flow > 0)

        scv = _size_variation(*reading[:3], state.service_time)
        saturated = self._guard.check(reading, utilization, offered, state, self._routing, scv)
        estimates = self._link_estimates(reading, saturated)
        paths = self._path_prices(estimates, now)
        true_flow = flow if model_flow is None else model_flow
        if EXACT in self._names:
            estimates[EXACT] = Estimate(conditions.marginal_delay(true_flow), np.zeros(len(flow)))
        value, error = estimates[self._steering]
        if self._steering == EXACT:
            delay = conditions.link_delay(true_flow)
            self._shares[_PACKETS] += packets.sum()
        else:
            formula = self._formula(state, scv)
            by_formula = (
                ExtendedCost(formula).slope(loaded),
                ExtendedCost(SelfishCost(formula)).slope(loaded),
            )
            value, error, delay = value / bulk, error / bulk, reading.work + reading.waiting
            _guard(
                value, error, delay, *by_formula, reading.packets, packets, saturated, self._shares
            )
        measured = Measurement(
            state, period, value, error, delay, flow, utilization, saturated, offered, paths
        )
        return measured, {name: estimates[name] for name in self._names}

    def _link_estimates(self, reading: Reading, saturated: Flags) -> dict[str, Estimate]:
        elapsed, estimates = np.full(len(saturated), self._period), {}
        for estimator in self._estimators:
            latest = estimator.estimate(elapsed)
            latest = self._losses.priced(latest) if self._losses else latest
            memory = self._memories[estimator.name]
            estimates[estimator.name] = memory.blend(latest, reading.packets, saturated)
        if self._losses:
            self._losses.restart()
        return estimates

    def _path_prices(self, estimates: dict[str, Estimate], now: float) -> PathPrices | None:
        """Adds the probes' answer by link to `estimates`; returns their prices if they steer."""
        if self._probe is None:
            if PATH_PROBE in self._names:  # there are no tables for a copy to follow
                estimates[PATH_PROBE] = Estimate(*np.full((2, self._meter.links), np.nan))
            return None
        paths, estimates[PATH_PROBE] = self._probe.estimate(now)
        return paths if self._names[0] == PATH_PROBE else None

    def _formula(self, state: NetworkState, scv: float) -> LinkCost:
        if self._penalty is None:
            return QueueCost(state.network, state.packet_size, scv)
        return LossCost(state, scv, self._penalty)


@lean_kernel
def _size_variation(packets: Floats, work: Floats, squares: Floats, service_time: Floats) -> float:
    """The squared coefficient of variation of packet size, over all links."""
    count = total = squared = 0.0
    for link in range(len(packets)):
        count, total = count + packets[link], total + work[link] / service_time[link]
        squared += squares[link] / service_time[link] ** 2
    return max(squared * count / total**2 - 1, 0.0) if count > 10 else 1.0


@lean_kernel
def _guard(
    value: Floats,
    error: Floats,
    delay: Floats,
    formula_value: Floats,
    formula_delay: Floats,
    accepted: Floats,
    offered: Floats,
    saturated: Flags,
    shares: Floats,
) -> None:
    """Blend each link's `value` and mean `delay` with the formula's, as far as they are untrusted.

    `delay` comes in as a total. `shares` adds up the packets that the formula so steered.
    """
    for link in range(len(value)):
        trust = 0.0 if saturated[link] else accepted[link] / (accepted[link] + _PRIOR_PACKETS)
        mean = delay[link] / max(accepted[link], 1.0)
        delay[link] = trust * mean + (1 - trust) * formula_delay[link]
        own = min(value[link], 1e12 * formula_value[link])
        if saturated[link]:
            own, error[link] = 0.0, np.nan
        elif not 0 < value[link] < np.inf:
            own = trust = 0.0
            shares[_UNUSABLE] += offered[link]
        value[link] = trust * own + (1 - trust) * formula_value[link]
        shares[_PACKETS] += offered[link]
        shares[_BY_FORMULA] += (1 - trust) * offered[link]
