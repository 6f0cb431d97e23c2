"""A hash of a plug-in and its options, which decides whether a stored run may be reused.

It covers the source file of each of the user's functions, and a pickle of the values that the
plug-in holds: options, attributes, closures and the globals that its functions name. A library is
identified by its name and version. A plug-in that may read anything else, such as a file or the
clock, is uncacheable, and is always run again.
"""

import hashlib
import opcode
import pickle
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from gradroute.plugins.loading import is_library

# Libraries whose results depend only on their arguments, apart from the names in _READS_INPUT.
_PURE_LIBRARIES = {
    "abc", "array", "bisect", "builtins", "cmath", "collections", "contextlib", "copy", "copyreg",
    "dataclasses", "decimal", "enum", "fractions", "functools", "gradroute", "heapq", "itertools",
    "json", "logging", "math", "networkx", "numba", "numbers", "numpy", "operator", "random", "re",
    "reprlib", "scipy", "statistics", "string", "textwrap", "thread", "types", "typing", "warnings",
}  # fmt: skip
_READS_INPUT = re.compile(
    r"open|input|eval|exec|globals|__(import|globals|builtins)__|load(txt|mat|_\w+)?"
    r"|read(_\w+)?|mmread|from(file|regex)|genfromtxt|memmap|DataSource|SystemRandom"
)
# Python's own bookkeeping, some of which appears only once a class has been copied.
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(annot|dataclass_|dict|weakref|slotnames|builtins|loader|spec|cached)\w*"
)


class Fingerprint(NamedTuple):
    """A hash of a plug-in's code and options, which shows whether a stored run is still valid.

    `uncacheable` names the first dependency found that cannot be hashed, or is None.
    """

    digest: str
    uncacheable: str | None


def fingerprint_of(plugins: Iterable[Any], options: Any = None) -> Fingerprint:
    """The fingerprint of `plugins` (classes, instances, partials or functions) and `options`."""
    plugins = list(plugins)
    hasher = _Hasher(plugin_packages(plugins))
    hasher.pending.append([sys.version_info[:2], plugins, options])
    while hasher.pending:
        try:
            hasher.dump(hasher.pending.pop())
        except Exception as error:  # pickling a user's object may raise anything
            hasher.uncacheable.append(f"an object that cannot be pickled ({type(error).__name__})")
    return Fingerprint(hasher.hash.hexdigest(), next(iter(hasher.uncacheable), None))


def plugin_packages(plugins: Iterable[Any]) -> set[str]:
    """The top-level packages that define `plugins`. They count as user code even if installed."""
    inner = (each.func if isinstance(each, partial) else each for each in plugins)
    names = {_package(getattr(each, "__module__", "builtins")) for each in inner}
    return names - _PURE_LIBRARIES - set(sys.stdlib_module_names)


def _package(module: object) -> str:
    return str(module).partition(".")[0].strip("_")


class _Hasher(pickle.Pickler):
    """A pickler that feeds its output to a SHA-256 hash.

    Pickle would record only the names of the user's functions and classes, so they are queued in
    `pending` for their contents to be hashed.
    """

    def __init__(self, user_packages: set[str]) -> None:
        self.hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self.hash.update))
        self.fast = True  # pickle's memo would make the bytes depend on object identity
        self.pending: list[Any] = []
        self.uncacheable: list[str] = []
        self._user_packages = user_packages
        self._seen: dict[int, tuple[int, Any]] = {}  # holding the object keeps its id unique

    def persistent_id(self, value: Any) -> Any:
        """A reproducible substitute to hash in place of `value`; None to pickle it as usual."""
        if isinstance(value, ModuleType | type | FunctionType | BuiltinFunctionType):
            return self._definition(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, staticmethod | classmethod | property | cached_property):
            return [getattr(value, name, None) for name in ("__func__", "fget", "fset", "func")]
        if callable(value) and hasattr(value, "__wrapped__"):  # functools.cache or numba.njit
            return [type(value), value.__wrapped__]
        if is_dataclass(value) and _package(type(value).__module__) == "gradroute":
            # Its cached properties appear as it is used, so they are left out.
            return [type(value), *(getattr(value, each.name) for each in fields(value))]
        return None

    def _definition(self, value: Any) -> Any:
        name = getattr(value, "__qualname__", value.__name__)
        module = name if isinstance(value, ModuleType) else value.__module__
        if isinstance(value, FunctionType):  # a decorator's wrapper copies `__module__`
            module = value.__globals__.get("__name__")
        if module is None:  # a method of a built-in object
            return [name, getattr(value, "__self__", None)]
        package = _package(module)
        if package not in self._user_packages and is_library(sys.modules.get(module)):
            if package not in _PURE_LIBRARIES:
                self.uncacheable.append(f"the module {package}")
            elif _READS_INPUT.fullmatch(name):
                self.uncacheable.append(f"{name}()")
            version = getattr(sys.modules.get(package), "__version__", None)
            return [module, name, version, getattr(value, "__wrapped__", None)]
        if id(value) not in self._seen:
            self._seen[id(value)] = len(self._seen), value
            self.pending += self._contents(value)
        return f"{name} {self._seen[id(value)][0]}"

    def _contents(self, value: Any) -> Iterator[Any]:
        """Everything that one of the user's modules, classes or functions depends on."""
        yield from (each for each in vars(value).items() if not _BOOKKEEPING.fullmatch(each[0]))
        if isinstance(value, type):
            yield value.__bases__
        if not isinstance(value, FunctionType):
            return
        with suppress(OSError):  # a notebook's cell has no file
            yield Path(value.__code__.co_filename).read_bytes()
        yield value.__defaults__, value.__kwdefaults__
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # the variable has not been assigned yet
                yield cell.cell_contents
        for code in _nested_code(value.__code__):
            # The compiled code counts too, since the file may have been edited after its import.
            constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
            yield code.co_code, code.co_names, code.co_varnames, constants
            named = {n: value.__globals__[n] for n in code.co_names if n in value.__globals__}
            yield from named.items()
            names = [*code.co_names, *map(str, constants if "getattr" in code.co_names else ())]
            reads = [f"{name}()" for name in names if _READS_INPUT.fullmatch(name)]
            if opcode.opmap["IMPORT_NAME"] in code.co_code[::2]:
                reads.append(f"an import inside {code.co_name}()")
            self.uncacheable += reads


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested_code(inner)
