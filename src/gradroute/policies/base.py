"""What a policy is, and what it is told."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gradroute.model import paths
from gradroute.model.arrays import Flags, Floats
from gradroute.model.flow_tables import tables_from_flows
from gradroute.model.state import NetworkState
from gradroute.policies.briefing import Briefing


class PathPrices(NamedTuple):
    """What `path-probe` measured in one period.

    Attributes:
        value: [destination, link]: the seconds of delay, propagation included, that one more packet
            for that destination adds by leaving on that link. NaN with no samples, and infinite if
            the packet could not arrive.
        standard_error: Of each value.
        samples: [destination, node]: how many packets were probed.
    """

    value: Floats
    standard_error: Floats
    samples: Floats


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one period showed. Arrays have an entry for each link, and delays are in seconds.

    Attributes:
        state: The network at the end of the period.
        period: Its length in seconds.
        marginal_delay: The estimated D′, without propagation. It is always finite and positive: an
            idle link reports its service time, and a saturated one a steep value from its offered
            load. With `routing.loss_penalty` it includes the price of the losses that one more
            packet causes.
        standard_error: Of each marginal delay; NaN where it is unknown.
        mean_delay: Waiting plus service; finite and positive likewise.
        flow: Packets a second offered to each link.
        utilization: The work offered over the capacity, which is above one in an overload.
        saturated: Whether the link's record says more about a backlog than about its flow.
        offered: Packets a second that entered the network, as [destination, source].
        paths: None unless the estimator is `path-probe`. Its `value[destination, link]` is the
            delay, propagation included, that one more packet for that destination adds by leaving
            on that link: NaN with no samples, and infinite if it could not arrive. It also has
            their `standard_error`, and the number of `samples[destination, node]`.
    """

    state: NetworkState
    period: float
    marginal_delay: Floats
    standard_error: Floats
    mean_delay: Floats
    flow: Floats
    utilization: Floats
    saturated: Flags
    offered: Floats
    paths: PathPrices | None = None

    @property
    def length(self) -> Floats:
        """Marginal delay plus propagation; infinite on a link that is down."""
        return self.state.length(self.marginal_delay)


class LiveRouting(NamedTuple):
    """Each packet takes the link with the least local entry plus advertised distance.

    Attributes:
        interval: Seconds between each node's advertisements.
        marginal: With L packets on a link its entry is x̄ (1 + L)(1 + L/2) if true, else x̄ (1 + L).
    """

    interval: float
    marginal: bool


class Policy(ABC):
    """Chooses `routing[destination, link]`: the share of the tail's traffic sent on the link.

    A subclass needs only `update`. Its tables must have no negative share, none on a link that is
    down, and no loop; and at each node with a path to the destination the shares must sum to one.
    Otherwise the run raises `InputError`. Its methods are handed copies, which they may alter.
    `check_policy` tries a subclass in the situations that are easy to forget.
    """

    distributed: ClassVar[bool] = False
    """Whether nodes run it by exchanging messages, so that imperfect control applies."""
    follows_demand: ClassVar[bool] = False
    """Whether `repair` is also called when the demand changes."""
    adapts: ClassVar[bool] = True
    """False promises that `update` returns its tables unchanged, so one period tells all."""
    repair_delay: float = 0.0
    """Seconds from a change to its `repair`. Meanwhile the old tables stand, packets sent to a
    dead link are lost, and `update` is not called."""

    def take_briefing(self, briefing: Briefing) -> None:  # noqa: B027
        """Learn about the run, before `start`. By default the briefing is ignored."""

    def live_routing(self, state: NetworkState) -> LiveRouting | None:
        """A rule by which each packet follows the queues; by default None, to follow the tables.

        It is asked for at the start, with the first `state`. A policy that returns one is never
        asked to `update`.
        """
        return None

    def link_columns(self) -> dict[str, Floats]:
        """Numbers for each link, by name, to add to the run's `links`; by default none.

        It is called when the result is made. A plug-in's columns are headed "policy:NAME".
        """
        return {}

    def start(self, state: NetworkState) -> Floats:
        """The tables for the first `state`: by default, shortest paths through it when empty."""
        return idle_tables(state)

    @abstractmethod
    def update(self, routing: Floats, measured: Measurement) -> Floats:
        """Choose the tables for the next period.

        Args:
            routing: The shares in force, as [destination, link]. Destinations follow the `nodes` of
                `measured.state.network`, and links its `links()`.
            measured: What the last period showed.

        Returns:
            Shares of the same shape, such as `tables_from_weights` and `tables_from_flows` make.
        """

    def repair(self, routing: Floats, state: NetworkState) -> Floats:
        """Valid tables straight after a link or node fails or recovers, or a capacity changes.

        `routing` is from before the change, and `state` from after it. By default each node spreads
        a lost link's share over its others, and takes a shortest path if it has none left.
        """
        return tables_from_flows(state.network.graph, routing * state.up, idle_tables(state))


def idle_tables(state: NetworkState, *, split_ties: bool = False) -> Floats:
    return paths.shortest_tables(
        state.network.graph, state.idle_length, split_ties=split_ties, distance=state.idle_distance
    )
