"""Policies by name, or as the user's own objects."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gradroute.model import plugins, units
from gradroute.model.errors import InputError, located, quote
from gradroute.policies.base import Policy
from gradroute.policies.built_in import POLICIES
from gradroute.user_code.choices import label_of, make, require_maker, unlabelled

policy_name = label_of

_MOST_ROUNDS = 10**6


def _amount(value: object, unit: units.Unit = units.no_unit) -> float:
    """Unlike a key, an option may be zero, since released programs could pass that."""
    return units.parse(value, unit, zero=True)


def _share(value: object) -> float:
    if (share := _amount(value)) > 1:
        raise InputError(f"{quote(value)} is more than 1")
    return share


def _rounds(value: object) -> int:
    return units.parse_count(value, _MOST_ROUNDS) if _amount(value) else 0


_NUMBERS: dict[str, Callable[[object], float]] = {
    "step": _amount,
    "gain": _amount,
    "damping": _share,
    "rounds": _rounds,
    "exchange": partial(_amount, unit=units.time_unit),
    "reconvergence": partial(_amount, unit=units.time_unit),
}


def policy_maker(choice: Any, folder: str = ".") -> Any:
    """The class, instance, partial or factory that a choice stands for."""
    choice = unlabelled(choice)
    if isinstance(choice, str):
        return plugins.find("policy", "policies", choice, POLICIES, Policy, folder)
    require_maker(choice, Policy, "policy")
    return choice


def with_checked_numbers(maker: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with a built-in policy's numbers read as the keys of [routing] are.

    Its compiled steps trust them. A plug-in may mean something else by the same names.
    """
    checked = dict(options)
    if any(maker is each for each in POLICIES.values()):
        for name, parse in _NUMBERS.items():
            if options.get(name) is not None:
                with located(name):
                    checked[name] = parse(options[name])
    return checked


def make_policy(name: str, /, **options: Any) -> Policy:
    """A built-in or installed policy as an object, to compare its variants or to build on it.

    The options mean what the keys of [routing] do, with times in seconds. These policies have some:

    - "second-derivative" and "selfish": `gain`, and `rounds` of steps in an update.
    - "gallager" and "gradient-projection": `step` and `gain`.
    - "marginal-arpa": `damping` and `gain`.
    - "arpa" and "agnew": `exchange`.
    - "ospf": `metric` and `reconvergence`.
    - "optimized-weights": `reconvergence`, and `effort`, a factor on the length of its search.
    - "fixed": `tables`, here an array [destination, link] such as a result's `routing`.

    Args:
        name: Any name that `routing.policy` takes; `gradroute list` shows them.
        options: Its constructor's arguments.

    Returns:
        A new `Policy`, which `run` and `compare` take as they would one of your own.

    Raises:
        InputError: The name is unknown, or an option is out of range or not one of the policy's.
    """
    maker = policy_maker(name)
    with plugins.blamed(f"policy {quote(name)}"):
        return make(maker, Policy, **with_checked_numbers(maker, options))
