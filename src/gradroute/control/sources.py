"""The sources' paths and split ratios, under a policy that routes by path."""

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.control.guarded_policy import GuardedPolicy
from gradroute.model.forwarding import Tables
from gradroute.model.path_set import Paths, normalised, same_paths
from gradroute.model.source_routes import path_lengths, working_paths
from gradroute.model.state import NetworkState
from gradroute.policies.base import Measurement
from gradroute.policies.paths.base import PathPolicy


class Sources:
    """Asks a policy for paths and ratios, and keeps traffic off the paths that have failed.

    Attributes:
        paths: The paths in force. The object changes only when the paths do.
        ratios: The split ratios in force, which sum to one over each pair's working paths.
    """

    paths: Paths
    ratios: Floats

    def __init__(self, policy: PathPolicy | GuardedPolicy) -> None:
        self._policy = policy

    def plan(self, state: NetworkState, tables: Floats) -> None:
        """Choose the paths and their first ratios, at the start or after a change."""
        paths = self._policy.choose_paths(state)
        if not (hasattr(self, "paths") and same_paths(paths, self.paths)):
            self.paths = paths
        self._working = working_paths(self.paths, Tables(tables), state)
        weights = self._policy.first_ratios(self.paths, state)
        self.ratios = normalised(self.paths, weights, self._working)

    def propose(self, measured: Measurement, tables: Floats) -> Floats:
        """Ask the policy for the next split ratios. Returns `ratios` itself if they are equal."""
        delay = path_lengths(self.paths, Tables(tables), measured.state, measured.length)
        delay[np.isnan(delay)] = np.inf
        weights = self._policy.split(self.paths, self.ratios, delay, measured)
        if np.array_equal(weights, self.ratios):
            return self.ratios
        return normalised(self.paths, weights, self._working)
