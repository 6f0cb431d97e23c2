"""The command that finds the best routing."""

from typing import Annotated, Any

import typer

import gradroute
from gradroute.cli import options
from gradroute.cli.options import Json, Out, Overwrite, Set, Source
from gradroute.model.errors import InputError
from gradroute.model.showing import show_percent, show_time


def optimum(
    scenario: Source,
    method: Annotated[
        str,
        typer.Option(
            metavar="bush|cantor-gerla|simulation", help="A solver, or a search on packets."
        ),
    ] = "bush",
    tolerance: Annotated[
        float | None, typer.Option(metavar="GAP", help="The certified gap to reach.")
    ] = None,
    equilibrium: Annotated[
        bool, typer.Option("--equilibrium", help="Also the user equilibrium and price of anarchy.")
    ] = False,
    settings: Set = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find the least delay: certified under the model, or the best found by simulation."""
    from gradroute.experiments.optima import SIMULATION, search_scenario, solve_scenario
    from gradroute.report import terminal
    from gradroute.report.wording import Table

    loaded = gradroute.load_scenario(scenario, options.overrides(settings))
    if method != SIMULATION:
        facts = solve_scenario(loaded, method, tolerance, equilibrium, out, overwrite)
    elif equilibrium or tolerance is not None:
        raise InputError("--equilibrium and --tolerance are for the solvers, not for a simulation")
    else:
        facts = search_scenario(loaded, out, overwrite)
    terminal.show_notes(facts["assumptions"], facts["warnings"])
    if as_json:
        options.print_json(facts)
    else:
        rows = _found_rows(facts) if method == SIMULATION else _solved_rows(facts)
        terminal.show_table(Table(loaded.name, [], rows))


def _solved_rows(facts: dict[str, Any]) -> list[list[str]]:
    what = "cost (delay, or penalty if lost)" if facts["loss_penalty"] else "delay"
    rows = [
        [f"optimal {what}", show_time(facts["optimal_delay"], 7)],
        ["lower bound", show_time(facts["lower_bound"], 7)],
        ["certified gap", f"{facts['certified_gap']:.1e}"],
        ["peak utilisation", show_percent(facts["max_utilization"])],
    ]
    if "equilibrium_delay" in facts:
        rows.append(["delay at the user equilibrium", show_time(facts["equilibrium_delay"], 6)])
        rows.append(["price of anarchy", f"{facts['price_of_anarchy']:.4f}"])
    return rows


def _found_rows(facts: dict[str, Any]) -> list[list[str]]:
    def within(key: str) -> str:
        return f"{show_time(facts[key])} ± {show_time(facts[f'{key}_interval'][1] - facts[key], 2)}"

    return [
        *([["best cost found (95% interval)", within("cost")]] if facts["cost"] else []),
        ["delay of the best tables found (95% interval)", within("measured_delay")],
        ["delay of the model optimum's tables", show_time(facts["model_tables_delay"])],
        ["loss", show_percent(facts["loss"])],
        ["peak utilisation", show_percent(facts["max_utilization"])],
        ["tables", f"{facts['out']}/routing.csv"],
    ]
