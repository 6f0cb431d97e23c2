"""From a trace's file to packets between the nodes of a given network."""

import ipaddress
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gradroute._util.arrays import Integers, Records
from gradroute._util.errors import InputError, located, quote, unknown
from gradroute._util.notes import Note, assumption, counted
from gradroute.io.toml_file import tidy_key
from gradroute.io.traces.reader import Packets, first_chunk, read_trace
from gradroute.model.trace import ROW, Trace

_NOWHERE = -1
_CHUNK = 2**15


class NodeFinder:
    """Maps a trace's labels to nodes, by longest-prefix match on `addresses` or by node name."""

    def __init__(self, nodes: tuple[str, ...], addresses: Mapping[str, str]) -> None:
        self.nodes, self.maps_addresses = nodes, bool(addresses)
        self._by_name = {name: number for number, name in enumerate(nodes)}
        self._by_label: dict[str, int] = {}
        self._by_prefix: dict[tuple[int, int], dict[int, int]] = {}
        for label, name in addresses.items():
            with located(quote(label)):
                if name not in self._by_name:
                    raise unknown("node", name, nodes)
                self._add(label, self._by_name[name])
        self._by_prefix = dict(sorted(self._by_prefix.items()))

    def _add(self, label: str, node: int) -> None:
        try:
            prefix = ipaddress.ip_network(label, strict=False)
        except ValueError:
            if "/" in label:
                raise InputError("this is not an IP address with a prefix length") from None
            self._by_label[tidy_key(label)] = node
            return
        free = prefix.max_prefixlen - prefix.prefixlen
        known = self._by_prefix.setdefault((free, prefix.version), {})
        known[int(prefix.network_address) >> free] = node

    def is_name(self, label: str) -> bool:
        return label in self._by_name or label.removeprefix("'") in self._by_name

    def find(self, label: str) -> int:
        """The number of the label's node, or _NOWHERE for an address that is not mapped.

        Raises `InputError` for an unknown name.
        """
        if self._by_label and tidy_key(label) in self._by_label:
            return self._by_label[tidy_key(label)]
        if self.is_name(label):
            return self._by_name[label if label in self._by_name else label[1:]]
        if label and not self.maps_addresses:
            raise unknown("node", label, self.nodes)
        if address := _address(label):
            for (free, version), known in self._by_prefix.items():
                if version == address.version and int(address) >> free in known:
                    return known[int(address) >> free]
        return _NOWHERE


def _address(label: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(label)
    except ValueError:
        return None


def load_trace(path: Path, finder: NodeFinder, sort: bool, notes: list[Note]) -> Trace:
    """Read and check a whole packet trace. An `InputError` names the file, row and cause."""
    with located(path):
        has_ends = _has_ends(first_chunk(read_trace(path, [], ends=True)), finder, notes)
        reader = _Reader(path.absolute(), finder if has_ends else None, sort, [])
        trace = Trace(reader.path, reader, len(finder.nodes) * has_ends)
    notes += reader.notes
    return trace


def _has_ends(first: Packets, finder: NodeFinder, notes: list[Note]) -> bool:
    if first.source is None or first.target is None:
        if finder.maps_addresses:
            raise InputError("addresses are given, but the trace has no source and target")
        return False
    labels = {*first.source, *first.target} - {""}
    if finder.maps_addresses or any(map(finder.is_name, labels)):
        return True
    if labels and not any(map(_address, labels)):
        return True  # they are meant as names, and the first will be refused as unknown
    text = "The trace's addresses are not mapped to nodes, so it is taken as that of one link."
    notes.append(assumption("trace-unmapped", text, "traffic.arrivals.addresses"))
    return False


@dataclass(frozen=True)
class _Reader:
    """Reads a trace's file and yields its packets, with addresses mapped to nodes by `finder`.

    Without a `finder`, addresses only distinguish flows.
    """

    path: Path
    finder: NodeFinder | None
    sort: bool
    notes: list[Note]

    def __call__(self) -> Iterator[Records]:
        origin = None
        for rows in self._sorted() if self.sort else self._rows():
            origin = rows["time"][0] if origin is None else origin
            rows["time"] -= origin
            yield rows
        if origin is None:
            raise InputError("no packet of the trace goes between two nodes of the network")

    def _sorted(self) -> Iterator[Records]:
        rows = np.concatenate([np.empty(0, ROW), *self._rows()])
        order = np.argsort(rows["time"], kind="stable")
        return (rows[order[start : start + _CHUNK]] for start in range(0, len(rows), _CHUNK))

    def _rows(self) -> Iterator[Records]:
        latest, left_out = 0.0, Counter[str]()
        for chunk in read_trace(self.path, self.notes, ends=True):
            chunk.refuse(chunk.bits <= 0, "the packet has no length")
            if not self.sort:
                chunk.require_sorted(latest, "sort = true")
            rows, latest = np.zeros(len(chunk.time), ROW), chunk.time[-1]
            rows["time"], rows["bits"], rows["flow"] = chunk.time, chunk.bits, self._flows(chunk)
            if self.finder is not None:
                source, target = _ends(chunk, self.finder)
                rows["source"], rows["destination"] = source, target
                unplaced = (source == _NOWHERE) | (target == _NOWHERE)
                local = (source == target) & ~unplaced
                left_out["with an end at no node"] += int(unplaced.sum())
                left_out["from a node to itself"] += int(local.sum())
                rows = rows[~(unplaced | local)]
            if len(rows):
                yield rows
        for why, count in (+left_out).items():
            text = f"Left out {counted(count, 'packet')} of the trace {why}."
            self.notes.append(
                assumption("trace-packets-ignored", text, "traffic.arrivals.addresses")
            )

    def _flows(self, chunk: Packets) -> Integers | list[int] | int:
        if chunk.flow is not None:
            return chunk.flow & 0xFFFFFFFF
        if chunk.source and chunk.target and (self.finder is None or self.finder.maps_addresses):
            ends = zip(chunk.source, chunk.target, strict=True)
            return [zlib.crc32(f"{source} {target}".encode()) for source, target in ends]
        return 0


def _ends(chunk: Packets, finder: NodeFinder) -> tuple[Integers, Integers]:
    assert chunk.source is not None and chunk.target is not None
    nodes: dict[str, int] = {}
    for number, *labels in zip(chunk.numbers, chunk.source, chunk.target, strict=True):
        for label in labels:
            if label not in nodes:
                with located(f"{chunk.place} {number}"):
                    if not label and not finder.maps_addresses and chunk.place == "line":
                        raise InputError("a source or a target is missing")
                    nodes[label] = finder.find(label)
    source, target = ([nodes[label] for label in end] for end in (chunk.source, chunk.target))
    return np.array(source), np.array(target)
