"""Node-link JSON, from networkx or topohub."""

import json
import re
from importlib import resources
from pathlib import Path
from typing import Any

from gradroute.formats.attributed import Item, fill_document
from gradroute.formats.document import DemandRow, Document, PlainUnits
from gradroute.formats.text import numbered_matches, too_deep
from gradroute.model import limits, units
from gradroute.model.errors import InputError, located, quote, unknown

_STRUCTURE = re.compile(r'"(?:[^"\\]++|\\.?)*+"?|[\[\]{}]', re.DOTALL)


class _Object(dict[str, Any]):
    line = 1


def _parse(text: str) -> Any:
    """JSON whose objects know their line. The parser builds them in the order that they close."""
    opened: list[int] = []
    closing_order = []
    for line, match in numbered_matches(_STRUCTURE, text):
        if match[0] in "[{":
            opened.append(line)
            if len(opened) > limits.NESTING:
                raise too_deep(line)
        elif match[0] in "]}" and opened:
            start = opened.pop()
            if match[0] == "}":
                closing_order.append(start)
    lines = iter(closing_order)

    def build(pairs: list[tuple[str, Any]]) -> _Object:
        built = _Object(pairs)
        built.line = next(lines)
        return built

    try:
        parsed = json.loads(text, object_pairs_hook=build, parse_int=_whole)
    except json.JSONDecodeError as error:
        cut = opened and (error.pos >= len(text.rstrip()) - 1 or "Unterminated" in error.msg)
        cause = "the file is truncated" if cut else f"bad JSON: {error.msg}"
        raise InputError(f"line {error.lineno}: {cause}") from None
    return parsed


def _whole(digits: str) -> float:
    return int(digits) if len(digits) < 100 else float(digits)


def _text(value: object) -> str:
    """JSON can spell half of a surrogate pair, which no file or terminal can take."""
    return str(value).encode(errors="replace").decode()


def _items(root: _Object, key: str, *ends: str) -> list[Item]:
    entries = root.get(key)
    if not isinstance(entries, list) or not all(isinstance(each, _Object) for each in entries):
        raise InputError(f"line {root.line}: {quote(key)} must be a list of objects")
    for position, entry in enumerate(entries):
        if key == "nodes":
            entry.setdefault("id", position)
        for end in ends:
            if end not in entry:
                raise InputError(f"line {entry.line}: this entry of {quote(key)} has no {end}")
        entry |= {name: _text(entry[name]) for name in ("name", "label") if entry.get(name)}
    return [Item(tuple(_text(entry[end]) for end in ends), entry, entry.line) for entry in entries]


def read_node_link(text: str, document: Document, plain: PlainUnits) -> None:
    document.format = "node-link JSON"
    root = _parse(text)
    if not isinstance(root, _Object):
        raise InputError("line 1: expected a JSON object with nodes and links")
    document.directed = root.get("directed") is True
    edges = _items(root, "edges" if "edges" in root else "links", "source", "target")
    names = fill_document(document, _items(root, "nodes", "id"), edges, plain)
    graph = root.get("graph")
    demands = graph.get("demands") if isinstance(graph, _Object) else None
    if not demands:
        return
    if not isinstance(demands, _Object) or not all(
        isinstance(r, _Object) for r in demands.values()
    ):
        raise InputError(f"line {root.line}: demands must map each source to targets and rates")
    if plain.rate is None:
        document.note("Demands have no unit; taken as Mbit/s.", "network.unit")
    document.demands = []
    for source, row in demands.items():
        for target, value in row.items():
            with located(f"line {row.line}: demand from {quote(source)} to {quote(target)}"):
                for end in (source, target):
                    if end not in names:
                        raise unknown("node id", end, names)
                rate = units.parse(value, units.rate_unit, plain=plain.rate or 1e6, zero=True)
            document.demands.append(DemandRow(names[source], names[target], rate, row.line))


def topohub_file(name: str) -> Path:
    """The file behind a name such as sndlib/polska."""
    try:
        folder = Path(str(resources.files("topohub"))) / "data"
    except ModuleNotFoundError:
        raise InputError("this needs the topohub package: pip install topohub") from None
    files = {path.relative_to(folder).as_posix()[:-5]: path for path in folder.rglob("*.json")}
    if name not in files:
        raise unknown("topohub network", name, files)
    return files[name]
