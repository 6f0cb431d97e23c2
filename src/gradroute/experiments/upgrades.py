"""Which links of a scenario to upgrade first."""

from dataclasses import replace

import numpy as np

from gradroute._util import progress
from gradroute._util.errors import InputError, located
from gradroute.results.types import Row
from gradroute.scenario.conditions import Conditions
from gradroute.scenario.settings import parse_share
from gradroute.simulation.api import ScenarioLike, as_scenario
from gradroute.simulation.savings import PER_CENT, marginal_savings, ranked_circuits

_MAX_INCREASE = 1000


def upgrades(scenario: ScenarioLike, increase: float | str | None = None) -> list[Row]:
    """Rank links by the mean delay that more capacity would save, with traffic routed at its best.

    Both directions of a link are upgraded together, in the network and traffic of the start.

    Args:
        scenario: A `Scenario`, or what `load_scenario` takes.
        increase: The share of its capacity to add to each link in turn: 1 or "100%" doubles it.
            The optimum is then solved again for every link. By default only the derivative is
            taken.

    Returns:
        A row for each link, the best first, with `link` (its name), `links` (the one-way links'
        numbers), `capacity` (bit/s), `utilization` (of the busier direction, at the optimum) and
        `marginal_saving` (seconds for each 1% of capacity). With `increase`, rows also have
        `saving` (seconds), and are ranked by that.

    Raises:
        InputError: If no routing can carry the demand. The message names the bottleneck.
    """
    scenario = as_scenario(scenario)
    if isinstance(increase, str):
        with located("increase"):
            increase = parse_share(increase)
    if increase is not None and not 0 < increase <= _MAX_INCREASE:
        raise InputError(f"the increase must be above 0 and at most {_MAX_INCREASE:g}")
    conditions, network = Conditions.initial(scenario), scenario.network
    if (optimum := conditions.optimum) is None:
        raise InputError(f"{scenario.name}: {conditions.overload or 'there is no demand'}")

    def saved(row: Row, share: float) -> float:
        capacity = network.capacity.copy()
        capacity[row["links"]] *= 1 + share
        wider = Conditions.initial(replace(scenario, network=network.with_capacity(capacity)))
        assert wider.optimum is not None
        return max(optimum.delay - wider.optimum.delay, 0.0)

    rows = ranked_circuits(network, marginal_savings(scenario, conditions), optimum.utilization)
    for number, row in enumerate(rows):
        progress.report("solving again for each link", number, len(rows))
        with progress.reported_to(None):
            if np.isnan(row["marginal_saving"]):
                row["marginal_saving"] = saved(row, PER_CENT)
            if increase is not None:
                row["saving"] = saved(row, increase)
    return sorted(rows, key=lambda row: -row.get("saving", row["marginal_saving"]))
