"""Reducing a run's updates to its result, in memory that does not grow with the packets."""

import math
from dataclasses import replace

import numpy as np

from gradroute.control.conditions import Conditions
from gradroute.control.loop import TOTALS, Update
from gradroute.experiments.link_means import LinkMeans
from gradroute.experiments.pairs import PairRecorder
from gradroute.model.arrays import Floats
from gradroute.model.traffic import Traffic
from gradroute.results.types import Columns, Row

_MOST_FRAMES = 200
SERIES = (
    "update", "time", "optimal_delay", "model_delay", "measured_delay", "gap",
    "max_utilization", "saturated_links", "churn", *TOTALS,
)  # fmt: skip


def last_quarter(updates: int) -> int:
    return math.ceil(updates / 4)


class Recorder:
    def __init__(self, updates: int, traffic: Traffic) -> None:
        self.pairs = PairRecorder(traffic)
        self.tail_start = updates - last_quarter(updates)
        self._stride = math.ceil(updates / _MOST_FRAMES)
        self._rows: list[tuple[float, ...]] = []
        self._frames: list[tuple[int, Floats, Floats]] = []
        self._links = LinkMeans()
        self._latest: tuple[Update, Conditions] | None = None

    @property
    def updates(self) -> int:
        return len(self._rows)

    def make_way(self, update: Update) -> None:
        """Let go of tables older than the `update`'s, before its policy makes yet another set."""
        if self._latest and self._latest[0].routing is not update.routing:
            self._latest = replace(self._latest[0], routing=None), self._latest[1]
            self._links.forget_tables()

    def add(self, update: Update, conditions: Conditions, totals: tuple[int, ...]) -> None:
        measured = update.measured
        flow = measured.flow if update.model_flow is None else update.model_flow
        load = flow / conditions.state.packet_capacity
        self._rows.append(
            (
                update.number, update.time, update.optimal_delay, update.model_delay,
                update.measured_delay, update.gap, load[load.argmax()],
                int(np.count_nonzero(measured.saturated)), update.churn, *totals,
            )
        )  # fmt: skip
        self._latest = update, conditions
        if (update.number - 1) % self._stride == 0:
            self._frames.append(_frame(update, conditions))
        if update.number > self.tail_start:
            self._links.add(update, conditions)
            self.pairs.add(update, conditions)

    def series(self) -> Columns:
        table = np.array(self._rows, dtype=float).reshape(-1, len(SERIES))
        return dict(zip(SERIES, table.T, strict=True))

    def links(self) -> Columns:
        """Means over the last quarter. Until that begins, the latest update stands in for it."""
        means = self._links
        if self._latest and self.updates <= self.tail_start:
            means = LinkMeans()
            means.add(*self._latest)
        return means.columns()

    def history(self) -> Columns:
        frames = self._frames
        if self._latest and frames[-1][0] < self.updates:
            frames = [*frames, _frame(*self._latest)]
        names = ("update", "utilization", "optimal_utilization")
        return {
            name: np.array([frame[index] for frame in frames], dtype=float)
            for index, name in enumerate(names)
        }


def _frame(update: Update, conditions: Conditions) -> tuple[int, Floats, Floats]:
    down = np.where(conditions.state.up, 0.0, np.nan)
    return update.number, update.measured.utilization + down, conditions.best_utilization + down


def summarise(series: Columns, bounded_buffers: bool) -> Row:
    """The figures of a run's last quarter, and whether and when it settled."""
    count = len(series["update"])
    tail = slice(count - last_quarter(count), None)

    def mean(name: str) -> float:
        return float(series[name][tail].mean()) if count else np.nan

    def during_tail(name: str) -> Floats:
        return np.diff(series[name], prepend=0)[tail]

    delivered, generated = during_tail("delivered"), during_tail("generated").sum()
    delay_sum = np.nansum(delivered * series["measured_delay"][tail])
    dropped, growth = during_tail("dropped").sum(), during_tail("in_flight").sum()
    # With no model to go by, a backlog that keeps growing with the traffic is the sign.
    growing = count >= 8 and growth > max(0.005 * generated, 0.1 * mean("in_flight"), 100)
    overloaded = growing if np.isnan(mean("model_delay")) else np.isinf(mean("model_delay"))
    return {
        "optimal_delay": mean("optimal_delay"),
        "model_delay": mean("model_delay"),
        "measured_delay": delay_sum / delivered.sum() if delivered.sum() else np.nan,
        "gap": mean("model_delay") / mean("optimal_delay") - 1,
        "loss": dropped / (dropped + delivered.sum()) if dropped + delivered.sum() else np.nan,
        "max_utilization": mean("max_utilization"),
        "churn": mean("churn"),
        "settled_1pct": _settled(series["gap"], 0.01),
        "settled_5pct": _settled(series["gap"], 0.05),
        "stable": bounded_buffers or not overloaded,
    }


def _settled(gap: Floats, within: float) -> int | None:
    """How many updates were made before the gap came within a bound for good."""
    outside = np.flatnonzero(~(gap <= within))
    updates = int(outside[-1]) + 1 if len(outside) else 0
    return updates if updates < len(gap) else None
