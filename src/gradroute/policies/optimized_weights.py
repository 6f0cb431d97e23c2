"""OSPF on weights that were tuned for the demand."""

from gradroute._util.arrays import Floats, Memo
from gradroute._util.errors import InputError, quote
from gradroute.model.network import Network
from gradroute.model.state import NetworkState
from gradroute.policies.ospf import Ospf, default_metric, metric_weights
from gradroute.policies.weight_search import WeightProblem, search_weights

_MAX_EFFORT = 1000

_searched: Memo[Floats] = Memo()


class OptimizedWeights(Ospf):
    """OSPF with link weights optimised once, for the initial network and demand.

    `weight_search.py` describes the search and its objective.

    Args:
        effort: A factor on the length of the search, which takes at most about 20 seconds at 1.
        reconvergence: As for `Ospf`.
    """

    def __init__(self, effort: float = 1.0, reconvergence: float = 0.0) -> None:
        if not (isinstance(effort, int | float) and 0 < effort <= _MAX_EFFORT):
            raise InputError(
                f"effort must be above 0 and at most {_MAX_EFFORT}, not {quote(effort)}"
            )
        super().__init__(reconvergence=reconvergence)
        self._effort: float = effort

    def start(self, state: NetworkState) -> Floats:
        network, seed = state.network, self.briefing.seed
        rates = self.briefing.oracle.rates()
        problem = WeightProblem(network.graph, rates, state.packet_capacity, network.delay)
        usual = metric_weights(network, default_metric(network))
        self._weights = _searched.get(
            [*problem.graph, *problem[1:], usual, seed, self._effort],
            lambda: search_weights(problem, usual, seed, self._effort),
        )
        return self._tables(state)

    def weights(self, network: Network) -> Floats:
        return self._weights

    def link_columns(self) -> dict[str, Floats]:
        return {"weight": self._weights.copy()}
