"""Results as files, and back. Loading reads data only, and never imports a plug-in."""

import csv
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gradroute.experiments.folders import claim_folder, read_json, write_files
from gradroute.experiments.results import FORMAT_VERSION, Columns, Comparison, Row, RunResult, Study
from gradroute.formats import writing
from gradroute.model.arrays import Floats
from gradroute.model.errors import InputError
from gradroute.model.network import Link, Network
from gradroute.scenario.storing import fingerprint, scenario_files

Results = RunResult | Comparison | Study
Files = Iterator[tuple[str, str]]

_LINK_FACTS = ("link", "source", "target", "capacity", "delay")
_WHOLE = ("update", "saturated_links", "generated", "delivered", "dropped", "in_flight")


def identity_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def save_results(
    results: Results, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write results to a folder that `load_results` and `gradroute report` can open."""
    claim_folder(Path(folder), identity_of(results.summary), overwrite)
    write_results(results, Path(folder))


def run_identity(scenario: Any) -> str:
    return identity_of("run", fingerprint(scenario))


def write_results(results: Results, folder: Path) -> None:
    if isinstance(results, RunResult):
        write_files(folder, _run_files(results))
    else:
        write_files(folder, [("rows.csv", writing.rows_csv([_flat(row) for row in results.rows]))])
    if isinstance(results, Comparison):
        write_files(folder, _comparison_files(results))
        for row, runs in zip(results.rows, results.runs, strict=True):
            for key, run in zip(row["runs"], runs, strict=True):
                if not run_path(folder, key).exists():
                    store_run(folder, key, run)
    # Last, so that a folder with a summary is complete.
    write_files(folder, [("summary.json", writing.json_text(results.summary))])


def _flat(row: Row) -> Row:
    """One value a cell: an interval becomes two columns, and other lists are left out."""
    flat = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            stem = key.removesuffix("_interval")
            flat[f"{stem}_low"], flat[f"{stem}_high"] = value or (None, None)
        elif key == "dropped_by_cause":
            flat |= {f"dropped_{cause}": count for cause, count in value.items()}
        elif not isinstance(value, list | dict):
            flat[key] = value
    return flat


def _series_rows(series: Columns) -> Iterator[tuple[Any, ...]]:
    columns = (
        (each.astype(int) if name in _WHOLE else each).tolist() for name, each in series.items()
    )
    return zip(*columns, strict=True)


def network_files(network: Network, links: Columns, routing: Floats | None) -> Files:
    rows = (
        (number, *link[:4], *(float(column[number]) for column in links.values()))
        for number, link in enumerate(network.links())
    )
    yield "links.csv", writing.csv_text([*_LINK_FACTS, *links], rows)
    flows = {name: values.tolist() for name, values in links.items() if ":" not in name}
    yield "flows.graphml", writing.graphml_text(network, flows)
    if routing is not None:
        names = np.array([writing.guarded(name) for name in network.nodes], dtype=object)
        destination, link = np.nonzero(routing)
        ends = names[destination], names[network.tail[link]], names[network.head[link]]
        entries = zip(*ends, link.tolist(), routing[destination, link].tolist(), strict=True)
        headings = ["destination", "node", "next_hop", "link", "share"]
        yield "routing.csv", writing.csv_text(headings, entries, guard=False)


def _run_files(result: RunResult) -> Files:
    if result.scenario is None:
        yield "network.json", writing.node_link_text(result.network)
    else:
        yield from scenario_files(result.scenario)
    yield from network_files(result.network, result.links, result.routing)
    yield "timeseries.csv", writing.csv_text(list(result.series), _series_rows(result.series))
    history = result.history
    rows = (
        (int(update), link, *values)
        for update, *frames in zip(*(each.tolist() for each in history.values()), strict=True)
        for link, values in enumerate(zip(*frames, strict=True))
    )
    yield (
        "utilization.csv",
        writing.csv_text(["update", "link", *list(history)[1:]], rows, guard=False),
    )


def _comparison_files(comparison: Comparison) -> Files:
    varied = comparison.summary["varied"]
    each = [
        ({key: row[key] for key in varied}, run)
        for row, runs in zip(comparison.rows, comparison.runs, strict=True)
        for run in runs
    ]
    yield "runs.csv", writing.rows_csv([point | _flat(run.summary) for point, run in each])
    labels = ["policy", "estimator", "seed"]
    rows = (
        (*point.values(), *(run.summary[label] for label in labels), *values)
        for point, run in each
        for values in _series_rows(run.series)
    )
    headings = [*varied, *labels, *(each[0][1].series if each else [])]
    yield "timeseries.csv", writing.csv_text(headings, rows)


def run_path(folder: Path, key: str) -> Path:
    return folder / "runs" / f"{key}.json"


def store_run(folder: Path, key: str, run: RunResult) -> None:
    def listed(columns: Columns) -> Row:
        # JSON has no infinity, and an overloaded model delay differs from an unknown one.
        return {
            name: np.where(np.isposinf(values), "inf", values.astype(object)).tolist()  # type: ignore[call-overload]
            for name, values in columns.items()
        }

    parts = {
        "series": listed(run.series),
        "links": listed(run.links),
        "history": listed(run.history),
    }
    network = json.loads(writing.node_link_text(run.network))
    run_path(folder, key).parent.mkdir(exist_ok=True)
    content = writing.json_text({"summary": run.summary, **parts, "network": network}, indent=None)
    writing.write_atomically(run_path(folder, key), content)


def stored_run(folder: Path, key: str) -> RunResult | None:
    """None if the run is absent or damaged."""
    data = read_json(run_path(folder, key))
    try:
        series, links, history = (
            {
                name: np.array(values, dtype=object).astype(float)
                for name, values in data[part].items()
            }
            for part in ("series", "links", "history")
        )
        return RunResult(data["summary"], series, links, history, _network(data["network"]))
    except (TypeError, KeyError, ValueError, AttributeError):
        return None


def _network(data: Any) -> Network:
    return Network.from_links(
        [Link(**edge) for edge in data["edges"]],
        directed=True,
        nodes=[node["id"] for node in data["nodes"]],
        positions={node["id"]: node["pos"] for node in data["nodes"] if "pos" in node},
    )


def _read_columns(path: Path, skip: tuple[str, ...] = ()) -> Columns:
    with path.open(encoding="utf-8", newline="") as stream:
        headings, *rows = csv.reader(stream)
    return {
        name: np.array([float(row[index] or "nan") for row in rows])
        for index, name in enumerate(headings)
        if name not in skip
    }


def _load_run(folder: Path, summary: Row) -> RunResult:
    network = _network(json.loads((folder / "network.json").read_bytes()))
    series = _read_columns(folder / "timeseries.csv")
    links = _read_columns(folder / "links.csv", _LINK_FACTS)
    frames = _read_columns(folder / "utilization.csv", ("link",))
    history = {name: values.reshape(-1, network.link_count) for name, values in frames.items()}
    history["update"] = history["update"][:, 0]
    if len(series["update"]) != summary["updates"]:
        raise ValueError("timeseries.csv does not have a row for each update")
    routing = None
    if summary["has_tables"]:
        routing = np.zeros((network.node_count, network.link_count))
        index = {writing.guarded(name): number for number, name in enumerate(network.nodes)}
        with (folder / "routing.csv").open(encoding="utf-8", newline="") as stream:
            for row in csv.DictReader(stream):
                routing[index[row["destination"]], int(row["link"])] = float(row["share"])
    return RunResult(summary, series, links, history, network, routing)


def _load_comparison(folder: Path, summary: Row) -> Comparison:
    def required(key: str) -> RunResult:
        if (run := stored_run(folder, key)) is None:
            raise ValueError(f"runs/{key}.json is missing or unreadable")
        return run

    return Comparison(summary, [[required(key) for key in row["runs"]] for row in summary["rows"]])


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a folder written by run, compare, sweep or study."""
    folder = Path(folder)
    summary = read_json(folder / "summary.json")
    if not isinstance(summary, dict) or not isinstance(summary.get("format_version"), int):
        raise InputError(f"{folder}: no finished results here; summary.json is missing or damaged")
    if summary["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder}: results format {summary['format_version']} needs a newer gradroute"
        )
    try:
        if summary["kind"] == "run":
            return _load_run(folder, summary)
        if summary["kind"] in ("compare", "sweep"):
            return _load_comparison(folder, summary)
        if summary["kind"] == "study":
            return Study(summary)
    except (OSError, ValueError, KeyError, IndexError, TypeError, csv.Error) as error:
        raise InputError(f"{folder}: the results are incomplete or damaged: {error}") from None
    raise InputError(f"{folder}: this is not the folder of a run, comparison, sweep or study")
