"""Isolating a plug-in: it is given copies, so that nothing it modifies can affect the run."""

import copy
import pickle
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError
from gradroute.model.costs import LinkCost
from gradroute.model.network import Link
from gradroute.model.state import NetworkState
from gradroute.plugins.loading import attributed_to

Value = TypeVar("Value")

_IMMUTABLE = (str, int, float, type(None))


def fresh_copy(value: Value) -> Value:
    """A deep copy of a user's object."""
    try:
        return copy.deepcopy(value)
    except Exception as error:
        try:  # a torch module that has just been trained can be pickled, but not deep-copied
            return pickle.loads(pickle.dumps(value))
        except Exception:
            raise InputError(
                f"each run needs its own copy, and it cannot be copied ({error}); "
                "pass a function that makes one"
            ) from error


class Copier:
    """Copies the arguments that are passed to one plug-in.

    The plug-in gets the same copy of a `NetworkState` until the network changes or the plug-in
    modifies that copy. It can therefore detect a change by object identity.
    """

    def __init__(self) -> None:
        self._state: NetworkState | None = None
        self._state_copy: Any = None
        self._watched: list[Any] = []
        self._content = b""

    def __call__(self, value: Value) -> Value:
        return self._copy(value, None)

    def _copy(self, value: Any, arrays: list[Any] | None) -> Any:
        """Return a deep copy of `value`.

        While a `NetworkState` is being copied, each new array is appended to `arrays`, so that the
        plug-in's edits to it can be detected later.
        """
        if isinstance(value, np.ndarray):
            value = value.copy()
            if arrays is not None:
                arrays.append(value)
            return value
        if isinstance(value, Link):
            return value._replace()
        if isinstance(value, _IMMUTABLE):
            return value
        if isinstance(value, NetworkState) and arrays is None:
            return self._copy_of_state(value)
        if isinstance(value, tuple):
            items = [self._copy(each, arrays) for each in value]
            return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
        if isinstance(value, dict):
            return {key: self._copy(each, arrays) for key, each in value.items()}
        if hasattr(type(value), "__dataclass_fields__"):
            if arrays is not None:  # an array that the copy derived later would go unwatched
                for name, member in vars(type(value)).items():
                    if isinstance(member, cached_property):
                        getattr(value, name)
            duplicate: Any = object.__new__(type(value))
            vars(duplicate).update(self._copy(vars(value), arrays))
            return duplicate
        return value if callable(value) else copy.deepcopy(value)

    def _copy_of_state(self, state: NetworkState) -> NetworkState:
        if state is not self._state or self._copy_content() != self._content:
            self._watched = []
            self._state, self._state_copy = state, self._copy(state, self._watched)
            self._content = self._copy_content()
        return self._state_copy

    def _copy_content(self) -> bytes:
        return b"".join(self._watched)


class GuardedCost(LinkCost):
    """Wraps a user's cost: it passes copies, checks each result's shape and labels errors."""

    def __init__(self, cost: LinkCost, label: str) -> None:
        self._cost, self._label = cost, label
        with attributed_to(label):
            self.capacity = np.array(cost.capacity, dtype=float)
            self.limit = np.array(np.broadcast_to(cost.limit, self.capacity.shape), dtype=float)

    def value(self, flow: Floats) -> Floats:
        return self._ask("value", flow)

    def slope(self, flow: Floats) -> Floats:
        return self._ask("slope", flow)

    def curvature(self, flow: Floats) -> Floats:
        if type(self._cost).curvature is LinkCost.curvature:
            return super().curvature(flow)  # its two slopes each need a copy
        return self._ask("curvature", flow)

    def _ask(self, method: str, flow: Floats) -> Floats:
        with attributed_to(f"{self._label}, {method}()"):
            answer = np.array(getattr(self._cost, method)(flow.copy()), dtype=float)
            if answer.shape not in (flow.shape, ()):
                raise InputError(f"expected shape {flow.shape}, not {answer.shape}")
        return answer if answer.shape else np.full(flow.shape, answer)
