"""GraphML, the Topology Zoo's included."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gradroute.formats.attributed import Item, fill_document
from gradroute.formats.document import Document, PlainUnits
from gradroute.model.errors import InputError, located

if TYPE_CHECKING:
    from gradroute.formats.xml_tree import Element


def read_graphml(root: Element, document: Document, plain: PlainUnits) -> None:
    document.format = "GraphML"
    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) != 1:
        raise InputError(f"line {root.line}: expected one <graph>, found {len(graphs)}")
    if hyperedge := root.first("hyperedge"):
        raise InputError(f"line {hyperedge.line}: a <hyperedge> is not a link between two nodes")
    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for key in root.all("key"):
        with located(f"line {key.line}"):
            name = names[key.attribute("id")] = key.attributes.get("attr.name", key.attribute("id"))
        for kind, values in defaults.items():
            if key.first("default") and key.attributes.get("for", "all") in (kind, "all"):
                values[name] = key.text_of("default")

    def item(element: Element, *ends: str) -> Item:
        with located(f"line {element.line}"):
            attributes = dict(defaults[element.tag])
            for data in element.children:
                if data.tag == "data":
                    attributes[names.get(data.attribute("key"), data.attribute("key"))] = data.text
            return Item(tuple(map(element.attribute, ends)), attributes, element.line)

    usual = "true" if graphs[0].attributes.get("edgedefault") == "directed" else "false"
    edges = list(graphs[0].all("edge"))
    one_way = [edge.attributes.get("directed", usual) in ("true", "1") for edge in edges]
    document.directed = any(one_way)
    links = [
        item(edge, "source", "target")._replace(both_ways=document.directed and not directed)
        for edge, directed in zip(edges, one_way, strict=True)
    ]
    fill_document(document, [item(node, "id") for node in graphs[0].all("node")], links, plain)
