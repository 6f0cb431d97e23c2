"""The true conditions of a run, as a policy may ask for them."""

from collections.abc import Callable
from dataclasses import replace

from gradroute.control.conditions import Conditions
from gradroute.control.search import search_tables, search_time
from gradroute.model.arrays import Floats
from gradroute.model.costs import LinkCost
from gradroute.model.memo import Memo
from gradroute.model.notes import Note
from gradroute.optimum.solution import Problem
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.storing import inputs_fingerprint

_SEARCHES = Memo()


class RunOracle:
    """The `Oracle` of a run, which answers for whatever conditions are `current`."""

    def __init__(
        self, scenario: Scenario, current: Callable[[], Conditions], notes: list[Note]
    ) -> None:
        self._scenario, self._current, self._notes = scenario, current, notes

    def rates(self) -> Floats:
        return self._current().routable_rates.copy()

    def link_cost(self) -> LinkCost:
        return self._current().cost

    def optimal_tables(self) -> Floats | None:
        return self._current().optimal_tables()

    def min_max_tables(self) -> Floats:
        from gradroute.optimum.min_max import min_max_tables  # SciPy loads slowly

        now = self._current()
        return min_max_tables(Problem(now.state, now.routable_rates, now.cost))

    def best_found_tables(self) -> Floats:
        scenario, now = self._scenario, self._current()
        notes: list[Note] = []
        time = search_time(scenario, now, notes)
        self._notes += [note for note in notes if all(note.key != n.key for n in self._notes)]
        # The search owes nothing to the run's seed or events, so replications can share one.
        same = inputs_fingerprint(replace(scenario.choosing(seed=0), events=()))
        start = now.optimal_tables()
        inputs = (same, time, start, now.state.up, now.state.network.capacity, now.routable_rates)
        return _SEARCHES.get(inputs, lambda: search_tables(scenario, now, time))
