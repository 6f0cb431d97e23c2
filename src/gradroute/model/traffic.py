"""Offered traffic: a demand matrix, and what its packets look like."""

from dataclasses import dataclass, field

import numpy as np

from gradroute.model.arrays import Flags, Floats
from gradroute.model.distributions import Arrivals, Distribution
from gradroute.model.network import Network

DEFAULT_PACKET_BITS = 1000.0


@dataclass(frozen=True, eq=False)
class Traffic:
    """`demand[source, destination]` in bit/s; `size` in bits."""

    demand: Floats
    size: Distribution = field(
        default_factory=lambda: Distribution.exponential(DEFAULT_PACKET_BITS)
    )
    arrivals: Arrivals = field(default_factory=Arrivals)
    resize_each_hop: bool = False

    @property
    def packet_rates(self) -> Floats:
        """Packets a second as [destination, source], the way round that routing tables are."""
        return np.ascontiguousarray(self.demand.T) / self.size.mean


def uniform_demand(connected: Flags) -> Floats:
    """Equal shares, summing to one, for every connected pair."""
    demand = connected.astype(float)
    np.fill_diagonal(demand, 0.0)
    return demand / demand.sum()


def gravity_demand(network: Network, connected: Flags) -> Floats:
    """Shares in proportion to the capacity leaving the source times that entering the target."""
    leaving = np.bincount(network.tail, network.capacity, network.node_count)
    entering = np.bincount(network.head, network.capacity, network.node_count)
    demand = uniform_demand(connected) * np.outer(leaving, entering)
    return demand / demand.sum()
