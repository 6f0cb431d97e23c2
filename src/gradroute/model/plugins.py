"""Finding a plug-in by its name, and reporting its failures under that name."""

import sys
from collections.abc import Mapping
from functools import partial, reduce
from pathlib import Path
from traceback import extract_tb
from types import FunctionType, TracebackType
from typing import Any

from gradroute.model.errors import InputError, quote, unknown
from gradroute.model.importing import import_current, is_library

FROM_PYTHON = "python:"
"""Begins what a stored scenario has in place of an object that no name leads to."""


def installed(group: str) -> dict[str, str]:
    """The `module:name` of each entry point in gradroute.`group`, by its name."""
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=f"gradroute.{group}")}


def find(
    kind: str, group: str, name: str, built_in: Mapping[str, Any], base: type, folder: str = "."
) -> Any:
    """What a built-in name, an entry point or `module:name` stands for.

    That is a subclass of `base`, an instance, a partial or a factory. Modules may be in `folder`.
    """
    if name in built_in:
        return built_in[name]
    if name.startswith(FROM_PYTHON):
        raise InputError(
            f"{kind} {quote(name.removeprefix(FROM_PYTHON))} was passed as a Python object, "
            "which a file cannot hold; pass it again, or name another"
        )
    reference = name if ":" in name else installed(group).get(name)
    if reference is None:
        raise unknown(kind, name, [*built_in, *installed(group)])
    module, _, attribute = reference.partition(":")
    with blamed(f"cannot load {kind} {quote(name)}"):
        found = reduce(getattr, attribute.split("."), import_current(module, folder))
    inner = found.func if isinstance(found, partial) else found
    # A scenario file must not be able to call a library's function with arguments of its choosing.
    factory = isinstance(inner, FunctionType) and (
        reference != name or not is_library(sys.modules.get(inner.__module__))
    )
    if not (factory or issubclass(inner if isinstance(inner, type) else type(inner), base)):
        raise InputError(
            f"{kind} {quote(name)} is not a subclass of gradroute.{base.__name__}, "
            "an instance of one, or a function of your own that makes one"
        )
    return found


class blamed:
    """A context that reports a failure in a user's code as bad input, with the line of it."""

    def __init__(self, what: str) -> None:
        self._what = what

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if isinstance(error, Exception | SystemExit):
            raise blame(self._what, error) from error


def blame(what: str, error: BaseException) -> InputError:
    """The error to raise when the user's code, which is `what`, has raised `error`."""
    if isinstance(error, InputError):
        return InputError(f"{what}: {error}")
    package = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in extract_tb(error.__traceback__)
        if not frame.filename.startswith((package, "<frozen"))
        and Path(frame.filename).parent.name != "importlib"
    ]
    where = f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""
    return InputError(f"{what}: {type(error).__name__}: {error}{where}")
