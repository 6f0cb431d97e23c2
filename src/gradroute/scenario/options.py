"""Which of `routing.options` go to which policy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gradroute.model.errors import InputError, closest, quote
from gradroute.policies.base import Policy
from gradroute.user_code.choices import fixed_keywords, keywords_of, label_of


def takes(maker: Any, option: str) -> bool:
    """Whether the policy's `maker` accepts `option` as a keyword."""
    named, any_other = keywords_of(maker, Policy)
    return option in named or (any_other and option not in fixed_keywords(maker))


def options_for(maker: Any, own: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those for `maker`, when it replaces the scenario's `own` policy.

    What was written for that one is not poured into an unrelated policy's `**kwargs`.
    """
    named, _ = keywords_of(maker, Policy)
    classes = isinstance(maker, type) and isinstance(own, type)
    related = maker is own or (classes and issubclass(maker, own))
    return {
        option: value
        for option, value in options.items()
        if option in named or (takes(maker, option) and (related or not takes(own, option)))
    }


def require_takers(options: Iterable[str], makers: Sequence[Any], labels: Sequence[str]) -> None:
    """Refuse, by name, an option that none of `makers` takes."""
    for option in options:
        if any(takes(maker, option) for maker in makers):
            continue
        who = f"policy {quote(labels[0])} does not take"
        if len(labels) > 1:
            who = f"none of the policies {', '.join(map(quote, labels))} takes"
        raise InputError(f"routing.options.{option}: {who} this option{_hint(option, makers)}")


def _hint(option: str, makers: Sequence[Any]) -> str:
    for maker in makers:
        if option in fixed_keywords(maker):
            return f"; {label_of(maker)} has already fixed it"
    if any(isinstance(maker, Policy) for maker in makers):
        return "; an instance is already made, so pass its class"
    known = sorted({name for maker in makers for name in keywords_of(maker, Policy)[0]})
    if (meant := closest(option, known)) is not None:
        return f"; did you mean {quote(meant)}?"
    return f"; the options are {', '.join(known)}" if known else ""
