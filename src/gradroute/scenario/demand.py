"""Demand matrices for a given network: from files, from Python objects or from a pattern."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gradroute._util import limits, units
from gradroute._util.arrays import Flags, Floats
from gradroute._util.errors import InputError, located, quote, unknown
from gradroute._util.notes import Note, assumption, counted, listed
from gradroute._util.units import show_time
from gradroute.attributes.headings import ENDS, plainest_columns
from gradroute.attributes.link_values import has_unit
from gradroute.attributes.node_names import NameFinder
from gradroute.io import detection
from gradroute.io.document import Document, Hints
from gradroute.io.files import File, stem_of
from gradroute.io.networks import repetita
from gradroute.model.network import Network
from gradroute.model.state import NetworkState
from gradroute.scenario.settings import TrafficSettings

_NUMBER = re.compile(r"-?[0-9]{1,18}")


class MatrixOrder:
    """Decides which node each row and column of an unlabelled matrix stands for.

    The order is that of a .hosts file, or of the network's hosts, or else of all its nodes.
    `described` is the network's own file, and `file` is the first file that holds matrices.
    """

    def __init__(self, network: Network, described: Document, file: File | None = None) -> None:
        self._network = network
        self.hosts, self._whose = described.terminals or [], "the network's hosts"
        stems = [stem_of(described.origin)]
        candidates = described.beside()
        if file is not None:
            stems.insert(0, stem_of(file.name))
            candidates = [*file.beside(), *candidates]
        if found := detection.hosts_in(candidates, stems):
            self._whose, self.hosts = found

    def placed(self, matrices: list[Floats], notes: list[Note]) -> list[Floats]:
        """The matrices, indexed by the network's nodes. Raises `InputError` for a wrong size."""
        nodes, side = self._network.nodes, len(matrices[0])
        if side == len(self.hosts):
            names, whose = self.hosts, self._whose
        elif side != len(nodes):
            hosts = f" and {len(self.hosts):,} hosts" if self.hosts else ""
            raise InputError(
                f"line 1: a matrix of {side:,} × {side:,} without labels does not fit "
                f"a network of {len(nodes):,} nodes{hosts}"
            )
        elif all(map(_NUMBER.fullmatch, nodes)):
            names, whose = sorted(nodes, key=int), "the nodes' numbers"
        else:
            names, whose = list(nodes), "the network's file"
        with located(whose):
            places = [self._network.node_index(name) for name in names]
            if len(set(places)) < side:
                twice = next(name for name in names if names.count(name) > 1)
                raise InputError(f"{quote(twice)} is listed twice")
        notes.append(
            assumption(
                "matrix-order", f"Rows and columns follow the order of {whose}: {listed(names, 6)}."
            )
        )
        spread = [np.zeros((len(nodes), len(nodes))) for _ in matrices]
        for whole, matrix in zip(spread, matrices, strict=True):
            whole[np.ix_(places, places)] = matrix
        return spread


@dataclass(frozen=True)
class Series:
    """Demand matrices in bit/s, which follow one another every `interval` seconds.

    `interval` is 0 if nothing states it.
    """

    matrices: list[Floats]
    interval: float = 0.0

    def scaled(self, factor: float) -> "Series":
        """Every matrix multiplied by `factor`."""
        return Series([factor * matrix for matrix in self.matrices], self.interval)


def matrices_from(
    documents: list[Document], network: Network, order: MatrixOrder, mirror: bool, notes: list[Note]
) -> list[Floats]:
    """Every matrix in the documents, indexed by the network's nodes."""
    count = sum(len(document.matrices) or 1 for document in documents)
    if count > limits.MATRICES or count * network.node_count**2 > 2 * limits.TABLE_ENTRIES:
        raise InputError(f"{documents[0].origin}: {count:,} matrices are too many for this network")
    finder, matrices = NameFinder(network.nodes), []
    repeats = loops = one_way = 0
    for document in documents:
        if document.matrices:
            with located(document.origin):
                placed = order.placed(document.matrices, notes)
            found = [(matrix, matrix > 0) for matrix in placed]
        else:
            found = [_from_rows(document, network, finder)]
            repeats += len(document.demands or []) - int(found[0][1].sum())
        for demand, is_listed in found:
            loops += int(np.count_nonzero(demand.diagonal()))
            np.fill_diagonal(demand, 0.0)
            one_way += bool(
                is_listed.sum() > len(demand) and not (demand * demand.T).any() and demand.any()
            )
            matrices.append(np.where(is_listed, demand, demand.T) if mirror else demand)
    if repeats:
        notes.append(
            assumption(
                "demands-summed", f"{counted(repeats, 'demand')} repeat a pair, and were added up."
            )
        )
    if loops:
        notes.append(
            assumption("self-loops", f"Left out {counted(loops, 'demand')} from a node to itself.")
        )
    if one_way and not mirror:
        notes.append(
            assumption(
                "one-way-demands",
                "Each demand is listed one way only, and is kept so.",
                "traffic.mirror",
            )
        )
    empty = [number for number, matrix in enumerate(matrices, 1) if not matrix.any()]
    if empty and len(matrices) > 1:
        which = ", ".join(map(str, empty[:10])) + ", …" * (len(empty) > 10)
        text = (
            f"Empty matrices, during which no traffic is offered: {len(empty):,} (number {which})."
        )
        notes.append(assumption("empty-matrices", text))
    return matrices


def _from_rows(document: Document, network: Network, finder: NameFinder) -> tuple[Floats, Flags]:
    """The demands added up by pair, and which pairs were listed at all."""
    if document.demands is None:
        raise InputError(f"{document.origin}: line 1: this {document.format} file has no demands")
    names, index = list(network.nodes), {}

    def node(name: str) -> int:
        if document.format == repetita.DEMANDS_FORMAT:
            name = repetita.node_at(names, name)
        if (number := finder.find(name)) is None:
            guessed = "".join(
                f". {note.text}" for note in document.notes if note.code == "encoding-assumed"
            )
            raise InputError(f"{unknown('node', name, names)}{guessed}")
        return number

    demand = np.zeros((len(names), len(names)))
    is_listed = np.zeros(demand.shape, dtype=bool)
    for source, target, rate, line in document.demands:
        for name in (source, target):
            if name not in index:
                with located(f"{document.origin}: line {line}"):
                    index[name] = node(name)
        demand[index[source], index[target]] += rate
        is_listed[index[source], index[target]] = True
    return demand, is_listed


def read_demand(
    path: Path, network: Network, keys: TrafficSettings, interval: float | None, notes: list[Note]
) -> Series:
    """The matrices in a file, folder or archive, read as the `keys` of [traffic] direct."""
    files = detection.demand_files_at(path, notes)
    hints = Hints(rate=keys.unit, shape=keys.shape)
    return read_files(files, network, Document(""), hints, keys.mirror, interval, notes)[0]


def read_files(
    files: list[File],
    network: Network,
    described: Document,
    hints: Hints,
    mirror: bool,
    interval: float | None,
    notes: list[Note],
) -> tuple[Series, list[Document]]:
    """The matrices in `files`, and each file as read. `described` is the network's own file."""
    order = MatrixOrder(network, described, files[0])
    hints = replace(hints, nodes=network.nodes, hosts=tuple(order.hosts))
    documents = detection.read_series(files, hints)
    found = [
        note.with_key(note.key.replace("network.unit", "traffic.unit"))
        for document in documents
        for note in document.notes
        if note.key != "network.directed"
    ]
    matrices = matrices_from(documents, network, order, mirror, found)
    notes += dict.fromkeys(found)
    if len(matrices) == 1:
        return Series(matrices), documents
    if interval is None and (interval := documents[0].interval):
        text = f"{len(matrices):,} matrices play in turn, each for {show_time(interval)}."
        notes.append(assumption("matrix-interval", text, "traffic.interval"))
    return Series(matrices, interval or 0.0), documents


def pattern_demand(
    pattern: str, state: NetworkState, terminals: list[str] | None, notes: list[Note]
) -> Floats:
    """Shares that sum to one, among the pairs that have a path.

    They are equal for the pattern "uniform". For "gravity" they are in proportion to the capacity
    that leaves the source times that which enters the target.
    """
    network, connected = state.network, state.reachable.T
    if cut_off := int((~connected).sum()):
        notes.append(
            assumption(
                "no-path", f"{counted(cut_off, 'pair')} of nodes have no path, and get no traffic."
            )
        )
    if terminals is not None:
        chosen = np.isin(network.nodes, terminals)
        among = connected & np.outer(chosen, chosen)
        if among.sum() > among.trace():
            connected = among
        else:
            notes.append(
                assumption("hosts-only", "No host has a path to another, so all nodes get traffic.")
            )
    shares = connected.astype(float)
    np.fill_diagonal(shares, 0.0)
    shares = shares / shares.sum()
    if pattern == "uniform":
        return shares
    leaving = np.bincount(network.tail, network.capacity, network.node_count)
    entering = np.bincount(network.head, network.capacity, network.node_count)
    shares = shares * np.outer(leaving, entering)
    return shares / shares.sum()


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
    """Whether labels are only pandas' default numbering from 0, and not the names of nodes."""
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
