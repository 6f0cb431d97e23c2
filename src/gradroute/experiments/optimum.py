"""The best routing for a scenario: certified by a solver, or found by simulation."""

from dataclasses import dataclass, field
from pathlib import Path

from gradroute._util import progress
from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError, located, unknown
from gradroute._util.notes import Note, assumption, note_fields, warning
from gradroute._util.units import show_percent
from gradroute.control.search import FRESH_SEED, play_fixed, search_tables, search_time
from gradroute.io.writing import json_text
from gradroute.model.network import Network
from gradroute.optimum.solution import Problem
from gradroute.optimum.solve import METHODS, default_tolerance, solve_equilibrium, solve_problem
from gradroute.results import folders, saving
from gradroute.results.types import FORMAT_VERSION, Row
from gradroute.scenario.conditions import Conditions
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.storing import fingerprint
from gradroute.simulation.api import ScenarioLike, as_scenario

SIMULATION = "simulation"


def solve_scenario(
    scenario: Scenario,
    method: str,
    tolerance: float | None,
    equilibrium: bool,
    folder: Path | None,
    overwrite: bool,
) -> Row:
    """Solve for the network and traffic at the end of the run, and write the result to `folder`."""
    if method not in (*METHODS, SIMULATION):
        raise unknown("method", method, (*METHODS, SIMULATION))
    conditions = Conditions.final(scenario)
    problem = Problem(conditions.state, conditions.routable_rates, conditions.cost)
    with located(scenario.name):
        best = solve_problem(problem, method, tolerance)
    network, notes = conditions.state.network, _assumptions(scenario)
    if best.certified_gap > (wanted := tolerance or default_tolerance(network)) * 1.001:
        text = f"The solver stopped at a certified gap of {best.certified_gap:.1e}, not {wanted:g}."
        notes.append(warning("loose-optimum", text))
    if any(each.arrivals.process != "poisson" for each in scenario.traffic.partition):
        text = (
            "This optimum is for Poisson arrivals, which the scenario's are not; "
            "--method simulation searches with the traffic as it is."
        )
        notes.append(warning("not-poisson", text))
    facts: Row = {
        **_heading(scenario, method),
        "optimal_delay": best.delay,
        "lower_bound": best.lower_bound,
        "certified_gap": best.certified_gap,
        "max_utilization": best.max_utilization,
        "iterations": best.iterations,
        "loss_penalty": scenario.settings.routing.loss_penalty,
        **note_fields(notes),
    }
    if equilibrium:
        selfish = solve_equilibrium(problem).delay
        facts |= {"equilibrium_delay": selfish, "price_of_anarchy": selfish / best.delay}
    if folder is not None:
        folders.claim_folder(folder, saving.identity_of(fingerprint(scenario), method), overwrite)
        _write(folder, facts, network, best.utilization, best.routing)
    return facts


def search_scenario(scenario: Scenario, folder: Path | None, overwrite: bool) -> Row:
    """Search by simulation. That is slow, so its tables are always written somewhere."""
    identity = saving.identity_of(fingerprint(scenario), SIMULATION)
    folder = folder or folders.default_folder(scenario.name, "optimum", identity)
    folders.claim_folder(folder, identity, overwrite)
    best = _find_best(scenario, notes := _assumptions(scenario))
    facts = _heading(scenario, SIMULATION) | {
        "measured_delay": best.delay,
        "measured_delay_interval": best.delay_interval,
        "model_tables_delay": best.model_tables_delay,
        "loss": best.loss,
        "cost": best.cost,
        "cost_interval": best.cost_interval,
        "max_utilization": float(best.utilization.max()),
        **note_fields(notes),
    }
    network = Conditions.final(scenario).state.network
    _write(folder, facts, network, best.utilization, best.routing)
    return facts | {"out": str(folder)}


def assumptions_of_optimum(scenario: Scenario) -> list[Note]:
    """The scenario's notes, except those about how it is run, which do not affect an optimum."""
    return [note for note in scenario.notes if not note.key.startswith(("routing", "run"))]


def _assumptions(scenario: Scenario) -> list[Note]:
    notes = assumptions_of_optimum(scenario)
    if any(event.at < scenario.updates * scenario.period for event in scenario.events):
        text = "This is the optimum after the scenario's events."
        notes.append(assumption("after-events", text, "run.updates"))
    return notes


def _heading(scenario: Scenario, method: str) -> Row:
    return {
        "format_version": FORMAT_VERSION,
        "kind": "optimum",
        "scenario": scenario.name,
        "method": method,
    }


def _write(
    folder: Path, facts: Row, network: Network, utilization: Floats, routing: Floats
) -> None:
    links = {"flow": utilization * network.capacity, "utilization": utilization}
    folders.write_files(folder, saving.network_files(network, links, routing))
    folders.write_files(folder, [("summary.json", json_text(facts))])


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
    return _find_best(as_scenario(scenario), [])


def _find_best(scenario: Scenario, notes: list[Note]) -> BestFound:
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
        notes.append(warning("unpriced-loss", text, "routing.loss_penalty"))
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
        warnings=tuple(note_fields(notes)["warnings"]),
    )
