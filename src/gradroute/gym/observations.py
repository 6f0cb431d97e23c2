"""From a period's measurement to an observation, with every number between 0 and 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gradroute._util.arrays import Floats, Integers
from gradroute._util.errors import unknown
from gradroute.model.network import Network
from gradroute.model.state import NetworkState
from gradroute.policies.base import Measurement

Features = NDArray[np.float32]

_FULL_SCALE_UTILIZATION = 2.0
# In service times: on an M/M/1 link both reach full scale at a load of 0.99.
_LOG_FULL_SCALE_DELAY, _LOG_FULL_SCALE_MARGINAL = np.log(100.0), np.log(100.0**2)


def unit_box(*shape: int) -> spaces.Box:
    return spaces.Box(0.0, 1.0, shape, np.float32)


@dataclass(frozen=True)
class Observations:
    """Builds observations of one `kind`, "array" or "graph", scaled by the network's capacity."""

    kind: str
    marginal_delay: bool

    def __post_init__(self) -> None:
        if self.kind not in ("array", "graph"):
            raise unknown("observation", str(self.kind), ["array", "graph"])

    @property
    def link_features(self) -> tuple[str, ...]:
        names = ("utilization", "delay", "up", "capacity", "idle_delay")
        return (*names, "marginal_delay") if self.marginal_delay else names

    def space(self, network: Network) -> spaces.Space[Any]:
        features = len(self.link_features)
        if self.kind == "graph":
            return spaces.Graph(unit_box(2), unit_box(features))
        return unit_box(network.link_count * features + network.node_count**2)

    def nodes(self, network: Network) -> Integers:
        """The node that measures each entry of an array observation."""
        by_link = np.repeat(network.tail, len(self.link_features))
        return np.append(by_link, np.tile(np.arange(network.node_count), network.node_count))

    def of(self, measured: Measurement) -> Any:
        state, links = measured.state, self._by_link(measured)
        network, offered = state.network, measured.offered
        # Rates are scaled by an equal division of the total capacity among the nodes or pairs.
        part = state.packet_capacity.sum() / network.node_count
        if self.kind == "graph":
            nodes = _squashed(np.stack([offered.sum(axis=0), offered.sum(axis=1)], axis=1) / part)
            ends = np.stack([network.tail, network.head], axis=1).astype(np.int32)
            return spaces.GraphInstance(nodes, links, ends)
        pairs = _squashed(offered * (network.node_count / part))
        return np.concatenate([links.ravel(), pairs.ravel()])

    def of_nothing(self, state: NetworkState) -> Any:
        """The observation of an episode that was stopped before its first measurement."""
        idle, zeros = state.service_time, np.zeros(len(state.up))
        offered = np.zeros(state.reachable.shape)
        return self.of(Measurement(state, 0.0, idle, zeros, idle, zeros, zeros, ~state.up, offered))

    def _by_link(self, measured: Measurement) -> Features:
        state = measured.state
        idle_delay = state.service_time + state.network.delay
        columns = [
            measured.utilization / _FULL_SCALE_UTILIZATION,
            np.log(measured.mean_delay / state.service_time) / _LOG_FULL_SCALE_DELAY,
            state.up,
            state.packet_capacity / state.packet_capacity.max(),
            idle_delay / idle_delay.max(),
        ]
        if self.marginal_delay:
            ratio = measured.marginal_delay / state.service_time
            columns.append(np.log(ratio) / _LOG_FULL_SCALE_MARGINAL)
        table = np.fmin(np.fmax(np.array(columns), 0.0), 1.0)
        return table.T.astype(np.float32, order="C")


def _squashed(ratio: Floats) -> Features:
    return (ratio / (1 + ratio)).astype(np.float32)
