"""How link lengths are expected to respond to a change of flow. Every step is sized from this.

The level of each length is the link's own estimate. Only its rate of change is modelled, by the
pole that every queue has at capacity, with a height learned from the link's past estimates. A
gain below one steepens the response, and so shortens the step.
"""

from typing import NamedTuple

import numpy as np

from gradroute.model.arrays import Flags, Floats, Indices, inlined, lean_kernel
from gradroute.model.costs import KNEE
from gradroute.policies.base import Measurement

_MEMORY = 0.9
_PRIOR = 0.2  # the weight of the starting height of one, which is M/M/1's
_LEAST_HEIGHT = 0.1
_OUTLIER = 8.0
_AGREEMENT = 0.1
_CLEARANCE = 0.05


class Response(NamedTuple):
    length: Floats
    height: Floats
    load: Floats
    load_per_packet: Floats
    order: int  # of the pole: 2 for marginal delay, 1 for mean delay


class ResponseModel:
    """Learns, for each link, h in: delay / service time ≈ 1 + h · (pole(load) − 1)."""

    def __init__(self, links: int, order: int) -> None:
        self._order = order
        self._excess, self._weight = np.zeros(links), np.zeros(links)

    def respond(
        self, measured: Measurement, delay: Floats, routed: Floats, gain: float
    ) -> Response:
        state, seen, saturated = measured.state, measured.utilization, measured.saturated
        # The routed load is steadier, and does not rise and fall with the error in this period's
        # estimate. It is far from the one seen only when a queue upstream is filling or draining.
        steady = np.clip(routed / state.packet_capacity, seen - _AGREEMENT, seen + _AGREEMENT)
        load = np.where(saturated, seen, np.minimum(steady, 2 * KNEE - 1))
        below = np.minimum(load, KNEE)
        pole = (1 + self._order * (load - below) / (1 - below)) / (1 - below) ** self._order
        excess, weight = (delay / state.service_time - 1) / pole, 1 - 1 / pole
        usable = state.up & ~saturated & (steady == routed / state.packet_capacity)

        first = not self._weight.any()
        if first:
            self._learn(excess, weight, usable)
        # A saturated link's steep value must come down as the overload does. A policy that
        # overshoots takes it a little further, clear of the pole, where its steps would stall.
        reach = (
            gain if gain <= 1 else 1 + _CLEARANCE / np.maximum(load - 1 + _CLEARANCE, _CLEARANCE)
        )
        own = np.maximum(excess / np.maximum(weight, 1e-9), _LEAST_HEIGHT) / reach
        height = np.where(saturated & (load > 0.5), own, self._height() / gain) * state.service_time
        if not first:  # afterwards, so that a high estimate does not shorten its own step
            self._learn(excess, weight, usable)
        return Response(state.length(delay), height, load, 1 / state.packet_capacity, self._order)

    def _height(self) -> Floats:
        return np.maximum((self._excess + _PRIOR) / (self._weight + _PRIOR), _LEAST_HEIGHT)

    def _learn(self, excess: Floats, weight: Floats, usable: Flags) -> None:
        bounded = np.minimum(excess, _OUTLIER * self._height() * (weight + 0.1 * _PRIOR))
        self._excess = _MEMORY * self._excess + usable * bounded
        self._weight = _MEMORY * self._weight + usable * weight


@inlined
def _pole(load: float, order: int) -> tuple[float, float]:
    """(1 − load)^−order and its slope."""
    inverse = 1 / (1 - min(load, KNEE))
    value = inverse * inverse if order == 2 else inverse
    slope = order * value * inverse
    return value + slope * max(load - KNEE, 0.0), slope


@inlined
def predict(response: Response, link: int, moved: float) -> tuple[float, float]:
    """A link's length, and its growth with flow, after `moved` more packets a second."""
    load, per_packet = response.load[link], response.load_per_packet[link]
    before, _ = _pole(load, response.order)
    after, slope = _pole(load + moved * per_packet, response.order)
    height = response.height[link]
    return response.length[link] + height * (after - before), height * slope * per_packet


@lean_kernel
def best_share(response: Response, links: Indices, moved: Floats, change: Floats) -> float:
    """The share of `change`, made on `links` on top of `moved`, that minimises predicted delay."""
    low, high, share, at_start = 0.0, 1.0, 0.0, 0.0
    for _ in range(60):
        slope = stiffness = 0.0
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


@lean_kernel
def fill_growth(response: Response, growth: Floats) -> None:
    for link in range(len(growth)):
        growth[link] = predict(response, link, 0.0)[1]
