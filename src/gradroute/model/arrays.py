"""Array type names, and the decorator that compiles and caches a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]  # unsigned, so compiled code skips its negative-index check
Index = int | np.uint32
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, **options: Any) -> Function:
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return numba.njit(error_model="numpy", **options)(function)


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so it needs no reference counting."""
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small helper of a hot loop into its callers."""
    return _compiled(function, _nrt=False, forceinline=True)
