"""Remembering a slow computation's last few answers, by the values that it was given."""

import hashlib
import pickle
from collections.abc import Callable, Iterable

import numpy as np

from gradroute.model.arrays import Floats

_KEPT = 3  # few, since an answer may be a whole set of routing tables


class Memo:
    """Spares a policy that is started again and again on one network from planning each time."""

    def __init__(self) -> None:
        self._answers: dict[bytes, Floats] = {}

    def get(self, inputs: Iterable[object], compute: Callable[[], Floats]) -> Floats:
        """A copy of what `compute` gives. `inputs` are all the arrays and numbers that it reads."""
        digest = hashlib.sha256()
        for each in inputs:
            plain = (each.shape, each.tobytes()) if isinstance(each, np.ndarray) else each
            digest.update(pickle.dumps(plain))
        key = digest.digest()
        answer = self._answers.pop(key, None)
        self._answers[key] = answer = compute() if answer is None else answer
        if len(self._answers) > _KEPT:
            del self._answers[next(iter(self._answers))]
        return answer.copy()
