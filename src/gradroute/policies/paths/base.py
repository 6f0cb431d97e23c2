"""The interface of a policy that routes by path, and equal splits over the k shortest paths."""

from typing import ClassVar

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError, located, quote
from gradroute.model.path_set import Paths
from gradroute.model.state import NetworkState
from gradroute.policies.base import Briefing, Measurement
from gradroute.policies.ospf import Ospf
from gradroute.policies.paths.search import (
    MAX_PATHS,
    checked_k,
    k_shortest_paths,
    require_few_paths,
)


class PathPolicy(Ospf):
    """A policy that splits each pair's traffic over a few paths, among which the source picks.

    A subclass defines any of `choose_paths`, `first_ratios` and `split`. Ratios are a non-negative
    number for each path, and are scaled to sum to one over each pair's working paths. If those are
    all zero, the pair splits equally. A path that meets a failed link is given no traffic.

    Routing tables carry the traffic of pairs with no working path, and traffic between the
    waypoints of a segment-routed path. The tables are OSPF's, by the link weights that
    `self.weights(state.network)` gives, unless a subclass defines `start`, `update` or `repair` as
    for any `Policy`.

    Args:
        metric: What the link weights are: "weight", "inverse-capacity", "hops" or "delay".
            `routing.metric` sets it. By default they are the network's own if every link has one,
            and otherwise inverse capacity.
        reconvergence: Seconds from a change in the network until the sources act on it. Until
            then, packets on a path through a failed link are lost. `routing.reconvergence` sets it.
    """

    adapts: ClassVar[bool] = True
    _subject = "Paths are chosen"

    def choose_paths(self, state: NetworkState) -> Paths:
        """The paths for the network's `state`: by default, the 4 shortest of each pair.

        It is called at the start, and again `reconvergence` seconds after each change. Returning
        the same paths each time makes sources rescale their ratios over those that still work.
        """
        return k_shortest_paths(state, weights=self.weights(state.network))

    def first_ratios(self, paths: Paths, state: NetworkState) -> Floats:
        """The ratios to start with on the `paths` just chosen for `state`; by default equal."""
        return np.ones(len(paths))

    def split(
        self, paths: Paths, ratios: Floats, marginal_delay: Floats, measured: Measurement
    ) -> Floats:
        """Choose the ratios for the next period. By default they stay as they are.

        Args:
            paths: What `choose_paths` last returned.
            ratios: The fraction of its pair's traffic that each path carries now.
            marginal_delay: The seconds of delay that one more packet on each path would add: the
                sum of its links' measured D′ and propagation. It is infinite on a failed path.
            measured: The measurements of the last period. `measured.offered.flat[paths.pair]` gives
                the packets per second of each path's pair.

        Returns:
            A non-negative number for each path.
        """
        return ratios


class OnShortestPaths(PathPolicy):
    """The base of the policies that use each pair's k shortest paths.

    Args:
        k: The most paths for one pair.
        keep_paths: Whether to keep the initial paths after a failure. By default the paths are
            computed again after each change.
    """

    max_paths: ClassVar[int] = MAX_PATHS

    def __init__(
        self,
        k: int = 4,
        keep_paths: bool = False,
        metric: str | None = None,
        reconvergence: float = 0.0,
    ) -> None:
        super().__init__(metric, reconvergence)
        if not isinstance(keep_paths, bool | np.bool_):
            raise InputError(f"keep_paths: expected true or false, not {quote(keep_paths)}")
        self._k, self._keep_paths = checked_k(k), keep_paths
        self._chosen: tuple[NetworkState, Paths] | None = None

    def take_briefing(self, briefing: Briefing) -> None:
        super().take_briefing(briefing)
        with located("routing.policy"):
            require_few_paths(len(briefing.oracle.rates()), self._k, self.max_paths)

    def choose_paths(self, state: NetworkState) -> Paths:
        if self._chosen is None or not (self._keep_paths or state is self._chosen[0]):
            self._chosen = state, k_shortest_paths(state, self._k, self.weights(state.network))
        return self._chosen[1]


class KPaths(OnShortestPaths):
    """Each pair splits its traffic equally over its k shortest paths."""

    adapts = False
