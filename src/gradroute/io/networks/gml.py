"""GML networks. networkx's reader refuses the repeated labels and parallel links of real maps."""

import html
import re
from typing import Any

from gradroute._util import limits
from gradroute._util.errors import InputError, quote
from gradroute.attributes.graphs import Item, fill_draft, note_graph_attributes
from gradroute.io.document import Document, Hints
from gradroute.io.text import numbered_matches

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')

Entries = list[tuple[str, Any, int]]


def _parse(text: str) -> Entries:
    stack: list[Entries] = [[]]
    key, line = None, 1
    for line, match in numbered_matches(_TOKEN, text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and re.fullmatch(r"[^\W\d][\w.-]*", token):
            key = token
        elif key is None or token == "]":
            raise InputError(f"line {line}: bad GML: unexpected {quote(token)}")
        elif token == "[":
            if len(stack) > limits.NESTING:
                raise limits.too_deep(line)
            stack[-1].append((key, inner := [], line))  # type: ignore[var-annotated]
            stack.append(inner)
            key = None
        else:
            stack[-1].append((key, html.unescape(token.strip('"')[:4000]), line))
            key = None
    if key is not None or len(stack) > 1:
        raise InputError(f"line {line}: the file is truncated")
    return stack[0]


def _item(kind: str, entries: Any, line: int, *ends: str) -> Item:
    attributes: dict[str, Any] = {}
    for key, value, _ in entries if isinstance(entries, list) else []:
        if kind == "node" and key == "graphics" and isinstance(value, list):
            attributes |= {name: each for name, each, _ in value if name in ("x", "y")}
        elif isinstance(value, list):
            attributes.setdefault(key, "[…]")
        elif key in ends and key in attributes:
            raise InputError(f"line {line}: this {kind} has more than one {key}")
        elif key == "pos" or (kind == "edge" and attributes.get(key, value) != value):
            earlier = attributes.get(key, [])  # networkx writes a list as its key repeated
            attributes[key] = earlier if isinstance(earlier, list) else [earlier]
            attributes[key].append(value)
        else:
            attributes[key] = value
    for end in ends:
        if end not in attributes:
            raise InputError(f"line {line}: this {kind} has no {end}")
    return Item(tuple(attributes[end] for end in ends), attributes, f"line {line}")


def read_gml(text: str, document: Document, hints: Hints) -> None:
    """Read a GML graph into `document`. Links are duplex unless the graph says `directed 1`."""
    document.format = "GML"
    graphs = [value for key, value, _ in _parse(text) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"line 1: expected one graph, found {len(graphs)}")
    document.directed = any(
        key == "directed" and value in ("1", "true") for key, value, _ in graphs[0]
    )
    nodes = [_item(*entry, "id") for entry in graphs[0] if entry[0] == "node"]
    edges = [_item(*entry, "source", "target") for entry in graphs[0] if entry[0] == "edge"]
    fill_draft(document, nodes, edges, hints)
    others = (key for key, _, _ in graphs[0] if key not in ("node", "edge"))
    note_graph_attributes(document, others)
