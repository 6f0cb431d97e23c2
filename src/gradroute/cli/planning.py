"""The command that says where capacity is worth adding."""

from typing import Annotated

import typer

import gradroute
from gradroute.cli import options
from gradroute.cli.options import Json, Set, Source
from gradroute.model.errors import located

_MOST_SHOWN = 20


def upgrades(
    scenario: Source,
    increase: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="Solve again with each link this much wider, as 50%."),
    ] = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Rank links by the delay that more capacity would save."""
    from gradroute.experiments.optima import assumptions_of_optimum
    from gradroute.report import tables, terminal
    from gradroute.scenario.settings.fields import parse_share

    with located("--increase"):
        share = None if increase is None else parse_share(increase)
    loaded = gradroute.load_scenario(scenario, options.overrides(settings))
    assumed = assumptions_of_optimum(loaded)
    if loaded.events:
        assumed.append("This is for the network and traffic at the start, before any event.")
    terminal.show_notes(assumed)
    rows = gradroute.upgrades(loaded, share)
    if as_json:
        facts = {"scenario": loaded.name, "increase": share, "assumptions": assumed, "rows": rows}
        options.print_json(facts)
        return
    what = "cost" if loaded.settings.routing.loss_penalty else "delay"
    terminal.say(f"{loaded.name}: more capacity saves most {what} on {rows[0]['link']}.", "bold")
    terminal.show_table(tables.upgrade_table(rows[:_MOST_SHOWN], what, share))
    if len(rows) > _MOST_SHOWN:
        terminal.say(f"--json gives all {len(rows):,} links.", "dim")
