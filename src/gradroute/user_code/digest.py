"""A digest of the code and the values that a user's objects depend on, as they are in memory.

It follows classes to their methods and bases, and functions to their bytecode, defaults, closures
and the globals that they name. It stops at libraries that only compute. Whatever else it meets,
such as a file, the clock or an unknown library, is a doubt: the same digest then proves nothing.
"""

import builtins
import copyreg
import dis
import hashlib
import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from types import (
    BuiltinFunctionType,
    CodeType,
    EllipsisType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    ModuleType,
    NoneType,
    NotImplementedType,
)
from typing import Any, NamedTuple

import numpy as np

from gradroute.model.importing import is_library

_ONLY_COMPUTE = {
    "abc", "array", "bisect", "builtins", "cmath", "collections", "contextlib", "copy", "copyreg",
    "dataclasses", "decimal", "enum", "fractions", "functools", "future", "gradroute", "heapq",
    "itertools", "logging", "math", "networkx", "numba", "numbers", "numpy", "operator", "random",
    "re", "scipy", "statistics", "types", "typing", "warnings",
}  # fmt: skip
_READS_FILES = re.compile(
    r"\.(load|read|open|fromfile|fromregex|genfromtxt|memmap|DataSource|SystemRandom)[^.]*$"
    r"|\.(io|readwrite|datasets|ctypeslib)\."
    r"|^builtins\.(eval|exec|input|globals|__import__)$"
    r"|^gradroute\.(experiments|formats|results|scenario)\."
)
_REFLECTION = {"__globals__", "__builtins__", "__subclasses__"}
# Python's own bookkeeping, some of which appears only once a class has been copied.
_NOT_BEHAVIOUR = {
    "__abstractmethods__", "__annotate_func__", "__annotations__", "__annotations_cache__",
    "__dataclass_fields__", "__dataclass_params__", "__doc__", "__firstlineno__", "__module__",
    "__orig_bases__", "__slotnames__", "_abc_impl",
}  # fmt: skip
_PLAIN = (NoneType, bool, int, float, complex, str, bytes, range, EllipsisType, NotImplementedType)
# The flags of a code object that change what a call does, and not only where it was written.
_CALL_FLAGS = (
    inspect.CO_VARARGS
    | inspect.CO_VARKEYWORDS
    | inspect.CO_GENERATOR
    | inspect.CO_COROUTINE
    | inspect.CO_ASYNC_GENERATOR
)


class Digest(NamedTuple):
    """`doubt` names the first thing met that could change with no change in `value`."""

    value: str
    doubt: str | None


def digest_of(plugins: Iterable[Any], values: Any = None) -> Digest:
    """For `plugins`, whose packages are followed even if installed, and their option `values`."""
    plugins = list(plugins)
    walk = _Walk(own_packages(plugins))
    try:
        walk.add([sys.version_info[:2], plugins, values])
    except RecursionError:
        walk.doubt("a value that is nested too deeply")
    except Exception as error:  # a user's object may raise anything when it is looked at
        walk.doubt(f"an object that cannot be examined ({type(error).__name__})")
    return Digest(walk.hash.hexdigest(), walk.first_doubt)


def own_packages(plugins: Iterable[Any]) -> set[str]:
    """The top-level packages that define these classes, instances, partials and functions."""
    inner = (each.func if isinstance(each, partial) else each for each in plugins)
    names = {_package(str(getattr(each, "__module__", "builtins"))) for each in inner}
    return names - _ONLY_COMPUTE - set(sys.stdlib_module_names)


def _package(module: str) -> str:
    return module.partition(".")[0].strip("_")


class _Walk:
    def __init__(self, own: set[str]) -> None:
        self.hash = hashlib.sha256()
        self.first_doubt: str | None = None
        self._own = own
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each value keeps its id its own

    def doubt(self, what: str) -> None:
        self.first_doubt = self.first_doubt or what
        self._note("doubt", what)

    def _note(self, *words: object) -> None:
        self.hash.update(ascii(words).encode())

    def add(self, value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN:
            self._note(hex(value) if kind is int else repr(value))
        elif kind is tuple:
            self._add_all("tuple", value)
        elif id(value) in self._seen:
            self._note("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._add_new(value, kind)

    def _add_all(self, name: str, values: Iterable[Any]) -> None:
        self._note(name)
        for each in values:
            self.add(each)
        self._note("end")

    def _add_new(self, value: Any, kind: type) -> None:
        if kind is list:
            self._add_all("list", value)
        elif kind in (dict, MappingProxyType):
            self._add_all("dict", list(value.items()))
        elif kind in (set, frozenset):
            self._add_all("set", sorted(value, key=repr))
        elif kind is np.ndarray and not value.dtype.hasobject:
            self._note(value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest())
        elif isinstance(value, ModuleType):
            self._add_module(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, CodeType):
            self._note(value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames)
            self._note(value.co_argcount, value.co_kwonlyargcount, value.co_flags & _CALL_FLAGS)
            self.add(value.co_consts)
        elif isinstance(value, staticmethod | classmethod):
            self._add_all(kind.__name__, [value.__func__])
        elif isinstance(value, property):
            self._add_all("property", [value.fget, value.fset])
        elif isinstance(value, cached_property):
            self._add_all("cached", [value.func])
        elif isinstance(value, GetSetDescriptorType | MemberDescriptorType):
            self._note("slot")
        elif isinstance(value, np.ufunc) and value.__name__.isidentifier():
            self._add_library_name("numpy", value.__name__)
        elif isinstance(value, BuiltinFunctionType) and value.__module__:
            if not isinstance(value.__self__, ModuleType):
                self.add(value.__self__)
            self._add_library_name(value.__module__, value.__qualname__)
        elif kind.__name__ == "cython_function_or_method":
            self._add_library_name(str(value.__module__), value.__qualname__)
        elif _package(str(kind.__module__)) == "numba" and hasattr(value, "py_func"):
            self._add_all("compiled", [value.py_func, value.targetoptions])
        else:
            self._add_object(value, kind)

    def _is_own(self, module: str) -> bool:
        return _package(module) in self._own or not is_library(sys.modules.get(module))

    def _add_library_name(self, module: str, name: str) -> None:
        package, full_name = _package(module), f"{module}.{name}"
        self._note(full_name, getattr(sys.modules.get(package), "__version__", None))
        if package not in _ONLY_COMPUTE or _READS_FILES.search(full_name):
            self.doubt(full_name.lstrip("_"))

    def _add_module(self, module: ModuleType) -> None:
        if self._is_own(module.__name__):
            public = {key: each for key, each in vars(module).items() if not key.startswith("__")}
            self._add_all("module", public.items())
        else:  # there is no telling which of its names are used
            self.doubt(f"the module {module.__name__}")

    def _add_class(self, kind: type) -> None:
        if not self._is_own(home := str(kind.__module__)):
            self._add_library_name(home, kind.__qualname__)
            return
        members = [each for each in vars(kind).items() if each[0] not in _NOT_BEHAVIOUR]
        members.sort(key=lambda member: member[0])
        self._add_all("class", [kind.__name__, type(kind), kind.__bases__, *members])

    def _add_function(self, function: FunctionType) -> None:
        code, home = function.__code__, str(function.__globals__.get("__name__"))
        self._add_all("closure", _cell_contents(function))
        if not self._is_own(home):
            self._add_library_name(home, code.co_qualname)
            return
        self._add_all("function", [code, function.__defaults__, function.__kwdefaults__])
        self._add_all("attributes", vars(function).items())
        for names in self._dotted_names(code):
            value = function.__globals__.get(names[0], getattr(builtins, names[0], None))
            for name in names[1:]:
                if isinstance(value, ModuleType):
                    value = getattr(value, name, None)
            self.add(value)

    def _dotted_names(self, code: CodeType) -> Iterator[list[str]]:
        """Each global that the code loads, with the attributes then taken of it."""
        names: list[str] = []
        for step in dis.get_instructions(code):
            if names and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                names.append(step.argval)
            elif step.opname != "EXTENDED_ARG":
                if names:
                    yield names
                names = [step.argval] if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") else []
            if step.opname == "IMPORT_NAME":
                self.doubt(f"an import inside {code.co_name}()")
        for name in sorted(_REFLECTION.intersection(code.co_names)):
            self.doubt(name)
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                yield from self._dotted_names(inner)

    def _add_object(self, value: Any, kind: type) -> None:
        """By what pickle would keep of it."""
        doubted_before, self.first_doubt = self.first_doubt, None
        self.add(kind)
        foreign = self.first_doubt is not None and not self._is_own(str(kind.__module__))
        self.first_doubt = doubted_before or self.first_doubt
        if foreign:
            return
        if is_dataclass(value) and _package(str(kind.__module__)) == "gradroute":
            # Not what it has derived from them, which grows as it is used.
            self._add_all("fields", (getattr(value, each.name) for each in fields(value)))
            return
        try:
            reducer: Any = copyreg.dispatch_table.get(kind)
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            self.doubt(f"a {kind.__name__} object")
            return
        if not isinstance(reduced, str):
            parts = (list(part) if isinstance(part, Iterator) else part for part in reduced)
            self._add_all("object", parts)
        elif not self._is_own(home := str(getattr(value, "__module__", None))):
            self._add_library_name(home, reduced)
        elif hasattr(value, "__wrapped__"):
            self.add(value.__wrapped__)
        else:
            self.doubt(reduced)


def _cell_contents(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not yet assigned
            yield None
