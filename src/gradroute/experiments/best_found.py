"""The best routing for a scenario's own traffic, found by simulation."""

from dataclasses import dataclass, field

from gradroute.control.conditions import Conditions
from gradroute.control.search import FRESH_SEED, search_tables, search_time
from gradroute.control.trials import play_fixed
from gradroute.experiments.simulation import ScenarioLike, as_scenario
from gradroute.model import progress
from gradroute.model.arrays import Floats
from gradroute.model.errors import InputError
from gradroute.model.notes import Note
from gradroute.model.showing import show_percent

_MEASURED_SHARE = 0.5  # of the search's time


@dataclass(frozen=True, eq=False)
class BestFound:
    """Tables from `find_best`. Nothing certifies them: better ones may exist.

    Every figure is measured on packets that the search never saw. Intervals are 95% ones from 20
    batches, and run narrow when bursts are heavy-tailed or last as long as a batch.

    Attributes:
        routing: The tables, as [destination, link].
        delay: The mean delay of the packets delivered, in seconds.
        delay_interval: Its low and high ends.
        loss: The share of packets lost.
        cost: delay × (1 − loss) + `routing.loss_penalty` × loss, in seconds; None with no penalty.
        cost_interval: Its low and high ends, or None.
        model_tables_delay: What the model optimum's tables measure on the same packets; None if
            there are none.
        utilization: Each link's offered load.
        warnings: What to beware of.
    """

    routing: Floats = field(repr=False)
    delay: float
    delay_interval: tuple[float, float]
    loss: float
    cost: float | None
    cost_interval: tuple[float, float] | None
    model_tables_delay: float | None
    utilization: Floats = field(repr=False)
    warnings: tuple[str, ...]


def find_best(scenario: ScenarioLike) -> BestFound:
    """Search by simulation for the tables of least measured delay, with no model of the traffic.

    It takes a few times as long as a run; `optimum.search_time` sets the simulated time. These are
    the tables that the policy `best-found` plays.

    Args:
        scenario: A `Scenario`, or what `load_scenario` takes. The network and traffic are those in
            force when its run would end.

    Returns:
        The tables, with their delay and its interval.

    Raises:
        InputError: If the scenario is wrong, or no tables were found that can carry its demand.
    """
    scenario, notes = as_scenario(scenario), list[Note]()
    conditions = Conditions.final(scenario)
    conditions.require_feasible()
    time = search_time(scenario, conditions, notes)
    tables = search_tables(scenario, conditions, time)
    progress.report("measuring the tables found")
    found, usual = (
        None
        if each is None
        else play_fixed(scenario, conditions, each, _MEASURED_SHARE * time, FRESH_SEED)
        for each in (tables, conditions.optimal_tables())
    )
    if found is None or not found.delivered.any():
        why = "passed run.backlog_limit" if found is None else "delivered no packet"
        raise InputError(f"{scenario.name}: the best tables found {why}")
    penalty, loss = scenario.settings.routing.loss_penalty, found.mean_loss()
    if loss and not penalty:
        text = f"These tables lose {show_percent(loss)} of packets, which their delay leaves out."
        notes.append(Note(text, "routing.loss_penalty"))
    (delay, half), (cost, cost_half) = found.mean_delay(), found.mean_cost(penalty or 0.0)
    return BestFound(
        routing=tables,
        delay=delay,
        delay_interval=(delay - half, delay + half),
        loss=loss,
        cost=cost if penalty else None,
        cost_interval=(cost - cost_half, cost + cost_half) if penalty else None,
        model_tables_delay=usual.mean_delay()[0] if usual else None,
        utilization=conditions.flows(tables).total / conditions.state.packet_capacity,
        warnings=tuple(map(str, notes)),
    )
