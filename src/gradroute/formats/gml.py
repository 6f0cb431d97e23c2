"""GML. networkx refuses repeated labels and undeclared parallel links, which real maps have."""

import html
import re
from typing import Any

from gradroute.formats.attributed import Item, fill_document
from gradroute.formats.document import Document, PlainUnits
from gradroute.formats.text import numbered_matches, too_deep
from gradroute.model import limits
from gradroute.model.errors import InputError, quote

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
                raise too_deep(line)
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
        if key == "graphics" and isinstance(value, list):
            attributes |= {name: each for name, each, _ in value if name in ("x", "y")}
        elif key == "pos":  # networkx writes a pair as the key twice
            attributes.setdefault(key, []).append(value)
        elif not isinstance(value, list):
            attributes[key] = value
    for end in ends:
        if end not in attributes:
            raise InputError(f"line {line}: this {kind} has no {end}")
    return Item(tuple(attributes[end] for end in ends), attributes, line)


def read_gml(text: str, document: Document, plain: PlainUnits) -> None:
    document.format = "GML"
    graphs = [value for key, value, _ in _parse(text) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"line 1: expected one graph, found {len(graphs)}")
    document.directed = any(key == "directed" and value == "1" for key, value, _ in graphs[0])
    nodes = [_item(*entry, "id") for entry in graphs[0] if entry[0] == "node"]
    edges = [_item(*entry, "source", "target") for entry in graphs[0] if entry[0] == "edge"]
    fill_document(document, nodes, edges, plain)
