"""Array type names, and the decorator that compiles a kernel."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from gradroute.model.errors import InputError
from gradroute.model.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]  # unsigned, so compiled code skips its negative-index check
Index = int | np.uint32
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])


def sum_of_products(first: Floats, second: Floats) -> float:
    """Of two tables. BLAS would wake threads that then spin, and round by how many there are."""
    return float(np.einsum("ij,ij", first, second))


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Compiled on first use, and kept on disk.

    Other kernels call a twin that Python cannot, since the glue for Python takes as long to
    compile as a small kernel does.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options)
        self._cache = KernelCache(function, dict(options))

    @functools.cached_property
    def _twin(self) -> CPUDispatcher:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return CPUDispatcher(self.py_func, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_

    def __reduce__(self) -> str:
        return str(self.__qualname__)  # by name, as a function is


def _interpreted(function: Function) -> Function:
    """Some kernels use machine instructions that Python cannot stand in for."""

    @functools.wraps(function)
    def explained(*arguments: Any, **named: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **named)
        except NotImplementedError:
            raise InputError(
                "packets cannot be simulated while NUMBA_DISABLE_JIT is set; "
                "unset it, or use the fluid engine"
            ) from None

    return cast(Function, explained)


def _compiled(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    # Without the interpreter's lock, other threads go on while a kernel runs.
    always = {"nopython": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    return cast(Function, _Kernel(function, always | options))


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so it needs no reference counting."""
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small helper of a hot loop into its callers."""
    return _compiled(function, _nrt=False, forceinline=True)
