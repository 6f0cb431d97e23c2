"""Finding a class by its built-in name, an entry point, or `module:Class`."""

import importlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from traceback import extract_tb
from typing import Any

from gradroute.model.errors import InputError, quote, unknown


def installed(group: str) -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=f"gradroute.{group}")}


def find_class(
    kind: str, group: str, name: str, built_in: Mapping[str, Any], base: type, folder: str = "."
) -> Any:
    """The subclass of `base` that `name` stands for. Modules may be in `folder`, or here."""
    if name in built_in:
        return built_in[name]
    reference = name if ":" in name else installed(group).get(name)
    if reference is None:
        raise unknown(kind, name, [*built_in, *installed(group)])
    module, _, attribute = reference.partition(":")
    added = [path for path in (folder, os.getcwd()) if path not in sys.path]
    sys.path += added
    try:
        with blamed(f"cannot load {kind} {quote(name)}"):
            importlib.invalidate_caches()
            found = getattr(importlib.import_module(module), attribute)
    finally:
        sys.path[:] = [path for path in sys.path if path not in added]
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{kind} {quote(name)} is not a subclass of gradroute.{base.__name__}")
    return found


@contextmanager
def blamed(what: str) -> Iterator[None]:
    """Report a failure in a user's code as bad input, with the line where it happened."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
    except Exception as error:
        package = str(Path(__file__).parents[1])
        frames = [
            frame
            for frame in extract_tb(error.__traceback__)
            if not frame.filename.startswith((package, "<"))
            and Path(frame.filename).parent.name != "importlib"
            and Path(frame.filename).name != "contextlib.py"
        ]
        where = f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""
        raise InputError(f"{what}: {type(error).__name__}: {error}{where}") from error
