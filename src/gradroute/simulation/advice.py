"""Warnings to give before a run starts."""

from collections.abc import Iterator

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.notes import CANNOT_FILL, Note, counted, warning
from gradroute._util.units import show_percent, show_time
from gradroute.engines.packet import MAX_PROPAGATING
from gradroute.estimators.registry import EXACT
from gradroute.model.distributions import Distribution, sample_remainders
from gradroute.optimum.load import is_large
from gradroute.plugins.choices import label_of
from gradroute.policies.base import idle_tables
from gradroute.scenario.conditions import Conditions
from gradroute.scenario.defaults import TCP_ESTIMATOR
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.settings import RoutingSettings
from gradroute.simulation.recorder import last_quarter

_ROUGH_HOPS_PER_SECOND = {"packet": 2e7, "simpy": 4e4}
_LONG_RUN = 120.0  # seconds
_FEW_PACKETS = 50
_TICKS_PER_SERVICE = 100  # of the clock, for a service time to be right within 1%
_NOTHING_TO_GAIN = 1e-3
_FLOWS_PER_SCV = 100  # for a mean completion time with a standard error of 10%
_PARETO_SCV = 10.0  # stands in for a variance that may be infinite
_MAX_UNFINISHED = 0.05  # the fraction of the flows' bits that a run may be too short to send


def advise(scenario: Scenario, conditions: Conditions) -> list[Note]:
    """Warnings of whatever would make this run slow, noisy, misleading or uninformative."""
    shortest = conditions.flows(idle_tables(conditions.state))
    warnings = list(_on_engine(scenario, conditions, shortest.total, 1))
    if scenario.settings.run.engine != "fluid":
        warnings += _too_few_flows(scenario)
    if scenario.settings.routing.policy == "min-max" and is_large(scenario.network):
        warnings.append(
            warning(
                "loose-optimum",
                "On a network this large, min-max finds the least MLU only to about 1%.",
            )
        )
    # TCP fills queues at any load, so the model cannot say that there is little to gain.
    if not scenario.traffic.has_tcp and (optimum := conditions.optimum):
        rates = conditions.routable_rates
        idle = (rates * np.where(rates > 0, conditions.state.idle_distance, 0)).sum() / rates.sum()
        if (share := 1 - idle / optimum.delay) < 0.02:
            text = (
                f"Queueing is negligible: {show_percent(max(share, 0), 2)} of the optimal delay. "
                "Raise the load, scale the network down, or leave out propagation."
            )
            warnings.append(
                warning(
                    "negligible-queueing",
                    text,
                    'traffic.load, network.scale = "auto", network.propagation',
                )
            )
        if not scenario.events and conditions.mean_delay(shortest) <= optimum.delay * (
            1 + _NOTHING_TO_GAIN
        ):
            text = (
                f"Shortest paths are already optimal in the model, to {_NOTHING_TO_GAIN:.1%}, "
                "so there is little for any policy to gain."
            )
            warnings.append(warning("already-optimal", text, "traffic.load, traffic.pattern"))
    return warnings


def advise_on_engine(scenario: Scenario, runs: int) -> list[Note]:
    """Warn of problems with simulating packets in `runs` runs, without solving for the optimum."""
    conditions = Conditions.initial(scenario)
    shortest = conditions.flows(idle_tables(conditions.state))
    return list(_on_engine(scenario, conditions, shortest.total, runs))


def _on_engine(
    scenario: Scenario, conditions: Conditions, flow: Floats, runs: int
) -> Iterator[Note]:
    """The warnings about simulating packets. `flow` is each link's rate on shortest paths."""
    if scenario.settings.run.engine == "fluid":
        yield from _unused_estimators(scenario)
        return
    duration, traffic = scenario.period * scenario.updates, scenario.traffic
    if traffic.flow_list is not None:
        duration = min(duration, max(traffic.flow_list.start.max(), scenario.period))
    if any(each.arrivals.process == "long-lived" for each in traffic.partition):
        flow = np.where(flow > 0, conditions.state.packet_capacity, 0.0)
    yield from _long_run(scenario, flow.sum() * duration * runs)
    yield from _coarse_clock(scenario)
    packets = flow[flow > 0] * scenario.period
    if (quiet := int((packets < _FEW_PACKETS).sum())) and traffic.flow_list is None:
        text = (
            f"Estimates will be very noisy on {quiet:,} of the {counted(len(packets), 'link')} in "
            f"use: under {_FEW_PACKETS} packets per period, "
            f"and {packets.min():.2g} on the quietest."
        )
        yield warning("few-packets", text, "routing.period")
    if scenario.period < (longest := scenario.network.delay.max()):
        text = f"The period is shorter than the longest propagation delay, {show_time(longest)}."
        yield warning("short-period", text, "routing.period, network.scale")
        yield from _too_short(scenario, conditions)
    yield from _too_many_propagating(scenario, conditions, flow)


def _too_short(scenario: Scenario, conditions: Conditions) -> Iterator[Note]:
    """Warn if the measured quarter starts before the first packets can cross the network."""
    crossing = conditions.state.idle_distance[conditions.routable_rates > 0].max(initial=0)
    before = (scenario.updates - last_quarter(scenario.updates)) * scenario.period
    if before < crossing:
        text = (
            f"{CANNOT_FILL}: it lasts {show_time(scenario.updates * scenario.period, 3)}, "
            f"and packets need up to {show_time(crossing, 3)} to cross it before the last quarter "
            "is measured. Scale the network down, run for longer, or use the fluid engine."
        )
        yield warning("cannot-fill", text, 'network.scale = "auto", run.updates, run.engine')


def _too_many_propagating(
    scenario: Scenario, conditions: Conditions, flow: Floats
) -> Iterator[Note]:
    propagating = np.minimum(flow, conditions.state.packet_capacity) @ scenario.network.delay
    if propagating > (1 + MAX_PROPAGATING) * scenario.settings.run.backlog_limit:
        text = (
            f"{CANNOT_FILL}: about {propagating:.2g} packets would be propagating at once, so the "
            "backlog limit stops it as if it were overloaded. "
            "Scale the network down, raise the limit, or use the fluid engine."
        )
        yield warning("cannot-fill", text, 'network.scale = "auto", run.backlog_limit, run.engine')


def _too_few_flows(scenario: Scenario) -> Iterator[Note]:
    """Warn if too few flows will end in the last quarter, or the run is too short for long ones."""
    measured = last_quarter(scenario.updates) * scenario.period
    length, expected, scv, unfinished = scenario.updates * scenario.period, 0.0, 1.0, 0.0
    for each in scenario.traffic.partition:
        size, peak = each.arrivals.flow_size, each.arrivals.peak
        if size is not None and peak and (rate := scenario.traffic.demand[each.pairs].sum()):
            expected += rate * measured / size.mean
            scv = max(scv, size.scv if isinstance(size, Distribution) else _PARETO_SCV)
            left = sample_remainders(size, np.random.default_rng(0), 2000)
            unfinished = max(unfinished, float(np.mean(left > peak * (length - measured))))
    causes = []
    if 0 < expected < _FLOWS_PER_SCV * scv:
        causes.append(
            f"about {counted(round(expected), 'flow')} will end in the last quarter, where these "
            f"sizes need {float(f'{_FLOWS_PER_SCV * scv:.2g}'):,.0f} for a mean good to 10%"
        )
    if unfinished > _MAX_UNFINISHED:
        causes.append(f"the longest flows cannot finish in a run of {show_time(length, 3)}")
    if causes:
        text = f"The flows' completion times are unreliable: {', and '.join(causes)}."
        yield warning("few-flows", text, "run.updates, routing.period")


def _long_run(scenario: Scenario, hops: float) -> Iterator[Note]:
    speed = _ROUGH_HOPS_PER_SECOND[scenario.settings.run.engine]
    if scenario.traffic.has_tcp:  # acknowledgements add half, and each hop takes longer
        hops, speed = 1.5 * hops, speed / 2
    if (seconds := hops / speed) > _LONG_RUN:
        roughly = (
            f"{seconds / 3600:,.1f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
        )
        text = (
            f"This is a long run: about {hops:.2g} packet hops, or roughly {roughly}. "
            "Shorten it, scale the network down, or use the fluid engine."
        )
        yield warning("long-run", text, "run.updates, routing.period, network.scale")


def _coarse_clock(scenario: Scenario) -> Iterator[Note]:
    network, end = scenario.network, scenario.period * scenario.updates
    changed = [event.settings.capacity or 0.0 for event in scenario.events]
    service = scenario.traffic.size.mean / max(
        (network.capacity / network.servers).max(), *changed, 0
    )
    if (tick := float(np.spacing(end))) * _TICKS_PER_SERVICE > service:
        text = (
            f"The clock cannot resolve a service time: by the run's end, at {end:.3g} s, it moves "
            f"in steps of {show_time(tick, 2)}, and the fastest link sends a packet in "
            f"{show_time(service, 2)}. Measured delays and estimates will be wrong."
        )
        yield warning("coarse-clock", text, "routing.period, run.updates")


def _unused_estimators(scenario: Scenario) -> Iterator[Note]:
    routing, calibrated = scenario.settings.routing, scenario.settings.run.noise == "calibrated"
    usual = RoutingSettings.model_fields["estimator"].default
    usual = TCP_ESTIMATOR if scenario.traffic.has_tcp else usual
    chosen = [] if calibrated or routing.estimator == usual else [routing.estimator]
    if unused := [label_of(each) for each in (*chosen, *routing.also_record) if each != EXACT]:
        text = (
            f"The fluid engine has no packets to estimate from, so {', '.join(unused)} never ran: "
            "policies were given the model's own gradients. Use a packet engine to try estimators."
        )
        yield warning("fluid-ignores", text, "run.engine")
