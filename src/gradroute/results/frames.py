"""Results as pandas DataFrames."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gradroute.model.errors import InputError, unknown
from gradroute.model.extras import import_extra
from gradroute.model.network import Network
from gradroute.results.shapes import (
    LINK_FACTS,
    NODE_COLUMNS,
    WHOLE_COLUMNS,
    all_series,
    flat_row,
    run_rows,
)
from gradroute.results.types import Columns, Comparison, Failures, Row, RunResult

Table = dict[str, Any] | list[Row]
"""Columns by name, or rows."""

_TEXT_OR_NONE = ("error", "stopped", "busiest", "command")


def frame_of(results: Any, name: str | None) -> Any:
    pandas = import_extra("pandas", "pandas", "to_frame")
    tables = _tables(results)
    name = next(iter(tables)) if name is None else name
    if name not in tables:
        raise unknown("table", str(name), tables)
    frame = pandas.DataFrame(tables[name]())
    undefined = [key for key in frame if key not in _TEXT_OR_NONE and frame[key].isna().all()]
    return frame.astype(dict.fromkeys(undefined, float))


def _tables(results: Any) -> dict[str, Callable[[], Table]]:
    """The default comes first."""
    if isinstance(results, RunResult):
        return _run_tables(results)
    tables: dict[str, Callable[[], Table]] = {"rows": lambda: [*map(flat_row, results.rows)]}
    if isinstance(results, Failures):
        tables["intact"] = lambda: [*map(flat_row, results.summary["intact"])]
    if isinstance(results, Comparison):
        tables["runs"] = lambda: run_rows(results)
        tables["series"] = lambda: _all_series(results)
    return tables


def _run_tables(run: RunResult) -> dict[str, Callable[[], Table]]:
    network = run.network
    return {
        "series": lambda: _named(network, run.series),
        "links": lambda: _link_facts(network) | run.links,
        "pairs": lambda: _named(network, run.pairs),
        "paths": run.paths,
        "routing": lambda: _routing(run),
        "fractions": lambda: _named(network, run.fractions),
        "delays": lambda: run.delays,
        "summary": lambda: [flat_row(run.summary)],
    }


def _named(network: Network, table: Columns) -> dict[str, Any]:
    def column(name: str, values: Any) -> Any:
        if name in NODE_COLUMNS:
            return np.array(network.nodes, dtype=object)[values.astype(int)]
        return values.astype(int) if name in WHOLE_COLUMNS and np.isfinite(values).all() else values

    return {name: column(name, values) for name, values in table.items()}


def _link_facts(network: Network) -> dict[str, Any]:
    link = np.arange(network.link_count)
    facts: list[Any] = [link, network.tail, network.head, network.capacity, network.delay]
    return _named(network, dict(zip(LINK_FACTS, facts, strict=True)))


def _routing(run: RunResult) -> Table:
    if run.routing is None:
        raise InputError("this result has no routing tables")
    destination, link = np.nonzero(run.routing)
    names, network = np.array(run.network.nodes, dtype=object), run.network
    return {
        "destination": names[destination],
        "node": names[network.tail[link]],
        "next_hop": names[network.head[link]],
        "link": link,
        "share": run.routing[destination, link],
    }


def _all_series(comparison: Comparison) -> Table:
    headings, rows = all_series(comparison)
    return [dict(zip(headings, row, strict=True)) for row in rows]
