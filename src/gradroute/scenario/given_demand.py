"""Demand that is handed over in Python: an array, a mapping, or a table with labels."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gradroute.model import units
from gradroute.model.arrays import Floats
from gradroute.model.drafts.headings import ENDS, plainest_columns
from gradroute.model.drafts.link_values import has_unit
from gradroute.model.errors import InputError, located, quote
from gradroute.model.network import Network
from gradroute.model.node_names import NameFinder

Entries = Iterator[tuple[Any, Any, Any]]


def given_demand(demand: Any, network: Network) -> Floats:
    """Bit/s as [source, target], from any form that `load_scenario` takes.

    An array goes by position. Everything else goes by its labels: a mapping from pairs, or from
    sources to mappings; a pandas Series of pairs; or a DataFrame, as a matrix or as a list.
    """
    if hasattr(demand, "to_pandas"):  # xarray, polars and Arrow
        demand = demand.to_pandas()
    finder, shape = NameFinder(network.nodes), (network.node_count,) * 2
    if hasattr(demand, "columns") and not _is_unlabelled(demand, finder):
        matrix = _added_up(_in_frame(demand, finder), network, finder)
    elif hasattr(demand, "items") and not hasattr(demand, "columns"):
        matrix = _added_up(_in_mapping(demand), network, finder)
    else:
        try:
            matrix = np.array(demand, dtype=float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.shape != shape or not ((matrix >= 0) & (matrix <= units.LARGEST)).all():
            raise InputError(f"demand must be an array of shape {shape}, finite and not negative")
    np.fill_diagonal(matrix, 0.0)
    return matrix


def _added_up(entries: Entries, network: Network, finder: NameFinder) -> Floats:
    matrix = np.zeros((network.node_count,) * 2)
    for source, target, rate in entries:
        with located(f"demand {quote((source, target))}"):
            pair = finder.index(str(source)), finder.index(str(target))
            matrix[pair] += units.parse(rate, units.rate_unit, zero=True)
    return matrix


def _in_mapping(demand: Any) -> Entries:
    for key, value in demand.items():
        if isinstance(value, Mapping):
            yield from ((key, target, rate) for target, rate in value.items())
        elif isinstance(key, tuple) and len(key) == 2:
            yield *key, value
        else:
            raise InputError(f"demand: {quote(key)} is not a pair of nodes")


def _are_positions(labels: Any, finder: NameFinder) -> bool:
    """pandas numbers what has no labels from 0; those are names only if they are all nodes."""
    numbered = list(labels) == list(range(len(labels)))
    return numbered and not finder.knows(map(str, labels))


def _is_unlabelled(frame: Any, finder: NameFinder) -> bool:
    return _are_positions(frame.index, finder) and _are_positions(frame.columns, finder)


def _in_frame(frame: Any, finder: NameFinder) -> Entries:
    sources, targets = list(frame.index), list(frame.columns)
    rows = frame.to_numpy(dtype=object).tolist()
    if not finder.knows(map(str, targets)):
        fields = plainest_columns("demands", [*map(str, targets)])
        if set(fields) == {*ENDS, "rate"}:
            (source, _), (target, _), (at, column) = (fields[name] for name in (*ENDS, "rate"))
            for row in rows:
                rate = row[at] if has_unit(row[at]) else f"{row[at]} {column.unit}"
                yield row[source], row[target], rate
            return
    if len(sources) == len(targets):  # labels along one edge serve for both
        sources = targets if _are_positions(sources, finder) else sources
        targets = sources if _are_positions(targets, finder) else targets
    for source, row in zip(sources, rows, strict=True):
        for target, rate in zip(targets, row, strict=True):
            if not (isinstance(rate, float) and math.isnan(rate)):  # a pivot's unlisted pair
                yield source, target, rate
