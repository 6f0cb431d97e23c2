"""Compiled kernels on disk, in the folder that Numba would use.

Numba's own cache overlooks a change to a callee in another file, and its index can mislead two
processes that compile at once. Here each file is named for everything that its code depends on.
"""

import hashlib
import logging
import os
import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_PACKAGE = __name__.partition(".")[0]
_NUMBERS = (int, float, np.number, tuple)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """It does no work until its kernel is called, and a kernel that cannot be stored still runs."""

    _warned: ClassVar[bool] = False

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        _file_digest(function.__code__.co_filename)  # now, before it can be edited

    @cached_property
    def _numbas(self) -> Any:
        """Finds the folder, and packs machine code. None if no folder is writable."""
        with suppress(RuntimeError):
            return caching.CompileResultCacheImpl(self._function)
        return None

    @cached_property
    def _stem(self) -> str:
        return re.sub(r"-\d+\.", ".", self._numbas.filename_base)  # less its line, which may move

    @cached_property
    def _edition(self) -> str:
        return _digest(numba.__version__, self._options, sorted(set(_ingredients(self._function))))

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = _digest(signature, list(_field_names(signature)), codegen.magic_tuple())
        name = f"{self._stem}.{self._edition}.{variant}.nbc"
        return Path(self._numbas.locator.get_cache_path(), name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._numbas is None:
            return None
        try:
            packed = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        # Numba would first import its whole compiler and SciPy's linear algebra, which takes a
        # sixth of a short run. Finished code needs only the memory manager.
        rtsys.initialize(context)
        return self._numbas.rebuild(context, packed)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._numbas is None or not self._numbas.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        partial = path.with_suffix(f".{os.getpid()}.nbc")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            for other in path.parent.glob(f"{self._stem}.*"):
                if self._edition not in other.name:
                    other.unlink(missing_ok=True)
            partial.write_bytes(
                serialize.dumps(_without_bitcode(self._numbas.reduce(compiled), compiled))
            )
            partial.replace(path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            self._warn(path.parent, error)

    @classmethod
    def _warn(cls, folder: Path, error: OSError) -> None:
        if not cls._warned:
            cls._warned = True
            logging.getLogger(_PACKAGE).warning(
                "warning: %s: %s, so compiled kernels cannot be kept there, and will be "
                "compiled again next time. NUMBA_CACHE_DIR names another folder.",
                folder,
                error.strerror or error,
            )


def _without_bitcode(packed: tuple[Any, ...], compiled: Any) -> tuple[Any, ...]:
    """Bitcode takes a third of the time to load, and is for linking, which uses a kernel's twin.

    Numba also reads from it which functions there are, so a stub names the one that Python calls.
    """
    match packed:
        case ((name, "object", (machine_code, bytes())), *rest):
            stub = f'define void @"{compiled.fndesc.llvm_cpython_wrapper_name}"() {{ ret void }}'
            return (name, "object", (machine_code, parse_assembly(stub).as_bitcode())), *rest
    return packed


def _ingredients(function: Callable[..., Any]) -> Iterator[str]:
    """Its file, the numbers that it names, and the same for the kernels that it calls."""
    yield _file_digest(function.__code__.co_filename)
    names = function.__code__.co_names
    values: list[Any] = [function.__globals__.get(name) for name in names]
    for module in [each for each in values if isinstance(each, ModuleType)]:
        if module.__name__.startswith(_PACKAGE):
            values += [vars(module).get(name) for name in names]
    for place, value in enumerate(values):
        if isinstance(value, _NUMBERS):
            yield f"{names[place % len(names)]} = {value!r}"
        elif hasattr(value, "py_func"):
            yield from _ingredients(value.py_func)
        elif hasattr(value, "__wrapped__") and value.__module__.startswith(_PACKAGE):
            yield _file_digest(value.__wrapped__.__code__.co_filename)  # an intrinsic


def _field_names(types: Iterable[Any]) -> Iterator[str]:
    """Of named tuples, whose types do not show them."""
    for each in types:
        if isinstance(each, numba.types.BaseNamedTuple):
            yield from (*each.fields, *_field_names(each.types))


@cache
def _file_digest(path: str) -> str:
    with suppress(OSError):
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return os.urandom(16).hex()  # with no source to go by, nothing stored can be trusted


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
