"""Choosing the single, network-wide step size of a first-order policy."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from gradroute._util.arrays import Floats
from gradroute.policies.descent.base import Descent, Iterate
from gradroute.policies.descent.length_model import predicted_change, second_derivatives
from gradroute.policies.descent.stochastic import Subproblem

Proposer = Callable[[float], tuple[Floats, Floats]]
"""From a step size to new tables, and the flow that they put on each link."""

_TOO_LONG, _TOO_SHORT = 0.1, 0.7
_FACTOR = 4.0
_MAX_TRIES = 20


class _Trial(NamedTuple):
    step: float
    tables: Floats
    linear_gain: float  # the fall in delay if the lengths stayed constant
    net_gain: float  # the fall in delay as the lengths are predicted to change

    @property
    def too_long(self) -> bool:
        return self.net_gain < _TOO_LONG * self.linear_gain


class SteppedDescent(Descent):
    """A descent policy with one step size, which `step` fixes or a line search chooses.

    The previous step size is kept while it passes Goldstein's test. A step is too long if the
    predicted fall in delay is a small fraction of the first-order fall, and too short if it is
    nearly all of it. Accepted steps thus land on both sides of the exact minimum, which breaks the
    zigzag of steepest descent.
    """

    def __init__(self, step: float | None = None, gain: float | None = None) -> None:
        super().__init__(gain, fixed_step=step is not None)
        self._step = step
        self._last_step: float | None = None
        self._last_stochastic_step: float | None = None

    @abstractmethod
    def proposer(self, iterate: Iterate) -> Proposer:
        """Return a function that tries a full step of a given size from `iterate`.

        That function returns the new routing tables and their link flows.
        """

    @abstractmethod
    def stochastic_proposer(self, subproblem: Subproblem) -> Callable[[float], Floats]:
        """A function from a step size to the routing tables after a stochastic step."""

    def stochastic_step(self, subproblem: Subproblem) -> Floats:
        propose = self.stochastic_proposer(subproblem)
        if self._step is not None:
            return propose(self._step)

        def attempt(step: float) -> _Trial:
            tables = propose(step)
            return _Trial(step, tables, *subproblem.predicted_gain(tables))

        first = self._last_stochastic_step or 1 / second_derivatives(subproblem.model).max()
        trial = _search_step(attempt, first)
        if trial.net_gain <= 0:
            self._last_stochastic_step = None
            return subproblem.routing
        # At a parabola's minimum the net gain is half the linear one. With noise, stop there.
        self._last_stochastic_step = trial.step / max(
            2 * (1 - trial.net_gain / trial.linear_gain), 1.0
        )
        step = self._last_stochastic_step
        return trial.tables if step == trial.step else propose(step)

    def full_step(self, iterate: Iterate) -> Floats:
        propose = self.proposer(iterate)
        if self._step is not None:
            return propose(self._step)[0]

        def attempt(step: float) -> _Trial:
            tables, flow = propose(step)
            change = flow - iterate.flows.total
            linear_gain = -float(change[change != 0] @ iterate.model.length[change != 0])
            return _Trial(step, tables, linear_gain, -predicted_change(iterate.model, change))

        trial = _search_step(attempt, self._last_step or 1 / iterate.second_derivative.max())
        self._last_step = trial.step if trial.net_gain > 0 else None
        return trial.tables if trial.net_gain > 0 else iterate.routing


def _search_step(attempt: Callable[[float], _Trial], first: float) -> _Trial:
    trial = attempt(first)
    for _ in range(_MAX_TRIES):
        if trial.too_long:
            trial = attempt(trial.step / _FACTOR)
        elif trial.net_gain > _TOO_SHORT * trial.linear_gain:
            longer = attempt(trial.step * _FACTOR)
            if longer.too_long or longer.linear_gain <= 1.01 * trial.linear_gain:
                break
            trial = longer
        else:
            break
    return trial
