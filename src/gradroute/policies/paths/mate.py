"""Adaptive split ratios over fixed paths, after MATE (Elwalid, Jin, Low and Widjaja, 2001)."""

import numpy as np

from gradroute._jit.decorators import kernel
from gradroute._util.arrays import Floats, Integers
from gradroute.model.forwarding import Tables
from gradroute.model.path_set import Paths, carried_over, require_links_only, sum_by_pair
from gradroute.model.source_routes import SourceRoutes
from gradroute.model.state import NetworkState
from gradroute.policies.base import Briefing, Measurement
from gradroute.policies.descent.averaging import Gain, LinkAverager, is_noisy
from gradroute.policies.descent.demand import DemandTracker
from gradroute.policies.descent.length_model import (
    LengthModel,
    best_share,
    predict,
    second_derivatives,
)
from gradroute.policies.paths.base import OnShortestPaths

_ROUNDS = 8


class Mate(OnShortestPaths):
    """Each source moves traffic to whichever of its k paths has the least marginal delay.

    It stops where every path in use has its pair's least marginal delay, which is the least mean
    delay that the paths allow. MATE takes a gradient projection step of a fixed size. Here, as in
    `SecondDerivative`, the links' estimates are averaged over periods, a line search on the
    predicted delay sizes each move, and each pair sees the lengths predicted after earlier moves.
    """

    distributed = True
    _step_factor, _prices_loss = 1.0, False
    _latest: tuple[Paths, Floats] | None = None

    def take_briefing(self, briefing: Briefing) -> None:
        super().take_briefing(briefing)
        # A delayed measurement's error would be corrected repeatedly, so steps are shortened.
        self._step_factor = 1 / (1 + briefing.message_delay / briefing.period)
        self._prices_loss = briefing.loss_penalty is not None

    def start(self, state: NetworkState) -> Floats:
        self._demand, self._rng = DemandTracker(), np.random.default_rng(0)
        self._averager = LinkAverager(state.network.link_count, 2, self._prices_loss)
        return super().start(state)

    def first_ratios(self, paths: Paths, state: NetworkState) -> Floats:
        """The starting split ratios: a path that was already in use keeps its ratio.

        A pair that has no such path sends all of its traffic on its first one.
        """
        require_links_only(paths)
        self._gain, self._underlay = Gain(), Tables(self._tables(state))
        kept = carried_over(*self._latest, paths) if self._latest else np.zeros(len(paths))
        return np.where(sum_by_pair(paths, kept)[paths.pair] > 0, kept, paths.rank == 0)

    def split(
        self, paths: Paths, ratios: Floats, marginal_delay: Floats, measured: Measurement
    ) -> Floats:
        state, gain = measured.state, self._gain
        if self._demand.observe(measured.offered, measured.period):
            gain.reset()
        rates = self._demand.rates(state)
        routed = SourceRoutes(paths, ratios, self._underlay).link_flows(state, rates).total
        error = self._averager.observe(measured, measured.marginal_delay, routed, gain.value)
        model = self._averager.model(state, self._step_factor)
        if is_noisy(measured):
            gain.update(error / np.sqrt(second_derivatives(model)))

        siblings = np.full((rates.size, paths.width), -1)
        siblings[paths.pair, paths.rank] = np.arange(len(paths))
        pairs = paths.pair[paths.rank == 1]  # those that have a choice
        ratios, length, moved = ratios.copy(), model.length.copy(), np.zeros(len(routed))
        for _ in range(_ROUNDS):
            _move_traffic(
                self._rng.permutation(pairs), siblings, paths.start, paths.steps, rates.ravel(),
                ratios, model, length, moved,
            )  # fmt: skip
        self._latest = paths, ratios
        return ratios


@kernel
def _move_traffic(
    pairs: Integers,
    siblings: Integers,
    start: Integers,
    links: Integers,
    rates: Floats,
    ratios: Floats,
    model: LengthModel,
    length: Floats,
    moved: Floats,
) -> None:
    """Let each pair in turn move traffic to its shortest path, by changing `ratios` in place.

    `siblings` lists each pair's paths, padded with −1. After each move, `moved` holds the total
    change in each link's flow, and `length` its predicted length.
    """
    change, changed = np.zeros(len(length)), np.empty(len(length), np.uint32)
    for pair in pairs:
        best, least = 0, np.inf
        for path in siblings[pair]:
            if path >= 0:
                total = 0.0
                for step in range(start[path], start[path + 1]):
                    total += length[links[step]]
                if total < least:
                    best, least = path, total
        for path in siblings[pair]:
            if path < 0 or path == best or ratios[path] == 0 or least == np.inf:
                continue
            flow, count = rates[pair] * ratios[path], 0
            for step in range(start[best], start[best + 1]):
                change[links[step]] += flow
            for step in range(start[path], start[path + 1]):
                change[links[step]] -= flow
            for each in (best, path):
                for step in range(start[each], start[each + 1]):
                    if change[links[step]] != 0:  # links that both paths take do not change
                        changed[count], count = links[step], count + 1
            share = best_share(model, changed[:count], moved, change, (0.0, 0.0))
            ratios[best] += share * ratios[path]
            ratios[path] *= 1 - share
            for link in changed[:count]:
                moved[link] += share * change[link]
                length[link], change[link] = predict(model, link, moved[link])[0], 0.0
