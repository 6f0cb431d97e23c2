"""How the most telling routing fractions moved during a run, in bounded memory."""

import math

import numpy as np

from gradroute.model.arrays import Floats
from gradroute.model.network import Network
from gradroute.model.routing import Flows
from gradroute.results.types import Columns

_MOST_FRAMES = 100
_MOST_ENTRIES = 30_000  # of one frame: on a large network only the busiest destinations are kept
_MOST_CHOICES = 12


class FractionHistory:
    """A choice is one node's split of its traffic for one destination."""

    def __init__(self, network: Network, routing: Floats, rates: Floats, updates: int) -> None:
        self._network, self._stride = network, math.ceil(updates / _MOST_FRAMES)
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
