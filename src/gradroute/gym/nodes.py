"""Each node's part of an observation and of an action."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError, located, quote, unknown
from gradroute.gym.actions import Actions, checked_action
from gradroute.gym.observations import Features, Observations
from gradroute.model.network import Network


class NodeParts:
    """Splits an observation among the nodes, and joins the nodes' actions into one.

    For each node's name, `seen` has its indices in the observation and `chosen` those in the
    action.
    """

    def __init__(self, network: Network, actions: Actions, observations: Observations) -> None:
        observer, actor = observations.nodes(network), network.tail[actions.links(network)]
        senders = {network.nodes[node]: node for node in np.unique(network.tail)}
        self.seen = {name: np.flatnonzero(observer == node) for name, node in senders.items()}
        self.chosen = {name: np.flatnonzero(actor == node) for name, node in senders.items()}
        self._size = len(actor)

    def split(self, observation: Features) -> dict[str, Features]:
        return {name: observation[entries] for name, entries in self.seen.items()}

    def join(self, actions: Mapping[str, Any]) -> Floats:
        for name in actions.keys() - self.chosen.keys():
            raise unknown("agent", str(name), self.chosen)
        whole = np.zeros(self._size)
        for name, entries in self.chosen.items():
            with located(f"agent {quote(name)}"):
                if name not in actions:
                    raise InputError("it has no action")
                whole[entries] = checked_action(actions[name], len(entries))
        return whole
