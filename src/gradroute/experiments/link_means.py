"""Each link's figures, as means over the updates in which it had a value."""

import numpy as np

from gradroute.control.conditions import Conditions
from gradroute.control.loop import Update
from gradroute.model.arrays import Floats
from gradroute.results.types import Columns

_MOST_HELD = 2**13  # values of one column


class LinkMeans:
    """Updates under the same conditions are held and added together, which short periods need."""

    def __init__(self) -> None:
        self._totals: Columns = {}
        self._counts: Columns = {}
        self._held: list[Floats] = []
        self._conditions: Conditions | None = None
        self._routing: Floats | None = None

    def add(self, update: Update, conditions: Conditions) -> None:
        measured, changed = update.measured, conditions is not self._conditions
        if changed or len(self._held) * len(measured.flow) > _MOST_HELD:
            self._add_held()
        if changed or update.routing is None or update.routing is not self._routing:
            flow = measured.flow if update.model_flow is None else update.model_flow
            fits = flow < conditions.cost.limit
            self._gradient = np.where(fits, conditions.marginal_delay(flow), np.nan)
        self._conditions, self._routing = conditions, update.routing
        self._estimators = list(update.estimates)
        estimates = (part for estimate in update.estimates.values() for part in estimate)
        self._held.append(np.array([measured.utilization, self._gradient, *estimates]))

    def forget_tables(self) -> None:
        self._routing = None

    def columns(self) -> Columns:
        self._add_held()
        return {
            name: (np.sqrt(total) if name.startswith("standard_error") else total)
            / np.where(self._counts[name] > 0, self._counts[name], np.nan)
            for name, total in self._totals.items()
        }

    def _add_held(self) -> None:
        """Standard errors are squared, so that they can be summed."""
        if self._conditions is None or not self._held:
            return
        utilization, gradient, *estimates = np.stack(self._held, axis=1)
        state, self._held = self._conditions.state, []
        best = np.broadcast_to(self._conditions.best_utilization, utilization.shape)
        down = np.where(state.up, 0.0, np.nan)
        columns = {
            "flow": utilization * state.network.capacity,
            "optimal_flow": best * state.network.capacity,
            "utilization": utilization,
            "optimal_utilization": best,
            "model_gradient": gradient + down,
        }
        for name, value, error in zip(
            self._estimators, estimates[::2], estimates[1::2], strict=True
        ):
            columns[f"estimate:{name}"] = value + down
            columns[f"standard_error:{name}"] = error**2 + down
        for name, values in columns.items():
            self._totals[name] = self._totals.get(name, 0.0) + np.nansum(values, axis=0)
            self._counts[name] = self._counts.get(name, 0.0) + (~np.isnan(values)).sum(axis=0)
