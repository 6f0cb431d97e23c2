"""Baselines that ignore the measurements."""

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError
from gradroute.model.state import NetworkState
from gradroute.policies.base import Briefing, Measurement, Policy, idle_tables


class Static(Policy):
    """Keeps the tables that `start` gives, and starts again when the network changes."""

    adapts = False
    _briefing: Briefing | None = None

    def take_briefing(self, briefing: Briefing) -> None:
        self._briefing = briefing

    @property
    def briefing(self) -> Briefing:
        """The run's briefing. Raises `InputError` if a wrapper did not pass it on."""
        if self._briefing is None:
            raise InputError(
                f"{type(self).__name__} plans from the run's briefing; "
                "a policy that wraps it must pass on take_briefing()"
            )
        return self._briefing

    def update(self, routing: Floats, measured: Measurement) -> Floats:
        return routing

    def repair(self, routing: Floats, state: NetworkState) -> Floats:
        return self.start(state)


class ShortestPath(Static):
    """One path for each pair: the least Σ (x̄ + propagation), x̄ being a link's service time."""


class Ecmp(Static):
    """Equal shares on every link that lies on such a shortest path."""

    def start(self, state: NetworkState) -> Floats:
        return idle_tables(state, split_ties=True)


class Optimal(Static):
    """The solver's tables for the true demand, or shortest paths when nothing can carry it."""

    follows_demand = True

    def start(self, state: NetworkState) -> Floats:
        tables = self.briefing.oracle.optimal_tables()
        return idle_tables(state) if tables is None else tables


class MinMax(Static):
    """The least peak utilisation for the true demand, and the least delay among such routings."""

    follows_demand = True

    def start(self, state: NetworkState) -> Floats:
        return self.briefing.oracle.min_max_tables()


class BestFound(Static):
    """The best tables that a search by simulation finds for the true traffic, on other packets.

    It searches again after every event.
    """

    follows_demand = True

    def start(self, state: NetworkState) -> Floats:
        return self.briefing.oracle.best_found_tables()
