"""Sizing the one step that a first-order policy takes for the whole network."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from gradroute._util.arrays import Floats
from gradroute.policies.descent.base import Descent, Position
from gradroute.policies.descent.response import growth_of, predicted_change
from gradroute.policies.descent.stochastic import Outlook

Proposer = Callable[[float], tuple[Floats, Floats]]
"""From a step size to new tables, and the flow that they put on each link."""

_TOO_LONG, _TOO_SHORT = 0.1, 0.7
_FACTOR = 4.0
_MOST_TRIES = 20


class _Trial(NamedTuple):
    step: float
    tables: Floats
    promised: float  # the fall in delay if lengths stayed as they are
    kept: float  # and as they are predicted to respond

    @property
    def too_long(self) -> bool:
        return self.kept < _TOO_LONG * self.promised


class SteppedDescent(Descent):
    """Keeps its last step size for as long as that is a fair one, unless `step` fixes it.

    A step is too long if it keeps little of the fall in delay that the gradient promises, and too
    short if it keeps nearly all. Steps so land on both sides of the best one, which breaks the
    zigzag of steepest descent.
    """

    def __init__(self, step: float | None = None, gain: float | None = None) -> None:
        super().__init__(gain, fixed_step=step is not None)
        self._step = step
        self._last_step: float | None = None
        self._last_short_step: float | None = None

    @abstractmethod
    def proposer(self, position: Position) -> Proposer:
        """The whole steps from `position`."""

    @abstractmethod
    def short_proposer(self, outlook: Outlook) -> Callable[[float], Floats]:
        """From a step size to the tables after a short step."""

    def short_move(self, outlook: Outlook) -> Floats:
        propose = self.short_proposer(outlook)
        if self._step is not None:
            return propose(self._step)

        def attempt(step: float) -> _Trial:
            tables = propose(step)
            return _Trial(step, tables, *outlook.judge(tables))

        first = self._last_short_step or 1 / growth_of(outlook.response).max()
        trial = _fair_step(attempt, first)
        if trial.kept <= 0:
            self._last_short_step = None
            return outlook.routing
        # A parabola keeps half of what it promises at its minimum. Noise calls for no overshoot.
        self._last_short_step = trial.step / max(2 * (1 - trial.kept / trial.promised), 1.0)
        return (
            trial.tables if self._last_short_step == trial.step else propose(self._last_short_step)
        )

    def move(self, position: Position) -> Floats:
        propose = self.proposer(position)
        if self._step is not None:
            return propose(self._step)[0]

        def attempt(step: float) -> _Trial:
            tables, flow = propose(step)
            change = flow - position.flows.total
            promised = -float(change[change != 0] @ position.response.length[change != 0])
            return _Trial(step, tables, promised, -predicted_change(position.response, change))

        trial = _fair_step(attempt, self._last_step or 1 / position.growth.max())
        self._last_step = trial.step if trial.kept > 0 else None
        return trial.tables if trial.kept > 0 else position.routing


def _fair_step(attempt: Callable[[float], _Trial], first: float) -> _Trial:
    trial = attempt(first)
    for _ in range(_MOST_TRIES):
        if trial.too_long:
            trial = attempt(trial.step / _FACTOR)
        elif trial.kept > _TOO_SHORT * trial.promised:
            longer = attempt(trial.step * _FACTOR)
            if longer.too_long or longer.promised <= 1.01 * trial.promised:
                break
            trial = longer
        else:
            break
    return trial
