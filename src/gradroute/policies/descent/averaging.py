"""Averaging each link's noisy delay estimates over periods in which its load changed."""

import numpy as np

from gradroute._util.arrays import Flags, Floats
from gradroute.model.state import NetworkState
from gradroute.policies.base import Measurement
from gradroute.policies.descent.response import Response, knees, pole

# None of these moves the point at which a policy settles. They were chosen by trial, for the
# quickest settling on Poisson traffic through random networks.
_MEMORY = 0.9
_PRIOR = 0.2  # the weight of the starting height of one, which is M/M/1's
_LEAST_HEIGHT = 0.1
_OUTLIER = 8.0  # the most times its expected value that one estimate counts for
_AGREEMENT = 0.1  # between the load routed and the load seen


class LinkTracker:
    """Averages a link's estimates over periods in which its load was not the same.

    Each is carried to the present load along the curve 1 + h · (pole(load) − 1), whose height h is
    learned. Under a steady load nothing is carried, so the curve affects how fast a policy moves
    and not where it settles.
    """

    def __init__(self, links: int, order: int, prices_loss: bool = False) -> None:
        self._order, self._prices_loss = order, prices_loss
        self._excess, self._weight = np.zeros(links), np.zeros(links)
        self._load = np.zeros(links)
        self._average: Floats | None = None

    def observe(self, measured: Measurement, delay: Floats, routed: Floats, gain: float) -> Floats:
        """Give this period the weight `gain`, and return how far it was from what was expected."""
        state, seen, saturated = measured.state, measured.utilization, measured.saturated
        self._knee = knees(state, self._prices_loss)
        # The routed load is steadier than the one seen, and does not rise and fall with the error
        # in this period's estimate. They are far apart while a queue upstream fills or drains.
        load = routed / state.packet_capacity
        described = np.where(saturated, seen, np.clip(load, seen - _AGREEMENT, seen + _AGREEMENT))
        self._learn(delay / state.service_time, load, state.up & ~saturated & (described == load))
        latest = self._carry(delay, described, load)
        expected = latest if self._average is None else self._carry(self._average, self._load, load)
        self._average, self._load = gain * latest + (1 - gain) * expected, load
        return latest - expected

    def response(self, state: NetworkState, step_factor: float) -> Response:
        """A `step_factor` below one steepens the response, and so shortens the step."""
        assert self._average is not None
        length, height = state.length(self._average), self._height() * state.service_time
        per_packet = 1 / state.packet_capacity
        return Response(
            length, height / step_factor, self._load, per_packet, self._knee, self._order
        )

    def _pole(self, load: Floats) -> Floats:
        return pole(load, self._knee, self._order)

    def _carry(self, delay: Floats, before: Floats, after: Floats) -> Floats:
        start, end = (1 + self._height() * (self._pole(load) - 1) for load in (before, after))
        return delay * (end / start)

    def _height(self) -> Floats:
        return np.maximum((self._excess + _PRIOR) / (self._weight + _PRIOR), _LEAST_HEIGHT)

    def _learn(self, service_times: Floats, load: Floats, usable: Flags) -> None:
        rise = self._pole(load)
        excess, weight = (service_times - 1) / rise, 1 - 1 / rise
        bounded = np.minimum(excess, _OUTLIER * self._height() * (weight + 0.1 * _PRIOR))
        self._excess = _MEMORY * self._excess + usable * bounded
        self._weight = _MEMORY * self._weight + usable * weight


_TREND_MEMORY = (
    0.8  # a trend is judged on about five periods, the fewest that can tell it from chance
)
_LEAST = 0.005  # reached after 1,000 updates; from then on a slow drift is still followed
_UPDATES_TO_HALVE = 5.0  # chosen by trial: a plain mean, 1, would hold on to the first estimates


class Gain:
    """Decays as 1/k, which averages out the noise, but never below the signal's share of an error.

    That share is read from the mean cosine between recent errors: near zero when they are noise,
    near one while they stay one-sided. Two errors with n free directions have a cosine of standard
    deviation 1/√n by chance, so two standard deviations of the mean cosine are taken off it.
    """

    def __init__(self) -> None:
        self.reopen()

    def reopen(self) -> None:
        self.value = 1.0
        self._trend: Floats | float = 0.0
        self._energy: Floats | float = 0.0
        self._weight = self._weight_squared = 0.0

    def follow(self, error: Floats) -> None:
        """Take in an error, scaled so that its square is the delay at stake on each link."""
        self.value = max(1 / (1 / self.value + 1 / _UPDATES_TO_HALVE), _LEAST)
        size = np.linalg.norm(error)
        if size == 0:
            return
        self._trend = trend = _TREND_MEMORY * self._trend + error / size
        self._energy = energy = _TREND_MEMORY * self._energy + (error / size) ** 2
        self._weight = _TREND_MEMORY * self._weight + 1
        self._weight_squared = _TREND_MEMORY**2 * self._weight_squared + 1
        pairs = self._weight**2 - self._weight_squared
        if pairs > 0:
            cosine = (trend @ trend - self._weight_squared) / pairs
            # Links move together along paths, of about three links, so there are fewer directions.
            directions = max(self._weight**2 / (energy @ energy) / 3, 1.0)
            by_chance = 2 * np.sqrt(2 / directions) * self._weight_squared / pairs
            self.value = max(self.value, float(cosine - by_chance))
