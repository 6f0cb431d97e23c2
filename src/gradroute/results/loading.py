"""Opening stored results. This reads data only, and never imports a plug-in."""

import csv
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError
from gradroute.io import writing
from gradroute.model.network import Network
from gradroute.results.folders import read_json
from gradroute.results.run_store import DAMAGE, stored_network, stored_run
from gradroute.results.tables import LINK_FACTS, NODE_COLUMNS, OPTIONAL_TABLES
from gradroute.results.types import (
    FORMAT_VERSION,
    Columns,
    Comparison,
    Failures,
    Results,
    Row,
    RunResult,
    Study,
)


def _read_rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


def _read_columns(path: Path, nodes: dict[str, int], skip: tuple[str, ...] = ()) -> Columns:
    headings, *rows = _read_rows(path)
    return {
        name: np.array(
            [nodes[row[index]] if name in NODE_COLUMNS else row[index] or "nan" for row in rows],
            dtype=float,
        )
        for index, name in enumerate(headings)
        if name not in skip
    }


def _load_network(folder: Path) -> Network:
    return stored_network(json.loads((folder / "network.json").read_bytes()))


def _load_run(folder: Path, summary: Any) -> RunResult:
    network = _load_network(folder)
    index = {writing.guarded(name): number for number, name in enumerate(network.nodes)}
    series = _read_columns(folder / "timeseries.csv", index)
    links = _read_columns(folder / "links.csv", index, LINK_FACTS)
    frames = _read_columns(folder / "utilization.csv", index, ("link",))
    history = {name: values.reshape(-1, network.link_count) for name, values in frames.items()}
    history["update"] = history["update"][:, 0]
    if len(series["update"]) != summary["updates"]:
        raise ValueError("timeseries.csv does not have a row for each update")
    routing = None
    if summary["has_tables"]:
        routing = np.zeros((network.node_count, network.link_count))
        with (folder / "routing.csv").open(encoding="utf-8", newline="") as stream:
            for row in csv.DictReader(stream):
                routing[index[row["destination"]], int(row["link"])] = float(row["share"])
    optional = {
        name: _read_columns(path, index)
        for name in OPTIONAL_TABLES
        if (path := folder / f"{name}.csv").exists()
    }
    return RunResult(summary, series, links, history, network, routing, None, **optional)


def _load_failures(folder: Path, summary: Row) -> Failures:
    network = _load_network(folder)
    cases = [(row["policy"], row["failed"]) for row in [*summary["intact"], *summary["rows"]]]
    unguarded = {tuple(map(writing.guarded, case)): case for case in cases}
    utilization: dict[tuple[str, str], Floats] = {}
    for policy, failed, link, value in _read_rows(folder / "utilization.csv")[1:]:
        if (case := unguarded[policy, failed]) not in utilization:
            utilization[case] = np.full(network.link_count, np.nan)
        utilization[case][int(link)] = float(value or "nan")
    return Failures(summary, network, utilization)


def _load_comparison(folder: Path, summary: Row) -> Comparison:
    def required(key: str) -> RunResult:
        if (run := stored_run(folder, key)) is None:
            raise ValueError(f"runs/{key}.json is missing or unreadable")
        return run

    return Comparison(summary, [[required(key) for key in row["runs"]] for row in summary["rows"]])


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open stored results. No plug-in is imported.

    Args:
        folder: One written by run, compare, sweep, failures, study or `save_results`.

    Returns:
        A `RunResult`, `Comparison`, `Failures` or `Study`, as the folder holds.

    Raises:
        InputError: The results are unfinished, damaged, or from a newer release.
    """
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
        if summary["kind"] == "failures":
            return _load_failures(folder, summary)
        if summary["kind"] == "study":
            return Study(summary)
    except (*DAMAGE, OSError, csv.Error) as error:
        raise InputError(f"{folder}: the results are incomplete or damaged: {error}") from None
    raise InputError(f"{folder}: this is not the folder of run, compare, sweep, failures or study")
