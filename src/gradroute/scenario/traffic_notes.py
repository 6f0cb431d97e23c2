"""What a user should know of how a scenario's packets are made and split."""

from collections.abc import Iterator

import numpy as np

from gradroute.model.arrays import Floats
from gradroute.model.notes import Note, counted
from gradroute.model.showing import show_percent, show_time
from gradroute.model.state import NetworkState
from gradroute.model.trace import Trace
from gradroute.model.traffic import Traffic
from gradroute.scenario.flowlets import flowlet_gap
from gradroute.scenario.settings import RoutingSettings


def traffic_notes(
    traffic: Traffic, routing: RoutingSettings, state: NetworkState, period: float, updates: int
) -> Iterator[Note]:
    """Notes on its traces, classes and splitting. One may come once for each class."""
    for each in traffic.partition:
        demand, arrivals = traffic.demand * each.pairs, each.arrivals
        if not demand.any():
            continue
        if arrivals.trace is not None:
            yield from _replay_notes(
                traffic, arrivals.trace, demand, arrivals.repeat, period, updates
            )
        if routing.split != "packet" and not arrivals.has_flows:
            text = f"With {arrivals.process} arrivals, all of a pair's packets are one flow."
            yield Note(text, "traffic.arrivals.flows_per_pair")
    if traffic.relative_sizes is not None:
        yield Note(
            "Pairs differ in packet size. The optimum and the model's mean delay take every link "
            f"to carry the overall mix, whose mean is {traffic.size.mean:,.6g} bit."
        )
    if routing.split == "flowlet" and routing.flowlet_gap is None:
        text = f"A pause of over {show_time(flowlet_gap(routing, state))} begins a new flowlet."
        yield Note(text, "routing.flowlet_gap")
    if routing.split != "flowlet" and routing.flowlet_gap is not None:
        yield Note('routing.flowlet_gap has an effect only with routing.split = "flowlet".')


def _replay_notes(
    traffic: Traffic, trace: Trace, demand: Floats, repeat: bool, period: float, updates: int
) -> Iterator[Note]:
    own = trace.demand if trace.has_ends else np.zeros_like(demand)
    if trace.has_ends and (absent := int(((demand > 0) & (own == 0)).sum())):
        yield Note(
            f"The trace has no packets of {counted(absent, 'pair')} with demand; "
            "each of those plays the whole trace."
        )
    if unplayed := int(((traffic.demand == 0) & (own > 0)).sum()):
        yield Note(
            f"The trace has packets of {counted(unplayed, 'pair')} with no demand: left out."
        )
    speeds = (demand / np.where(own > 0, own, trace.rate))[demand > 0]
    if np.abs(speeds - 1).max() > 1e-6:
        slowest, fastest = f"{speeds.min():.3g}", f"{speeds.max():.3g}"
        span = fastest if slowest == fastest else f"{slowest} to {fastest}"
        yield Note(f"To offer each pair's demand, the trace plays at {span} times its own speed.")
    lasts = trace.lap / speeds.max()
    if (laps := updates * period / lasts) > 1 + 1e-6:
        text = (
            f"The trace repeats at its end: a pair goes through it up to {laps:,.3g} times."
            if repeat
            else f"The first pair reaches the trace's end after {show_time(lasts)} and falls "
            "silent, while the model's figures go on assuming its demand."
        )
        yield Note(text, "traffic.arrivals.end")
    elif laps < 1 - 1e-6:
        yield Note(f"The run plays at most {show_percent(laps)} of the trace.", "run.updates")
    elif updates > 1:
        text = "The summary is of the trace's last quarter; with one update it is of the whole."
        yield Note(text, "run.updates")
