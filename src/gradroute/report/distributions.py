"""Charts of how things are spread: delay over packets and pairs, traffic over links, failures."""

import numpy as np

from gradroute.model.arrays import Floats
from gradroute.report import wording
from gradroute.report.charts import MOST_LINES, event_marks, line_style, time_unit
from gradroute.report.panels import BLACK, Chart, Line
from gradroute.results.types import Comparison, Row, RunResult

_PAIR_PERCENTS = np.array([*range(0, 99, 2), 99, 99.5, 99.9, 100])
_WIDE = 30  # a range of more than this factor gets a logarithmic axis


def _stable_runs(results: RunResult | Comparison) -> list[tuple[int, str, list[RunResult]]]:
    if isinstance(results, RunResult):
        return [(0, results.summary["policy"], [results])]
    every = enumerate(zip(results.rows, results.runs, strict=True))
    return [
        (index, wording.row_label(results, row), runs)
        for index, (row, runs) in every
        if row["status"] == "stable" and index < MOST_LINES
    ]


def _cumulative(title: str, of: str, curves: list[tuple[int, str, Floats, Floats]]) -> Chart:
    every = np.concatenate([np.empty(0), *(delay for _, _, delay, _ in curves)])
    scale, unit = time_unit(every)
    lines = [Line(label, x / scale, y, *line_style(index)) for index, label, x, y in curves]
    wide = bool(
        len(every) and 0 < _WIDE * np.quantile(every, 0.1) < every.max() and every.min() > 0
    )
    labels = f"delay ({unit})", f"{of} within that delay (%)"
    return Chart(title, *labels, lines, log_x=wide, why_empty=f"No {of} were measured")


def packet_delay_chart(results: RunResult | Comparison) -> Chart:
    """Each percentile is averaged over a row's replications."""
    curves = [
        (
            index,
            label,
            np.mean([run.delays["delay"] for run in runs], axis=0),
            runs[0].delays["percentile"],
        )
        for index, label, runs in _stable_runs(results)
        if all(run.delays for run in runs)
    ]
    return _cumulative("Delay of single packets", "packets", curves)


def pair_delay_chart(results: RunResult | Comparison) -> Chart:
    """From the first replication: measured delay, or the model's where there are no packets."""
    curves, percent, title = [], _PAIR_PERCENTS, "Mean delay of each pair"
    for index, label, (run, *_) in _stable_runs(results):
        fluid = run.summary["engine"] == "fluid"
        delay = run.pairs.get("model_delay" if fluid else "measured_delay", np.empty(0))
        if len(delay := delay[~np.isnan(delay)]) > 1 and np.isfinite(delay).all():
            curves.append(
                (index, label, np.percentile(delay, percent, method="inverted_cdf"), percent)
            )
            title = f"Model {wording.modelled(results)} of each pair" if fluid else title
    return _cumulative(title, "pairs", curves)


def fraction_charts(result: RunResult) -> list[Chart]:
    """One for each choice of next hop that the run kept, the most telling first."""
    if not result.fractions:
        return []
    network, table = result.network, result.fractions
    destination, link = (table[name].astype(int) for name in ("destination", "link"))
    marks = event_marks(result.summary)
    charts = []
    for target, node in dict.fromkeys(
        zip(destination.tolist(), network.tail[link].tolist(), strict=True)
    ):
        own = (destination == target) & (network.tail[link] == node)
        links = np.unique(link[own]).tolist()
        heads = [network.nodes[network.head[each]] for each in links]
        lines: list[Line] = []
        for index, (each, head) in enumerate(zip(links, heads, strict=True)):
            rows = own & (link == each)
            label = f"to {head}" + (f" (link {each})" if heads.count(head) > 1 else "")
            share, (colour, dash) = 100 * table["share"][rows], line_style(index)
            if any(np.array_equal(share, line.y) for line in lines):
                dash = 1 + index // 2 % 2  # let the one beneath show through
            lines.append(Line(label, table["update"][rows], share, colour, dash))
        title = f"At {network.nodes[node]}, for {network.nodes[target]}"
        labels = "routing update", "share of that traffic (%)"
        charts.append(Chart(title, *labels, lines, y_span=(0, 100), marks=marks))
    return charts


def failure_chart(summary: Row) -> Chart:
    """Each policy's peak utilisations, sorted on their own, so that the lower line is better."""
    lines = []
    for index, (policy, rows) in enumerate(list(wording.by_policy(summary).items())[:MOST_LINES]):
        peaks = 100 * np.array([row["max_utilization"] for row in rows], dtype=float)
        lines.append(Line(policy, np.arange(1.0, len(rows) + 1), peaks, *line_style(index)))
    count = max(len(line.x) for line in lines)
    lines.append(
        Line("capacity", np.array([0.5, count + 0.5]), np.full(2, 100.0), BLACK, 1, guide=True)
    )
    x_label = f"{summary['failing']} failures, each policy's worst first"
    return Chart(
        "Peak utilisation after a failure", x_label, "busiest link (%)", lines, points=count <= 40
    )
