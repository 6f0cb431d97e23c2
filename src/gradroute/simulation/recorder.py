"""Recording a run's updates, in memory that does not grow with the number of packets."""

import math
from dataclasses import replace

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.control.loop import TOTALS, Update
from gradroute.model.network import Network
from gradroute.model.routing import Flows
from gradroute.model.traffic import Traffic
from gradroute.results.types import Columns, Row
from gradroute.scenario.conditions import Conditions
from gradroute.simulation.pairs import PairRecorder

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


_MOST_SNAPSHOTS = 100
_MOST_ENTRIES = 30_000  # of one frame: on a large network only the busiest destinations are kept
_MOST_CHOICES = 12


class FractionHistory:
    """A choice is one node's split of its traffic for one destination."""

    def __init__(self, network: Network, routing: Floats, rates: Floats, updates: int) -> None:
        self._network, self._stride = network, math.ceil(updates / _MOST_SNAPSHOTS)
        busiest = np.argsort(-rates.sum(axis=1), kind="stable")
        self._destinations = busiest[: max(_MOST_ENTRIES // network.link_count, 1)]
        self._first_traffic = self._traffic(routing, rates)
        self._frames: dict[int, Floats] = {}
        self.add(0, routing)

    def _traffic(self, routing: Floats, rates: Floats) -> Floats:
        return Flows(self._network.graph, routing, rates).node_traffic[self._destinations]

    def add(self, update: int, routing: Floats) -> None:
        """Keep the tables as they stand after `update`."""
        if update % self._stride == 0:
            self._frames[update] = routing[self._destinations]
        self._latest = update

    def columns(self, routing: Floats, rates: Floats) -> Columns:
        """The choices that split or moved the most traffic, the most telling first."""
        frames = self._frames | {self._latest: routing[self._destinations]}
        tail, shares = self._network.tail, np.array(list(frames.values()))
        highest = shares.max(axis=0)
        traffic = np.maximum(self._first_traffic, self._traffic(routing, rates))
        # A lasting split says more than one jump from link to link.
        by_link = (shares * (1 - shares)).mean(axis=0) + 0.05 * (highest - shares.min(axis=0))
        interest = traffic * [np.bincount(tail, each, len(routing)) for each in by_link]
        ranked = np.argsort(-interest, axis=None, kind="stable")[:_MOST_CHOICES]
        rows = [
            (update, self._destinations[kept], link, share)
            for kept, node in zip(*np.unravel_index(ranked, interest.shape), strict=True)
            if interest[kept, node] > 0
            for link in np.flatnonzero((tail == node) & (highest[kept] > 0)).tolist()
            for update, share in zip(frames, shares[:, kept, link].tolist(), strict=True)
        ]
        names = ("update", "destination", "link", "share")
        return dict(zip(names, np.array(rows, dtype=float).T, strict=True)) if rows else {}
