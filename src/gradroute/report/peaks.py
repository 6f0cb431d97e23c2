"""Showing utilisation: each matrix's MLU relative to its optimum, and the busiest links."""

from collections.abc import Iterator

import numpy as np

from gradroute._util.arrays import Floats, greatest
from gradroute._util.notes import counted
from gradroute.report import charts, networks, numbers, wording
from gradroute.report.charts import Chart, Line
from gradroute.report.wording import Table
from gradroute.results.tables import link_names
from gradroute.results.types import Comparison, Row, RunResult

_COLUMNS = {
    "mean": "peak_ratio",
    "median": "peak_ratio_p50",
    "90th pct": "peak_ratio_p90",
    "99th pct": "peak_ratio_p99",
    "worst": "peak_ratio_max",
}
_TITLE = "Maximum link utilisation (MLU) relative to the optimum"
_WIDE = 5  # a greater ratio than this gets a logarithmic axis
_BUSIEST = 8


def _rows(results: RunResult | Comparison) -> list[tuple[str, Row, list[RunResult]]]:
    """The (label, figures, runs) of each result row that compares its MLU with the optimal MLU."""
    if isinstance(results, RunResult):
        every = [(results.summary["policy"], dict(results.summary), [results])]
    else:
        pairs = zip(results.rows, results.runs, strict=True)
        every = [(wording.row_label(results, row), row, runs) for row, runs in pairs]
    return [each for each in every if each[1].get("peak_ratio") is not None]


def ratio_verdict(results: RunResult | Comparison) -> Iterator[str]:
    """Yield a sentence on how the MLU compares with the least possible, over the matrices.

    There is none for a sweep, which has too many rows to name.
    """
    rows = sorted(_rows(results), key=lambda each: each[1]["peak_ratio"])
    if rows and isinstance(results, RunResult):
        summary = rows[0][1]
        yield (
            f"Over the matrices, the maximum link utilisation averages {summary['peak_ratio']:.3f} "
            f"times the least possible, and is at worst {summary['peak_ratio_max']:.3f} times."
        )
    elif rows and isinstance(results, Comparison) and not results.summary["varied"]:
        means = [f"{label} {row['peak_ratio']:.3f}" for label, row, _ in rows]
        yield f"Mean ratio of a matrix's MLU to the least possible: {wording.listed(means)}."


def ratio_tables(results: RunResult | Comparison) -> list[Table]:
    """Tables of the ratio of the MLU to the least possible, over a series of traffic matrices."""
    if not (rows := _rows(results)):
        return []
    figures = [row for _, row, _ in rows]
    columns = {"policy": [label for label, *_ in rows]}
    columns["matrices"] = [f"{len(runs[0].peak_ratios['matrix']):,}" for *_, runs in rows]
    note = "Each matrix's MLU is divided by the least that any routing could reach for it."
    if isinstance(results, Comparison):
        note += f" {numbers.replications_note(results)}"
        if absent := len(results.rows) - len(rows):
            note += f" Left out: {counted(absent, 'row')} with no complete run."
    return [numbers.table_of(_TITLE, columns | numbers.columns(figures, _COLUMNS), 1, note)]


def ratio_chart(results: RunResult | Comparison) -> Chart:
    """The CDF of the ratio of MLU to the least possible, pooled over replications and networks."""
    pooled: dict[str, list[Floats]] = {}
    rows = _rows(results)
    order = [label for label, *_ in rows]
    if isinstance(results, Comparison):
        name = networks.label if results.overall else wording.row_label
        rows = [(name(results, row), row, runs) for _, row, runs in rows]
        order = list(dict.fromkeys(name(results, row) for row in results.rows))
    for label, _, runs in rows:
        pooled.setdefault(label, []).extend(run.peak_ratios["peak_ratio"] for run in runs)
    lines = []
    for label, parts in list(pooled.items())[: charts.MAX_LINES]:
        ratios = np.sort(np.concatenate(parts)).round(4)  # the solvers' tolerance is not a result
        steps = np.repeat(np.linspace(0, 100, len(ratios) + 1), 2)[1:-1]
        lines.append(
            Line(label, np.repeat(ratios, 2), steps, *charts.line_style(order.index(label)))
        )
    return Chart(
        _TITLE,
        "MLU ratio (1 is optimal)",
        "matrices within that ratio (%)",
        lines,
        log_x=any(line.x[-1] > _WIDE for line in lines) and all(line.x[0] > 0 for line in lines),
        why_empty="There is only one traffic matrix",
    )


def busiest_chart(comparison: Comparison) -> Chart:
    """A chart of each policy's peak utilisation on the links that are busiest under any policy."""
    every = enumerate(zip(comparison.rows, comparison.runs, strict=True))
    found = [
        (index, row, np.max(peaks, axis=0))
        for index, (row, runs) in every
        if (peaks := [wording.link_peaks(run) for run in runs if run.summary["updates"]])
    ][: charts.MAX_LINES]
    highest = np.max([peak for *_, peak in found], axis=0) if found else np.empty(0)
    links = greatest(highest, _BUSIEST)
    lines = [
        Line(
            wording.row_label(comparison, row),
            np.arange(len(links), dtype=float),
            100 * peak[links],
            *charts.line_style(index),
        )
        for index, row, peak in found
    ]
    names = link_names(next(run for runs in comparison.runs for run in runs).network)
    return Chart(
        "The busiest links",
        "link",
        "peak utilisation (%)",
        [*lines, charts.level("capacity", 100.0)],
        y_span=(0,),
        x_names=[names[link] for link in links],
        why_empty="no update was made",
    )
