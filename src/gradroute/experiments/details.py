"""What explains a run's figures: fractions over time, the spread of delay, demand cut off."""

from dataclasses import replace

import numpy as np

from gradroute.control.loop import ControlLoop, Update
from gradroute.experiments.fractions import FractionHistory
from gradroute.experiments.recorder import last_quarter
from gradroute.experiments.savings import marginal_savings
from gradroute.model.showing import show_percent, show_time
from gradroute.results.paths import MOST_PAIRS
from gradroute.results.shapes import with_weights
from gradroute.results.types import Columns, Row, RunResult

# Even through the body of the distribution, and ever closer in its tail.
_PERCENTILES = np.array([0.1, 1, *range(5, 90, 5), *range(90, 99), 98.5, 99, 99.5, 99.8, 99.9])


class Details:
    """Follows a run, and adds what it saw to the result."""

    def __init__(self, loop: ControlLoop) -> None:
        self._loop, scenario = loop, loop.scenario
        self._cut_off: list[float] = []
        self._fractions = FractionHistory(
            scenario.network, loop.controller.routing, loop.conditions.rates, scenario.updates
        )

    def add(self, update: Update) -> None:
        """Call it once the policy has acted on `update`."""
        self._cut_off.append(self._loop.conditions.cut_off)
        self._fractions.add(update.number, self._loop.controller.routing)

    def added_to(self, result: RunResult) -> RunResult:
        loop, stranded = self._loop, np.array(self._cut_off)
        late = stranded[-last_quarter(len(stranded)) :]
        summary: Row = result.summary | {"cut_off": float(late.mean()) if len(late) else 0.0}
        summary["assumptions"] = [*summary["assumptions"], *map(str, loop.assumptions)]
        if (pairs := len(result.pairs.get("rate", ()))) > MOST_PAIRS and not loop.per_packet:
            text = f"Lists of paths hold only the busiest {MOST_PAIRS:,} of the {pairs:,} pairs."
            summary["assumptions"].append(text)
        if stranded.max(initial=0) > late.max(initial=0):
            when = show_time(result.series["time"][stranded.argmax()])
            text = f"At {when}, {show_percent(stranded.max())} of the demand had no path."
            summary["warnings"] = [*summary["warnings"], text]
        links, fractions = result.links | self._link_columns() | loop.policy.link_columns(), {}
        if not loop.per_packet:
            fractions = self._fractions.columns(loop.controller.routing, loop.conditions.rates)
        return replace(
            result,
            summary=summary,
            series=result.series | {"cut_off": stranded},
            links=with_weights(result.network, links),
            fractions=fractions,
            delays=self._delays() if summary["delay_p99"] is not None else {},
        )

    def _link_columns(self) -> Columns:
        conditions = self._loop.conditions
        state = conditions.state
        columns = {"upgrade_saving": marginal_savings(self._loop.scenario, conditions)}
        if not self._loop.per_packet:
            flow = conditions.flows(self._loop.controller.routing * state.up).total
            fits = flow < conditions.cost.limit
            # An idle link's delay is the limit of its cost for each packet.
            tried = np.where(fits, flow, 0).clip(1e-12 * conditions.cost.capacity)
            delay = np.where(fits, conditions.cost.value(tried) / tried, np.inf)
            columns["final_flow"] = flow * state.packet_size
            columns["final_delay"] = np.where(state.up, delay + state.network.delay, np.nan)
        return columns

    def _delays(self) -> Columns:
        assert self._loop.engine is not None
        delay = self._loop.engine.tally.percentiles(_PERCENTILES)
        return {"percentile": _PERCENTILES.copy(), "delay": delay}
