"""The command that measures the estimators on single queues."""

from typing import Annotated

import typer

import gradroute
from gradroute.cli import options
from gradroute.cli.options import Figures, Json, Out, Overwrite, StudiedEstimators
from gradroute.model import units
from gradroute.model.errors import located


def study(
    queues: Annotated[
        list[str] | None, typer.Option("--queue", metavar="M/M/1,…", help="Queues.")
    ] = None,
    loads: Annotated[
        list[str] | None, typer.Option("--load", metavar="0.7,…", help="Loads.")
    ] = None,
    busy_periods: Annotated[
        list[str] | None, typer.Option(metavar="N,…", help="Record lengths.")
    ] = None,
    estimators: StudiedEstimators = None,
    replications: Annotated[
        int, typer.Option(min=2, metavar="N", help="Records for each row.")
    ] = 400,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The random seed.")] = 1,
    out: Out = None,
    overwrite: Overwrite = False,
    figures: Figures = None,
    as_json: Json = False,
) -> None:
    """Measure the estimators' errors on single queues."""
    from gradroute.experiments import study as design
    from gradroute.report import terminal, thesis
    from gradroute.results import folders, storage

    with located("--load"):
        chosen_loads = [units.parse(load) for load in options.split_list(loads)] or design.LOADS
    with located("--busy-periods"):
        lengths = [units.parse_count(count, 10**9) for count in options.split_list(busy_periods)]
    cases = (
        options.split_list(queues) or design.QUEUES,
        chosen_loads,
        lengths or design.BUSY_PERIODS,
    )
    names = options.split_list(estimators)
    design.plan_cases(*cases, names)
    identity = storage.identity_of(gradroute.__version__, cases, names, replications, seed)
    folder = out or folders.default_folder("", "study", identity)
    folders.claim_folder(folder, identity, overwrite)
    with terminal.progress_bar("cases") as advance:
        found = gradroute.study(
            *cases, names, replications=replications, seed=seed, progress=advance
        )
    storage.write_results(found, folder)
    gradroute.write_report(found, folder, figures)
    if as_json:
        options.print_json(found.summary | {"out": str(folder)})
        return
    if thesis.covers_thesis(found):
        hardest = [row for row in found.rows if (row["load"], row["busy_periods"]) == (0.7, 1000)]
        terminal.show_table(thesis.study_table(hardest))
        terminal.show_table(thesis.worst_errors_table(found))
    else:
        terminal.show_table(thesis.study_table(found.rows))
    terminal.say("")
    terminal.say(f"All rows, tables and figures: {folder}")
