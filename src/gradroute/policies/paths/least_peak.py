"""Split ratios of least maximum link utilisation (MLU), by column generation.

The linear program has a variable for each pair and candidate path, but few are positive at the
optimum. So it starts with one path per pair, and adds those that the links' dual prices show to be
cheaper. The total that they would save bounds the distance from the optimum.
"""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gradroute._util import progress
from gradroute._util.arrays import Floats, Integers, greatest
from gradroute._util.errors import InputError

_PEAK_TOLERANCE, _LENGTH_TOLERANCE = 1e-6, 1e-4
_TIE_BREAK = 1e-7  # of the dual prices, which are zero on most links
_COLUMNS_PER_LINK = 2  # added in one round; more make each program slower, and save few rounds


class Candidates(NamedTuple):
    """The paths that the pairs may use. A path is identified by its pair and a path number.

    Attributes:
        first: The number of a shortest path for each pair.
        cheapest: A function from link prices to the number of each pair's cheapest path.
        usage: A function from arrays of pairs and path numbers to a sparse array, which holds the
            fraction of each path's traffic that each link carries.
    """

    first: Integers
    cheapest: Callable[[Floats], Integers]
    usage: Callable[[Integers, Integers], Any]


def least_peak_splits(
    candidates: Candidates, demand: Floats, capacity: Floats, other_flow: Floats, length: Floats
) -> Floats:
    """The splits of least MLU, and among those the ones of least total `length`.

    Args:
        demand: Each pair's demand, in the unit of `capacity`.
        other_flow: Other traffic on each link, which cannot be moved.

    Returns:
        Three rows, with a column for each path in use: its pair, its number and its ratio.
    """
    master = _Master(candidates, demand, capacity, other_flow)
    peak = master.optimise("minimising the maximum link utilisation", np.zeros(len(capacity)), None)
    cost = length * capacity
    # The solver's tolerances are absolute, so a typical pair's cost is brought near one.
    cost *= len(demand) / (cost @ master.first_load)
    master.optimise("shortening the paths", cost, peak * (1 + _PEAK_TOLERANCE))
    return master.splits()


class _Master:
    """The master linear program of the column generation, over the paths added so far.

    Each variable is the fraction of a pair's traffic that moves from its first path to another.
    """

    def __init__(
        self, candidates: Candidates, demand: Floats, capacity: Floats, other_flow: Floats
    ) -> None:
        self._candidates, self._demand, self._all = candidates, demand, np.arange(len(demand))
        self._first_usage = candidates.usage(self._all, candidates.first)
        flow = other_flow + demand @ self._first_usage
        self._per_flow = 1 / capacity / (flow / capacity).max()  # so that the first MLU is 1
        self.first_load = flow * self._per_flow
        self._pair, self._number = np.zeros((2, 0), np.int64)
        self._change, self._moved = sparse.csr_array((0, len(capacity))), np.zeros(0)

    def optimise(self, stage: str, cost: Floats, peak: float | None) -> float:
        """Solve the program, adding paths until none helps, and return the MLU reached.

        With no `peak` it minimises the MLU. Otherwise it minimises Σ `cost` × load over the links,
        with the MLU at most `peak`. Loads are scaled so that the first paths give an MLU of 1.
        """
        for rounds in count():
            progress.report(stage, rounds)
            dual = self._solve(cost, peak)
            load = self.first_load + self._moved @ self._change
            if peak is not None:
                enough = _LENGTH_TOLERANCE * (cost @ load)
                improved = self._add_columns(cost + dual, 0.0, enough)
            else:
                crowding = 0.01 + (load / load.max()) ** 8
                crowding /= crowding.sum()
                enough = _PEAK_TOLERANCE * load.max()
                improved = self._add_columns(dual, _TIE_BREAK * crowding, enough)
                if improved:  # relieving the links that will bind next saves many rounds
                    self._add_columns(crowding, 0.0, enough)
            if not improved:
                break
        return float(load.max())

    def _solve(self, cost: Floats, peak: float | None) -> Floats:
        """Solve over the columns so far, and return the links' dual prices."""
        columns, links = self._change.shape
        pairs, row = np.unique(self._pair, return_inverse=True)
        entries = np.ones(columns), (row, np.arange(columns))
        at_most_all = sparse.csr_array(entries, shape=(len(pairs), columns + 1))
        within_peak = sparse.hstack([self._change.T, sparse.csr_array(-np.ones((links, 1)))])
        found = linprog(
            np.append(self._change @ cost, float(peak is None)),
            A_ub=sparse.vstack([within_peak, at_most_all]),
            b_ub=np.append(-self.first_load, np.ones(len(pairs))),
            bounds=np.column_stack(
                [np.zeros(columns + 1), np.append(np.ones(columns), peak or np.inf)]
            ),
            method="highs-ds",
        )
        if not found.success:
            raise InputError(f"the min-max linear program could not be solved: {found.message}")
        self._moved = found.x[:-1].clip(0)
        return (-found.ineqlin.marginals[:links]).clip(0)

    def _add_columns(self, price: Floats, tie_break: Floats | float, enough: float) -> bool:
        """Add the paths that save most at the link prices `price`. Returns whether it added any.

        It adds none if the total saving over all pairs is at most `enough`.
        """
        number = self._candidates.cheapest((price + tie_break) * self._per_flow)
        change = self._candidates.usage(self._all, number) - self._first_usage
        change = sparse.diags_array(self._demand) @ change @ sparse.diags_array(self._per_flow)
        present = np.zeros(len(number))
        np.minimum.at(present, self._pair, self._change @ price)
        saving = np.maximum(present - change @ price, 0.0)
        if saving.sum() <= enough:
            return False
        added = greatest(saving, _COLUMNS_PER_LINK * len(price))
        added = added[saving[added] > enough / len(saving)]
        self._pair = np.append(self._pair, added)
        self._number = np.append(self._number, number[added])
        self._change = sparse.vstack([self._change, change.tocsr()[added]], format="csr")
        return True

    def splits(self) -> Floats:
        kept = 1 - np.bincount(self._pair, self._moved, len(self._all))
        first = [self._all, self._candidates.first, kept]
        splits = np.hstack([first, [self._pair, self._number, self._moved]])
        return splits[:, splits[2] > 1e-9]
