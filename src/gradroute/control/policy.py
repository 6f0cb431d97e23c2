"""Making a run's policy from its settings, and giving it facts about the run and the demand."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gradroute._util import progress
from gradroute._util.arrays import Floats, Memo
from gradroute._util.errors import InputError, quote
from gradroute._util.notes import Note, Severity, assumption, warning
from gradroute.control.guarded_policy import GuardedPolicy
from gradroute.control.search import search_tables, search_time
from gradroute.model.costs import LinkCost
from gradroute.optimum.solution import Problem
from gradroute.plugins.choices import keywords_of, label_of, make
from gradroute.plugins.isolation import fresh_copy
from gradroute.plugins.loading import attributed_to
from gradroute.policies.base import Briefing, Oracle, Policy
from gradroute.policies.registry import POLICIES, policy_factory, with_checked_numbers
from gradroute.scenario.conditions import Conditions
from gradroute.scenario.plugins import require_options_accepted
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.series import matrices_of
from gradroute.scenario.settings import ControlSettings
from gradroute.scenario.storing import inputs_fingerprint

_POLICY_KEYS = ("step", "gain", "damping", "exchange", "tables", "metric", "reconvergence")
_MAX_NOTES = 100


def build_policy(
    scenario: Scenario,
    oracle: Oracle,
    notes: list[Note],
    clock: Callable[[], float],
) -> Policy:
    """Make the scenario's policy for one run, and give it its `Briefing`.

    A user's policy is wrapped in a `GuardedPolicy`, whose error messages get the simulated time
    from `clock`.
    """
    routing, control = scenario.settings.routing, scenario.settings.control
    factory, name = policy_factory(routing.policy, scenario.folder), label_of(routing.policy)

    add_note = _PolicyNotes(notes).add
    warn = partial(add_note, "warning")

    require_options_accepted(routing.options, [factory], [name])
    options: dict[str, Any] = dict(routing.options)
    accepted, _ = keywords_of(factory, Policy)
    for key in _POLICY_KEYS:
        if (value := getattr(routing, key)) is not None and key in accepted:
            options[key] = fresh_copy(scenario.tables) if key == "tables" else value
        elif value is not None:
            warn(warning("no-effect", f"routing.{key} has no effect on {name}."))
    if routing.flowlet_gap is not None and "flowlet_gap" in accepted:
        options["flowlet_gap"] = routing.flowlet_gap
    for key in scenario.unused_options:
        warn(warning("no-effect", f"routing.options.{key} has no effect on {name}."))
    with attributed_to(f"policy {quote(name)}"):
        policy = make(factory, Policy, **with_checked_numbers(factory, options))
    if type(policy) not in POLICIES.values():
        policy = GuardedPolicy(policy, name, clock, warn)
    if not control.perfect and not policy.distributed:
        warn(warning("no-effect", f"[control] has no effect on {name}, which sends no messages."))
    channel = control if policy.distributed else ControlSettings()
    briefing = Briefing(
        period=scenario.period,
        seed=scenario.settings.run.seed,
        message_delay=channel.delay,
        partial_updates=bool(channel.asynchronous or channel.loss),
        loss_penalty=routing.loss_penalty,
        oracle=oracle,
        warn=warn,
        assume=partial(add_note, "assumption"),
        progress=progress.report,
    )
    policy.take_briefing(briefing)
    return policy


class _PolicyNotes:
    """Adds a policy's warnings and assumptions to the run's notes.

    It skips repeats and caps their number, since a policy may issue one at every update.
    """

    def __init__(self, notes: list[Note]) -> None:
        self._notes, self._added = notes, Counter[Severity]()

    def add(self, severity: Severity, given: str | Note) -> None:
        note = given if isinstance(given, Note) else Note(str(given), "", "policy", severity)
        if self._added[severity] < _MAX_NOTES and note not in self._notes:
            self._added[severity] += 1
            self._notes.append(note)


_SEARCHES: Memo[Floats] = Memo()


class RunOracle:
    """The `Oracle` of a run. It answers for the conditions that `current()` returns.

    With `routing.oracle = "previous"`, it answers for the previous traffic matrix instead.
    """

    def __init__(
        self, scenario: Scenario, current: Callable[[], Conditions], notes: list[Note]
    ) -> None:
        self._scenario, self._actual, self._notes = scenario, current, notes
        self._matrices = matrices_of(scenario)
        self._lags = scenario.settings.routing.oracle == "previous"
        self._lagged: tuple[Conditions, Conditions] | None = None
        if self._lags and len(self._matrices) == 1:
            text = "There is only one traffic matrix, so the policy is given the current one."
            notes.append(warning("no-effect", text, "routing.oracle"))
        elif self._lags:
            text = (
                "Policies that plan from the demand are given only earlier matrices. The first "
                "matrix has no predecessor, so it is revealed and left out of the MLU ratios."
            )
            notes.append(assumption("previous-matrix", text, "routing.oracle"))

    def _past(self) -> int:
        """How many of the scenario's traffic matrices came before the one now in force."""
        return bisect_left(self._matrices, self._actual().matrix_start, key=lambda each: each.at)

    def _current(self) -> Conditions:
        """The network and demand that the oracle describes.

        They are the present ones, unless `routing.oracle` is "previous". The demand is then the
        previous traffic matrix, if there is one.
        """
        actual = self._actual()
        if not (self._lags and len(self._matrices) > 1 and (past := self._past())):
            return actual
        if self._lagged is None or self._lagged[0] is not actual:
            self._lagged = actual, actual.after(self._matrices[past - 1])
        return self._lagged[1]

    def past_rates(self, count: int | None = None) -> Floats:
        if count is not None and not (isinstance(count, int | np.integer) and count > 0):
            raise InputError(f"past_rates: count must be a whole number from 1, not {quote(count)}")
        now, past = self._actual(), self._past() if len(self._matrices) > 1 else 0
        matrices = self._matrices[max(past - (count or past), 0) : past]
        rates = [now.rates_of(each.demand) for each in matrices if each.demand is not None]
        return np.reshape(rates, (-1, *now.rates.shape)) * now.state.reachable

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
        # The search does not depend on the run's seed or events, so replications can share one.
        same = inputs_fingerprint(replace(scenario.choosing(seed=0), events=()))
        start = now.optimal_tables()
        inputs = (same, time, start, now.state.up, now.state.network.capacity, now.routable_rates)
        return _SEARCHES.get(inputs, lambda: search_tables(scenario, now, time))
