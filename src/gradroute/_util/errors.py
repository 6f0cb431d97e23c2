"""The exception that bad input raises, and helpers for wording its message."""

import difflib
import importlib
import re
from collections.abc import Iterable
from typing import Any

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class InputError(ValueError):
    """The user's input is wrong. The message names the place and the cause."""


class located:
    """A context that prefixes `place` to the message of any `InputError` raised inside it."""

    # A class, since readers enter one for every value and a generator costs several times more.
    def __init__(self, place: object) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            error.args = (f"{self._place}: {error}",)


def printable(text: object) -> str:
    """The text with control characters escaped, so that it cannot control a terminal."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], str(text))


def quote(value: object) -> str:
    """The repr of a user's value, shortened for use in a message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:76]}...{text[-1]}"


def require_kind(value: object, *kinds: type, hint: str = "") -> None:
    """Raise `InputError` unless `value` is an instance of one of `kinds`."""
    if not isinstance(value, kinds):
        wanted = " or ".join(_with_article(kind.__name__) for kind in kinds)
        text = f"expected {wanted}, not {_with_article(type(value).__name__)}"
        raise InputError(f"{text}; {hint}" if hint else text)


def _with_article(name: str) -> str:
    return f"{'an' if name[0] in 'AEIOUaeiou' else 'a'} {name}"


def closest(name: str, known: Iterable[str]) -> str | None:
    """The name among `known` of which `name` is most likely a misspelling, or None."""
    by_folded = {choice.casefold(): choice for choice in known}
    close = difflib.get_close_matches(name[:200].casefold(), by_folded, n=1, cutoff=0.6)
    return by_folded[close[0]] if close else None


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """An error for a `name` that is not among `known`, which suggests the closest match."""
    choices = list(known)
    message = f"unknown {kind} {quote(name)}"
    if (meant := closest(name, choices)) is not None:
        return InputError(f"{message}; did you mean {quote(meant)}?")
    if 0 < len(choices) <= 20:
        return InputError(f"{message}; choose from {', '.join(choices)}")
    return InputError(message)


_REQUIREMENTS = {
    "dask": '"dask[distributed]"',
    "gym": "gymnasium",
    "pettingzoo": "pettingzoo",
    "pandas": "pandas",
    "topohub": "topohub",
}


class MissingExtra(InputError, ModuleNotFoundError):
    """An optional dependency is not installed. It can also be caught as an ImportError."""


def import_extra(module: str, extra: str, needed_by: str) -> Any:
    """Import an optional dependency, or raise `MissingExtra` with the command to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or module).partition(".")[0] != module.partition(".")[0]:
            raise
        raise MissingExtra(
            f"{needed_by} needs gradroute's {extra} extra: pip install {_REQUIREMENTS[extra]} "
            f'(or, in a clone, pip install ".[{extra}]")'
        ) from None
