"""The commands that read a user's file without routing: inspect and estimate."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gradroute
from gradroute.cli import options
from gradroute.cli.options import Json, Out, Overwrite, Set, StudiedEstimators
from gradroute.model.showing import show_rate, show_time


def inspect(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A network, demand file or scenario.")
    ],
    settings: Set = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Show how a file was understood, with its counts, assumptions, greatest load and map."""
    from gradroute.experiments.inspection import inspect_source
    from gradroute.report import terminal
    from gradroute.report.wording import Table
    from gradroute.results import folders, storage

    found = inspect_source(file, options.overrides(settings))
    facts = found.facts
    if found.network is not None:
        from gradroute.report import files

        identity = storage.identity_of(facts, found.network.links())
        folder = out or folders.default_folder(Path(file).stem, "inspect", identity)
        folders.claim_folder(folder, identity, overwrite)
        drawn = files.map_picture(found.network, "png", Path(file).name, highlight=found.bottleneck)
        folders.write_files(folder, [("map.png", drawn)])
        folders.write_files(folder, storage.network_files(found.network, {}, None))
        facts["map"] = str(folder / "map.png")
    if as_json:
        options.print_json(facts)
        return
    shown: dict[str, tuple[str, Any]] = {
        "format": ("format", str),
        "direction": ("each link record is", str),
        "nodes": ("nodes", "{:,}".format),
        "link_records": ("link records", "{:,}".format),
        "links": ("one-way links", "{:,}".format),
        "demand_format": ("format of the demands", str),
        "matrices": ("matrices", "{:,}".format),
        "demands": ("demands", "{:,}".format),
        "total_demand": ("total demand", show_rate),
        "connected": ("connected", lambda connected: "yes" if connected else "no"),
        "greatest_demand": ("most it can carry of this pattern", show_rate),
        "bottleneck": ("bottleneck", lambda links: ", ".join(links[:6]) + ", …" * (len(links) > 6)),
        "load": ("load of a run", "{:.4g}".format),
        "map": ("map", str),
    }
    rows = [[label, show(facts[key])] for key, (label, show) in shown.items() if key in facts]
    terminal.show_table(Table(file, [], rows, 2))
    for key, title in [
        ("columns", "how it was read"),
        ("demand_columns", "how its demands were read"),
    ]:
        if rows := [list(column.values()) for column in facts.get(key, [])]:
            terminal.show_table(Table(title, ["in the file", "meaning", "unit"], rows, 3))
    terminal.say("")
    for note in facts["assumptions"]:
        terminal.say(f"assumed: {note}")


def estimate(
    trace: Annotated[
        Path, typer.Argument(metavar="TRACE", help="Time and bytes as text, or a capture.")
    ],
    capacity: Annotated[
        str, typer.Option(metavar="RATE", help='The link\'s speed, as "5 Mbit/s".')
    ],
    estimators: StudiedEstimators = None,
    sort: Annotated[
        bool, typer.Option("--sort", help="Sort the packets by time, in memory.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Estimate a link's marginal delay from a captured trace."""
    from gradroute.report import terminal
    from gradroute.report.wording import Table

    facts = gradroute.estimate_trace(trace, capacity, options.split_list(estimators), sort=sort)
    terminal.show_notes(facts["assumptions"])
    if as_json:
        options.print_json(facts)
        return
    terminal.say(
        f"{facts['packets']:,} packets in {facts['busy_periods']:,} busy periods at load "
        f"{facts['load']:.3g}; mean delay {show_time(facts['mean_delay'])}."
    )
    rows = [
        [name, show_time(each["value"], 5), show_time(each["standard_error"], 2)]
        for name, each in facts["estimates"].items()
    ]
    terminal.show_table(Table("", ["estimator", "marginal delay", "standard error"], rows))
