"""The rows and columns of results' tables, which their files and their DataFrames share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gradroute.model.network import Network
from gradroute.results.types import Columns, Comparison, Row, RunResult

LINK_FACTS = ("link", "source", "target", "capacity", "delay")
NODE_COLUMNS = ("source", "target", "destination")
OPTIONAL_TABLES = ("pairs", "fractions", "delays")
WHOLE_COLUMNS = (
    "update",
    "link",
    "saturated_links",
    "generated",
    "delivered",
    "dropped",
    "in_flight",
)


def flat_row(row: Row) -> Row:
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


def series_rows(series: Columns) -> Iterator[tuple[Any, ...]]:
    columns = (
        (each.astype(int) if name in WHOLE_COLUMNS else each).tolist()
        for name, each in series.items()
    )
    return zip(*columns, strict=True)


def with_weights(network: Network, links: Columns) -> Columns:
    """A policy's own weights take the place of the network's."""
    unweighted = np.isnan(network.weight).all()
    return links if unweighted or "weight" in links else links | {"weight": network.weight}


def _runs_at_points(comparison: Comparison) -> list[tuple[Row, RunResult]]:
    """Each run, with the values of the varied keys."""
    return [
        ({key: row[key] for key in comparison.summary["varied"]}, run)
        for row, runs in zip(comparison.rows, comparison.runs, strict=True)
        for run in runs
    ]


def run_rows(comparison: Comparison) -> list[Row]:
    return [point | flat_row(run.summary) for point, run in _runs_at_points(comparison)]


def all_series(comparison: Comparison) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The headings and rows of every run's series, one after another."""
    each, labels = _runs_at_points(comparison), ["policy", "estimator", "seed"]
    rows = (
        (*point.values(), *(run.summary[label] for label in labels), *values)
        for point, run in each
        for values in series_rows(run.series)
    )
    return [*comparison.summary["varied"], *labels, *(each[0][1].series if each else [])], rows
