"""The optimum of a scenario, with its files."""

from pathlib import Path

from gradroute.control.conditions import Conditions
from gradroute.experiments.best_found import find_best
from gradroute.formats.writing import json_text
from gradroute.model.arrays import Floats
from gradroute.model.errors import located, unknown
from gradroute.model.network import Network
from gradroute.optimum.solution import Problem
from gradroute.optimum.solve import METHODS, default_tolerance, solve_equilibrium, solve_problem
from gradroute.results import folders, storage
from gradroute.results.types import FORMAT_VERSION, Row
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.storing import fingerprint

SIMULATION = "simulation"


def solve_scenario(
    scenario: Scenario,
    method: str,
    tolerance: float | None,
    equilibrium: bool,
    folder: Path | None,
    overwrite: bool,
) -> Row:
    """For the network and traffic in force when a run would end, which is what `gap` refers to."""
    if method not in (*METHODS, SIMULATION):
        raise unknown("method", method, (*METHODS, SIMULATION))
    conditions = Conditions.final(scenario)
    problem = Problem(conditions.state, conditions.routable_rates, conditions.cost)
    with located(scenario.name):
        best = solve_problem(problem, method, tolerance)
    network, warnings = conditions.state.network, []
    if best.certified_gap > (wanted := tolerance or default_tolerance(network)) * 1.001:
        warnings.append(
            f"The solver stopped at a certified gap of {best.certified_gap:.1e}, not {wanted:g}."
        )
    if any(each.arrivals.process != "poisson" for each in scenario.traffic.partition):
        warnings.append(
            "This optimum is for Poisson arrivals, which the scenario's are not; "
            "--method simulation searches with the traffic as it is."
        )
    facts: Row = {
        **_heading(scenario, method),
        "optimal_delay": best.delay,
        "lower_bound": best.lower_bound,
        "certified_gap": best.certified_gap,
        "max_utilization": best.max_utilization,
        "iterations": best.iterations,
        "loss_penalty": scenario.settings.routing.loss_penalty,
        "warnings": warnings,
    }
    if equilibrium:
        selfish = solve_equilibrium(problem).delay
        facts |= {"equilibrium_delay": selfish, "price_of_anarchy": selfish / best.delay}
    if folder is not None:
        folders.claim_folder(folder, storage.identity_of(fingerprint(scenario), method), overwrite)
        _write(folder, facts, network, best.utilization, best.routing)
    return facts


def search_scenario(scenario: Scenario, folder: Path | None, overwrite: bool) -> Row:
    """Search by simulation. That is slow, so its tables are always written somewhere."""
    identity = storage.identity_of(fingerprint(scenario), SIMULATION)
    folder = folder or folders.default_folder(scenario.name, "optimum", identity)
    folders.claim_folder(folder, identity, overwrite)
    best = find_best(scenario)
    facts = _heading(scenario, SIMULATION) | {
        "measured_delay": best.delay,
        "measured_delay_interval": best.delay_interval,
        "model_tables_delay": best.model_tables_delay,
        "loss": best.loss,
        "cost": best.cost,
        "cost_interval": best.cost_interval,
        "max_utilization": float(best.utilization.max()),
        "warnings": list(best.warnings),
    }
    network = Conditions.final(scenario).state.network
    _write(folder, facts, network, best.utilization, best.routing)
    return facts | {"out": str(folder)}


def assumptions_of_optimum(scenario: Scenario) -> list[str]:
    """The scenario's notes, less those on how it would be run, which an optimum owes nothing to."""
    return [str(note) for note in scenario.notes if not note.key.startswith(("routing", "run"))]


def _heading(scenario: Scenario, method: str) -> Row:
    notes = assumptions_of_optimum(scenario)
    if any(event.at < scenario.updates * scenario.period for event in scenario.events):
        notes.append("This is the optimum after the scenario's events. [run.updates]")
    return {
        "format_version": FORMAT_VERSION,
        "kind": "optimum",
        "scenario": scenario.name,
        "method": method,
        "assumptions": notes,
    }


def _write(
    folder: Path, facts: Row, network: Network, utilization: Floats, routing: Floats
) -> None:
    links = {"flow": utilization * network.capacity, "utilization": utilization}
    folders.write_files(folder, storage.network_files(network, links, routing))
    folders.write_files(folder, [("summary.json", json_text(facts))])
