"""Finding and importing a plug-in by name, and reporting its failures under that name."""

import importlib
import os
import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial, reduce
from importlib.machinery import PathFinder
from pathlib import Path
from traceback import extract_tb
from types import FunctionType, ModuleType, TracebackType
from typing import Any

from gradroute._util.errors import InputError, quote, unknown

FROM_PYTHON = "python:"
"""The prefix of the placeholder that a stored scenario has for an object with no import path."""


def installed(group: str) -> dict[str, str]:
    """Map the name of each installed entry point in gradroute.`group` to its `module:name`."""
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=f"gradroute.{group}")}


def find(
    kind: str, group: str, name: str, built_in: Mapping[str, Any], base: type, folder: str = "."
) -> Any:
    """The object that a built-in name, an entry point or `module:name` refers to.

    It is a subclass of `base`, an instance, a partial or a factory function. Modules are also
    looked for in `folder`.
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
    with attributed_to(f"cannot load {kind} {quote(name)}"):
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


class attributed_to:
    """A context that turns an exception in the user's code into an `InputError` with its line."""

    def __init__(self, what: str) -> None:
        self._what = what

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if isinstance(error, Exception | SystemExit):
            raise as_input_error(self._what, error) from error


def as_input_error(what: str, error: BaseException) -> InputError:
    """The `InputError` that reports `error`, raised by the user's code described as `what`."""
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


_lock = threading.RLock()
_imported_here: dict[str, tuple[str, tuple[int, int] | None]] = {}
"""The file of each module that was found beside a scenario, with its time and size then."""


def is_library(module: ModuleType | None) -> bool:
    """Whether `module` belongs to Python, gradroute or an installed package, not to the user."""
    attributes = vars(module) if isinstance(module, ModuleType) else {}
    name, file = attributes.get("__name__", "__main__"), attributes.get("__file__")
    if name in ("__main__", "__mp_main__"):
        return False
    package = name.partition(".")[0]
    if package == "gradroute":
        return True
    if isinstance(file, str):
        return _is_installed(file)
    if package != name and package in sys.modules:
        return is_library(sys.modules[package])
    places = list(attributes.get("__path__", ()))
    return package in sys.stdlib_module_names or any(map(_is_installed, places))


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    in_python = path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    return in_python or bool({"site-packages", "dist-packages"} & set(path.parts))


@contextmanager
def also_searching(folders: Sequence[str], *, first: bool = False) -> Iterator[None]:
    """Add `folders` to the import path inside the block.

    No bytecode is written, because Python would reuse it after an edit within the same second.
    """
    with _lock:
        path, no_bytecode = sys.path[:], sys.dont_write_bytecode
        sys.path[:] = [*folders, *path] if first else [*path, *folders]
        sys.dont_write_bytecode = True
        importlib.invalidate_caches()
        try:
            yield
        finally:
            added_meanwhile = [each for each in sys.path if each not in (*path, *folders)]
            sys.path[:], sys.dont_write_bytecode = path + added_meanwhile, no_bytecode


def import_current(name: str, folder: str) -> ModuleType:
    """Import a module from Python's path, from `folder` or from the current folder.

    Modules that an earlier call found in those folders are imported again if any has been edited,
    or if its name now refers to another file. Modules that the user imported are left alone.
    """
    folders = [os.path.abspath(folder), os.getcwd()]
    with also_searching(folders):
        if any(_is_outdated(each) for each in _imported_here):
            for each in _imported_here:
                sys.modules.pop(each, None)
            _imported_here.clear()
        before = set(sys.modules)
        try:
            return importlib.import_module(name)
        finally:
            for each in set(sys.modules) - before:
                file = getattr(sys.modules[each], "__file__", None) or ""
                beside = any(Path(file).is_relative_to(place) for place in folders)
                if beside and file.endswith(".py") and not is_library(sys.modules[each]):
                    _imported_here[each] = file, _stamp(file)


def _stamp(file: str) -> tuple[int, int] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _is_outdated(name: str) -> bool:
    file, stamp = _imported_here[name]
    if _stamp(file) != stamp:
        return True
    found = PathFinder.find_spec(name.partition(".")[0])
    if found is None:
        return False
    places = found.submodule_search_locations or [found.origin or ""]
    return not any(Path(file).is_relative_to(os.path.abspath(place)) for place in places)
