"""Conversions between link weights, flows and routing tables, for authors of policies."""

import numpy as np
from numpy.typing import ArrayLike

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError, located
from gradroute._util.notes import WARN, warning
from gradroute.model import paths, routing
from gradroute.model.routing import Flows, checked_array, checked_tables, sum_by_node
from gradroute.model.state import NetworkState
from gradroute.policies.base import idle_tables

_MAX_DROPPED = 0.01  # of the flow; mixing two routings makes smaller cycles as a matter of course
_FLOWS_CHANGED = warning(
    "flows-changed",
    "tables_from_flows dropped over 1% of the flow that it was given, which ran in cycles or led "
    "nowhere. Routing tables forward by destination alone, so they cannot hold paths to one "
    "destination that cross in opposite directions. The link loads therefore differ from the flows "
    "given. Use a PathPolicy to route by path.",
)


def tables_from_weights(
    state: NetworkState, weights: ArrayLike, *, split_ties: bool = True
) -> Floats:
    """Shortest-path tables, which are always complete and loop-free.

    Args:
        state: The network as it stands, such as `measured.state`.
        weights: A positive number for each link, in any unit. Links that are down are not used,
            whatever their weight.
        split_ties: Whether a node splits its traffic equally among all its shortest links, as
            OSPF does, or uses only the first.

    Returns:
        The split ratios as [destination, link].

    Raises:
        InputError: The shape is wrong, or a working link's weight is not positive and finite.
    """
    length = checked_lengths(state, weights)
    return paths.shortest_tables(state.network.graph, length, split_ties=split_ties)


def checked_lengths(state: NetworkState, weights: ArrayLike) -> Floats:
    """A user's link `weights` as lengths for a shortest-path search: infinite on failed links."""
    network = state.network
    length = _numbers("weights", weights, (network.link_count,), "links")
    if (wrong := state.up & ~((length > 0) & (length < np.inf))).any():
        link = int(wrong.argmax())
        raise InputError(
            f"link {network.link_name(link)} has weight {length[link]:g}; "
            "weights must be positive and finite"
        )
    # Scaled so that no sum overflows, and no link is free.
    length = np.maximum(length / length.max(where=state.up, initial=1e-300), 1e-300)
    return np.where(state.up, length, np.inf)


def tables_from_flows(state: NetworkState, flows: ArrayLike) -> Floats:
    """Complete, loop-free routing tables that split each node's traffic in proportion to `flows`.

    Cycles are cancelled, and flow is dropped if it is on a link that is down or leads nowhere. If
    that leaves a node with no outgoing flow for a destination, the node uses the path with the
    least delay at zero load. If the tables then carry less than 99% of the flow on working links,
    the run gets a warning.

    Args:
        state: The network as it stands.
        flows: Non-negative numbers as [destination, link], in any unit.

    Returns:
        The split ratios as [destination, link].

    Raises:
        InputError: The shape is wrong, or a flow is negative or not finite.
    """
    graph, given = state.network.graph, checked_by_link("flows", flows, state) * state.up
    tables = routing.tables_from_flows(graph, given, idle_tables(state))
    leaving = sum_by_node(graph, given)
    entering = sum_by_node(graph._replace(tail=graph.head), given)
    carried = Flows(graph, tables, np.maximum(leaving - entering, 0.0)).by_destination
    if np.maximum(given - carried, 0.0).sum() > _MAX_DROPPED * given.sum():
        WARN.get()(_FLOWS_CHANGED)
    return tables


def flows_from_tables(state: NetworkState, routing: ArrayLike, rates: ArrayLike) -> Floats:
    """The traffic that a demand puts on each link under the given routing tables.

    Args:
        state: The network as it stands.
        routing: Valid tables for it, as [destination, link].
        rates: The demand as [destination, source], such as `measured.offered`.

    Returns:
        The flows as [destination, link], in the unit of `rates`.

    Raises:
        InputError: The tables are not valid, or a rate is negative or not finite.
    """
    demand = _amounts("rates", rates, state.reachable.shape, "destinations, sources")
    return Flows(state.network.graph, checked_tables(routing, state), demand).by_destination


def checked_by_link(name: str, values: ArrayLike, state: NetworkState) -> Floats:
    """The `values` as an array, if they are non-negative numbers as [destination, link]."""
    shape = (state.network.node_count, state.network.link_count)
    return _amounts(name, values, shape, "destinations, links")


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...], axes: str) -> Floats:
    with located(name):
        return checked_array(values, shape, axes)


def _amounts(name: str, values: ArrayLike, shape: tuple[int, ...], axes: str) -> Floats:
    array = _numbers(name, values, shape, axes)
    # A solver's zeros, and those left by a subtraction, may be just below zero.
    rounding = 1e-9 * array.max(where=np.isfinite(array), initial=0.0)
    if (wrong := ~((array >= -rounding) & (array < np.inf))).any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        raise InputError(
            f"{name}{list(place)} is {array[place]:g}, which is negative or not finite"
        )
    return np.maximum(array, 0.0)
