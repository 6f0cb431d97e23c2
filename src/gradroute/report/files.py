"""The figures and the page of a results folder."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gradroute._util.errors import unknown
from gradroute.model.network import Network
from gradroute.report import charts, drawing, networks, plots, tcp, thesis, wording
from gradroute.report.charts import Sheet
from gradroute.report.page import page_html
from gradroute.report.peaks import busiest_chart, ratio_chart
from gradroute.results.folders import FIGURE_FORMATS, write_files
from gradroute.results.types import Comparison, Failures, Results, RunResult, Study, require_results

_MAP_SIZE = 1.7

Files = Iterator[tuple[str, str | bytes]]
Panels = dict[str, Any]
"""The panels of a `Sheet`, by name."""


def write_report(
    results: Results, folder: str | os.PathLike[str], figures: str | None = None
) -> None:
    """Write overview.png and report.html; for a study, tables.md in place of the page.

    Args:
        results: A run, comparison, sweep, failure study or estimator study.
        folder: Where to write. It is made if need be.
        figures: "png", "svg" or "pdf", to write each figure alone as well, as wide as a column
            of a paper.

    Raises:
        InputError: The figure format is unknown.
    """
    require_results(results)
    if figures not in (None, *FIGURE_FORMATS):
        raise unknown("figure format", str(figures), FIGURE_FORMATS)
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_files(Path(folder), _report_files(results, figures))


def _report_files(results: Results, figures: str | None) -> Files:
    if isinstance(results, Study):
        yield from _study_files(results, figures or "png")
        return
    results = wording.without_repeats(results)
    sheet, alone = overview_of(results)
    yield "report.html", page_html(results)
    yield "overview.png", drawing.picture(sheet)
    if figures:
        yield from _figures(replace(sheet, file_format=figures), alone)


def overview_of(results: RunResult | Comparison | Failures) -> tuple[Sheet, Panels]:
    """The overview figure, and a dict by name of the panels that can also be saved separately."""
    main, extra = _panels(results)
    name = title = results.summary["scenario"]
    if isinstance(results, RunResult):
        title += f": {results.summary['policy']}, {results.summary['estimator']}"
    # The many lines of a comparison leave no room for a legend inside.
    sheet = Sheet([*main.values()], title=title, legends_below=not isinstance(results, RunResult))
    if isinstance(results, RunResult) and wording.is_fixed(results) and results.summary["updates"]:
        extra["busiest"] = partial(drawing.draw_busiest_links, results)
        peaks = wording.link_peaks(results)
        panels: list[Any] = [
            partial(plots.plot_map, results.network, utilization=peaks),
            extra["busiest"],
        ]
        if wording.has_events(results):
            panels += [extra["peak"], main["delay"]]
        sheet = replace(
            sheet, panels=panels, title=f"{name}: {results.summary['policy']}", size=1.2
        )
    if not isinstance(results, Failures) and not (ratios := ratio_chart(results)).empty:
        extra["peak-ratio"] = ratios
        sheet.panels = [*sheet.panels, ratios]
    if isinstance(results, Comparison) and results.overall:
        sheet.title += " (with slowed links)" * (_slowest(results) < 1)
    elif (scale := _slowest(results)) < 1:
        sheet.title += f" (slowed {wording.times_slower(scale)} times)"
    if isinstance(results, RunResult):
        used = wording.link_peaks(results) if "utilization" in results.links else None
        extra["map"] = partial(plots.plot_map, results.network, utilization=used)
    return sheet, main | extra


def _slowest(results: RunResult | Comparison | Failures) -> float:
    summaries: Any = (
        [results.summary] if isinstance(results, Failures) else wording.summaries(results)
    )
    return min(summary.get("network_scale", 1.0) for summary in summaries)


def map_picture(network: Network, file_format: str, title: str = "", **options: Any) -> bytes:
    """A map of the network as an image file. `options` are passed to `plot_map`."""

    draw = partial(plots.plot_map, network, **options)
    return drawing.picture(Sheet([draw], file_format, title, size=_MAP_SIZE))


def _figures(overview: Sheet, alone: Mapping[str, Any]) -> Files:
    if overview.file_format != "png":
        yield f"overview.{overview.file_format}", drawing.picture(overview)
    for name, panel in alone.items():
        sheet = replace(overview, panels=[panel], title="", for_paper=True)
        yield f"{name}.{sheet.file_format}", drawing.picture(sheet)


def _panels(results: RunResult | Comparison | Failures) -> tuple[Panels, Panels]:
    """The panels of the overview figure, and those that are only written separately."""
    if isinstance(results, Failures):
        return {"failures": charts.failure_chart(results.summary)}, {}
    if isinstance(results, Comparison) and results.overall:
        return {**networks.main_charts(results)}, {}
    if wording.has_tcp(results):
        flows: Panels = {**tcp.main_charts(results)}
        if isinstance(results, Comparison) and not results.summary["varied"]:
            flows = {"ranking": charts.ranking_chart(results), **flows}
        return flows, {"distribution": charts.packet_delay_chart(results)}
    main: Panels = {**charts.main_charts(results)}
    extra: Panels = {}
    if not (spread := charts.packet_delay_chart(results)).empty:
        extra["distribution"] = spread
    if wording.model_fails(results):
        main, extra = {"delay": main["delay"], **extra}, {"gap": main["gap"]}
    if (
        isinstance(results, Comparison)
        and wording.is_fixed(results)
        and not results.summary["varied"]
    ):
        extra, main = main | extra, {"busiest": busiest_chart(results)}
        if wording.has_events(results):
            main |= {"peak": charts.peak_chart(results), "delay": extra.pop("delay")}
        else:  # nothing changes from update to update
            main["ranking"] = charts.ranking_chart(results)
    if isinstance(results, RunResult):
        main["flows"] = charts.flow_scatter(results)
        main["estimates"] = charts.estimate_scatter(results)
        if wording.has_events(results):
            extra["peak"] = charts.peak_chart(results)
        if results.fractions:
            extra["fractions"] = charts.fraction_charts(results)[0]
    return main, extra


def _study_files(study: Study, figures: str) -> Files:
    whole = thesis.covers_thesis(study)
    tables = list(thesis.thesis_tables(study)) if whole else []
    yield "tables.md", thesis.markdown([*tables, thesis.study_table(study.rows)])
    longest = [max(row["busy_periods"] for row in study.rows)]
    queues = dict.fromkeys(row["queue"] for row in study.rows)
    panels = [partial(plots.plot_study, study, queue=each, busy_periods=longest) for each in queues]
    overview = Sheet(panels, title="Estimator study")
    yield "overview.png", drawing.picture(overview)
    numbered = {
        f"figure-3.{number}": partial(
            plots.plot_study, study, **panel._asdict(), bounds=number in (4, 5)
        )
        for number, panel in enumerate(thesis.FIGURES, 1)
    }
    yield from _figures(replace(overview, file_format=figures), numbered if whole else {})
