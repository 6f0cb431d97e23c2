"""A choice of policy, estimator or cost: a name, a class, an instance, a partial or a factory."""

import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from types import new_class
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from gradroute._util.errors import InputError, quote
from gradroute.plugins.isolation import fresh_copy

Made = TypeVar("Made")

_LONGEST_ARGUMENT = 20  # characters, in a label
_in_use: WeakValueDictionary[int, Any] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Labelled:
    """A `choice` under a label. `name` is what the choice was looked up as, if it was."""

    label: str
    choice: Any
    name: str | None = None


def labelled(label: object, choice: Any) -> Any:
    """The `choice` under `label`. A name that is its own label stays a plain name."""
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"a label must be some text, not {quote(label)}")
    if isinstance(choice, Labelled):
        return replace(choice, label=label)
    return choice if isinstance(choice, str) and choice == label else Labelled(label, choice)


def unlabelled(choice: Any) -> Any:
    return choice.choice if isinstance(choice, Labelled) else choice


def label_of(choice: Any) -> str:
    """What results call it: its label or name, or else that of its class or function."""
    if isinstance(choice, Labelled):
        return choice.label
    if isinstance(choice, str):
        return choice
    if isinstance(choice, partial):
        given = [*map(_short, choice.args)]
        given += [f"{key}={_short(value)}" for key, value in choice.keywords.items()]
        return f"{label_of(choice.func)}({', '.join(given)})"
    return str(getattr(choice, "__name__", type(choice).__name__)).strip("<>")


def _short(value: object) -> str:
    text = repr(value) if isinstance(value, str | int | float | tuple | None) else "…"
    return text if len(text) <= _LONGEST_ARGUMENT else "…"


def distinctly_labelled(choices: Any) -> list[Any]:
    """A mapping from labels, several choices or one, as a list in which no two share a label.

    A choice that is repeated counts once. Different ones of one name become "Mine", "Mine #2".
    """
    if isinstance(choices, Mapping):
        return [labelled(label, choice) for label, choice in choices.items()]
    if isinstance(choices, str | type) or not isinstance(choices, Iterable):
        choices = [choices]
    unique = {each if isinstance(each, str) else id(each): each for each in list(choices)}
    taken = {each for each in unique if isinstance(each, str)}  # a name keeps its own label
    listed = []
    for choice in unique.values():
        if not isinstance(choice, str | None):
            label = stem = label_of(choice)
            number = 1
            while label in taken:
                label = f"{stem} #{(number := number + 1)}"
            taken.add(label)
            choice = choice if label == stem else labelled(label, choice)
        listed.append(choice)
    return listed


def require_maker(maker: Any, base: type, kind: str) -> None:
    """Refuse what cannot be, or make, an instance of `base`."""
    inner = maker.func if isinstance(maker, partial) else maker
    if isinstance(inner, type) and not (issubclass(inner, base) or _stands_in(maker, base)):
        raise InputError(
            f"{kind} {quote(label_of(maker))} is not a subclass of gradroute.{base.__name__}"
        )
    if not (isinstance(maker, base) or callable(maker)):
        raise InputError(
            f"expected the name of a {kind}, a subclass of gradroute.{base.__name__}, "
            f"an instance of one or a function that makes one, not {quote(maker)}"
        )


def _stands_in(maker: Any, base: type) -> bool:
    """Whether `maker` is a class that has the methods of `base` without deriving from it."""
    needed = getattr(base, "__abstractmethods__", ())
    unrelated = isinstance(maker, type) and not issubclass(maker, base)
    return unrelated and all(callable(getattr(maker, name, None)) for name in needed)


def keywords_of(maker: Any, base: type) -> tuple[set[str], bool]:
    """The keyword arguments that are still open, and whether it takes any others too."""
    if isinstance(maker, base):
        return set(), False
    try:
        parameters = inspect.signature(maker).parameters.values()
    except (TypeError, ValueError):
        return set(), True
    named = {
        each.name
        for each in parameters
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }
    return named - fixed_keywords(maker), any(each.kind == each.VAR_KEYWORD for each in parameters)


def fixed_keywords(maker: Any) -> set[str]:
    return set(maker.keywords) if isinstance(maker, partial) else set()


def make(maker: Any, base: type[Made], /, *arguments: Any, **options: Any) -> Made:
    """An instance for one run, which shares nothing with the instance of any other."""
    if isinstance(maker, base):
        return fresh_copy(maker)
    if _stands_in(maker, base):
        maker = new_class(maker.__name__, (maker, base))
    if isinstance(maker, type):
        made = maker(*arguments, **options)
    else:
        made = _own_copy(_call_copy(maker, *arguments, **options))
    if isinstance(made, type) and issubclass(made, base):
        made = made(*arguments)
    if not isinstance(made, base):
        raise InputError(f"it made {quote(made)}, which is not a gradroute.{base.__name__}")
    return made


def _call_copy(factory: Any, /, *arguments: Any, **options: Any) -> Any:
    """A partial's arguments, or the object behind a method, may be changed by what it makes."""
    with suppress(InputError):
        factory = fresh_copy(factory)
    return factory(*arguments, **options)


def _own_copy(made: Any) -> Any:
    """A factory may hand out one object again and again, or make ones that cannot be copied."""
    try:
        return fresh_copy(made)
    except InputError:
        if _in_use.get(id(made)) is made:
            raise InputError(
                "it gave the same object as for an earlier run, and that cannot be copied; "
                "make a new one at each call"
            ) from None
    with suppress(TypeError):
        _in_use[id(made)] = made
    return made
