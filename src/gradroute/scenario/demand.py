"""From demand files or a pattern to matrices on a given network."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gradroute.formats import choosing, repetita
from gradroute.formats.document import Document, Hints
from gradroute.formats.file import File
from gradroute.model import limits, showing
from gradroute.model.arrays import Flags, Floats
from gradroute.model.errors import InputError, located, unknown
from gradroute.model.network import Network
from gradroute.model.node_names import NameFinder
from gradroute.model.notes import Note, counted
from gradroute.model.state import NetworkState
from gradroute.scenario.matrix_order import MatrixOrder
from gradroute.scenario.settings import TrafficSettings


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
        for demand, listed in found:
            loops += int(np.count_nonzero(demand.diagonal()))
            np.fill_diagonal(demand, 0.0)
            one_way += bool(
                listed.sum() > len(demand) and not (demand * demand.T).any() and demand.any()
            )
            matrices.append(np.where(listed, demand, demand.T) if mirror else demand)
    if repeats:
        notes.append(Note(f"{counted(repeats, 'demand')} repeat a pair, and were added up."))
    if loops:
        notes.append(Note(f"Left out {counted(loops, 'demand')} from a node to itself."))
    if one_way and not mirror:
        notes.append(Note("Each demand is listed one way only, and is kept so.", "traffic.mirror"))
    empty = [number for number, matrix in enumerate(matrices, 1) if not matrix.any()]
    if empty and len(matrices) > 1:
        which = ", ".join(map(str, empty[:10])) + ", …" * (len(empty) > 10)
        text = (
            f"Empty matrices, during which no traffic is offered: {len(empty):,} (number {which})."
        )
        notes.append(Note(text))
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
            guessed = "".join(f". {note.text}" for note in document.notes if "UTF-8" in note.text)
            raise InputError(f"{unknown('node', name, names)}{guessed}")
        return number

    demand = np.zeros((len(names), len(names)))
    listed = np.zeros(demand.shape, dtype=bool)
    for source, target, rate, line in document.demands:
        for name in (source, target):
            if name not in index:
                with located(f"{document.origin}: line {line}"):
                    index[name] = node(name)
        demand[index[source], index[target]] += rate
        listed[index[source], index[target]] = True
    return demand, listed


def read_demand(
    path: Path, network: Network, keys: TrafficSettings, interval: float | None, notes: list[Note]
) -> Series:
    """The matrices in a file, folder or archive, read as the `keys` of [traffic] direct."""
    files = choosing.demand_files_at(path, notes)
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
    documents = choosing.read_series(files, hints)
    found = [
        Note(note.text, note.key.replace("network.unit", "traffic.unit"))
        for document in documents
        for note in document.notes
        if note.key != "network.directed"
    ]
    matrices = matrices_from(documents, network, order, mirror, found)
    notes += dict.fromkeys(found)
    if len(matrices) == 1:
        return Series(matrices), documents
    if interval is None and (interval := documents[0].interval):
        text = f"{len(matrices):,} matrices play in turn, each for {showing.show_time(interval)}."
        notes.append(Note(text, "traffic.interval"))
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
        notes.append(Note(f"{counted(cut_off, 'pair')} of nodes have no path, and get no traffic."))
    if terminals is not None:
        chosen = np.isin(network.nodes, terminals)
        among = connected & np.outer(chosen, chosen)
        if among.sum() > among.trace():
            connected = among
        else:
            notes.append(Note("No host has a path to another, so all nodes get traffic."))
    shares = connected.astype(float)
    np.fill_diagonal(shares, 0.0)
    shares = shares / shares.sum()
    if pattern == "uniform":
        return shares
    leaving = np.bincount(network.tail, network.capacity, network.node_count)
    entering = np.bincount(network.head, network.capacity, network.node_count)
    shares = shares * np.outer(leaving, entering)
    return shares / shares.sum()
