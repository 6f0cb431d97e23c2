"""How link lengths are expected to respond to a change of flow. Every step is sized from this.

A length starts from its measured level, and rises by the pole that every queue has at capacity.
"""

from typing import NamedTuple

import numpy as np

from gradroute._jit.decorators import inlined, kernel, lean_kernel
from gradroute._util.arrays import Floats, Indices
from gradroute.model.costs import KNEE
from gradroute.model.state import NetworkState


class Response(NamedTuple):
    """A link's length changes by height · (pole(new load) − pole(load)), straight past `knee`."""

    length: Floats
    height: Floats
    load: Floats
    load_per_packet: Floats
    knee: Floats
    order: int  # of the pole: 2 for marginal delay, 1 for mean delay


@inlined
def _pole(load: float, knee: float, order: int) -> tuple[float, float]:
    """(1 − load)^−order and its slope."""
    inverse = 1 / (1 - min(load, knee))
    value = inverse * inverse if order == 2 else inverse
    slope = order * value * inverse
    return value + slope * max(load - knee, 0.0), slope


@kernel
def pole(load: Floats, knee: Floats, order: int) -> Floats:
    """(1 − load)^−order for each link, continued as a straight line past its knee."""
    values = np.empty(len(load))
    for link in range(len(load)):
        values[link] = _pole(load[link], knee[link], order)[0]
    return values


def knees(state: NetworkState, prices_loss: bool) -> Floats:
    """Where each link's curve goes straight.

    The queue of M/M/1/K leaves that of M/M/1, ρ/(1 − ρ), where this passes the K/2 that it holds
    at full load.
    """
    places = state.places if prices_loss else np.full(len(state.up), np.inf)
    return np.minimum(1 - 2 / (places + 2), KNEE)


@inlined
def predict(response: Response, link: int, moved: float) -> tuple[float, float]:
    """A link's length, and its growth with flow, after `moved` more packets a second."""
    load, per_packet = response.load[link], response.load_per_packet[link]
    before, _ = _pole(load, response.knee[link], response.order)
    after, slope = _pole(load + moved * per_packet, response.knee[link], response.order)
    height = response.height[link]
    return response.length[link] + height * (after - before), height * slope * per_packet


@lean_kernel
def best_share(
    response: Response, links: Indices, moved: Floats, change: Floats, more: tuple[float, float]
) -> float:
    """The share of `change`, made on `links` on top of `moved`, that minimises predicted delay.

    `more` is the slope and the curvature, by that share, of any further cost.
    """
    low, high, share, at_start = 0.0, 1.0, 0.0, 0.0
    for _ in range(60):
        slope, stiffness = more[0] + share * more[1], more[1]
        for link in links:
            length, growth = predict(response, link, moved[link] + share * change[link])
            slope += length * change[link]
            stiffness += growth * change[link] ** 2
        at_start = slope if share == 0 else at_start
        if at_start >= 0 or abs(slope) < -0.02 * at_start or (share == 1 and slope < 0):
            break
        low, high = (low, share) if slope > 0 else (share, high)
        newton = min(share - slope / stiffness, 1.0)
        # Coming down from a pole, Newton's steps are tiny; halving is surer.
        trusted = low < newton <= high and slope < -at_start and newton != share
        share = newton if trusted else (low + high) / 2
    return share


@lean_kernel
def predicted_change(response: Response, change: Floats) -> float:
    """The change in total delay after `change`, by Simpson's rule on each link's length."""
    total = 0.0
    for link in range(len(change)):
        if change[link] != 0:
            middle, _ = predict(response, link, change[link] / 2)
            end, _ = predict(response, link, change[link])
            total += change[link] * (response.length[link] + 4 * middle + end) / 6
    return total


@kernel
def growth_of(response: Response) -> Floats:
    """How fast each link's length grows with its flow."""
    growth = np.empty(len(response.load))
    for link in range(len(growth)):
        growth[link] = predict(response, link, 0.0)[1]
    return growth
