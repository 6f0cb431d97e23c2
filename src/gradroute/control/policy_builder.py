"""Making a run's policy from its settings, and briefing it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gradroute.control.guarded_policy import GuardedPolicy
from gradroute.model import plugins, progress
from gradroute.model.errors import quote
from gradroute.model.notes import Note
from gradroute.policies.base import Policy
from gradroute.policies.briefing import Briefing, Oracle
from gradroute.policies.built_in import POLICIES
from gradroute.policies.registry import policy_maker, policy_name, with_checked_numbers
from gradroute.scenario.options import require_takers
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.settings import ControlSettings
from gradroute.user_code.choices import keywords_of, make
from gradroute.user_code.copies import fresh_copy

_POLICY_KEYS = ("step", "gain", "damping", "exchange", "tables", "metric", "reconvergence")
_MOST_NOTES = 100


def build_policy(
    scenario: Scenario,
    oracle: Oracle,
    notes: list[Note],
    assumptions: list[Note],
    clock: Callable[[], float],
) -> Policy:
    """A fresh policy, guarded unless it is built in. `clock` dates its failures."""
    routing, control = scenario.settings.routing, scenario.settings.control
    maker, name = policy_maker(routing.policy, scenario.folder), policy_name(routing.policy)

    def warn(text: str) -> None:
        _add_once(notes, text)

    require_takers(routing.options, [maker], [name])
    options: dict[str, Any] = dict(routing.options)
    accepted, _ = keywords_of(maker, Policy)
    for key in _POLICY_KEYS:
        if (value := getattr(routing, key)) is not None and key in accepted:
            options[key] = fresh_copy(scenario.tables) if key == "tables" else value
        elif value is not None:
            warn(f"routing.{key} has no effect on {name}.")
    for key in scenario.unused_options:
        warn(f"routing.options.{key} has no effect on {name}.")
    with plugins.blamed(f"policy {quote(name)}"):
        policy = make(maker, Policy, **with_checked_numbers(maker, options))
    if type(policy) not in POLICIES.values():
        policy = GuardedPolicy(policy, name, clock, warn)
    if not control.perfect and not policy.distributed:
        warn(f"[control] has no effect on {name}, which sends no messages.")
    channel = control if policy.distributed else ControlSettings()
    briefing = Briefing(
        period=scenario.period,
        seed=scenario.settings.run.seed,
        message_delay=channel.delay,
        partial_updates=bool(channel.asynchronous or channel.loss),
        loss_penalty=routing.loss_penalty,
        oracle=oracle,
        warn=warn,
        assume=partial(_add_once, assumptions),
        progress=progress.report,
    )
    policy.take_briefing(briefing)
    return policy


def _add_once(notes: list[Note], text: str) -> None:
    """A policy may say the same thing, or something new, at every one of a million updates."""
    if len(notes) < _MOST_NOTES and (note := Note(str(text))) not in notes:
        notes.append(note)
