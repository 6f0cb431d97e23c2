"""GraphML networks, including those of the Topology Zoo and yEd."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from gradroute._util.errors import InputError, located
from gradroute.attributes.draft import coordinate
from gradroute.attributes.graphs import Item, fill_draft, following_arrows, note_graph_attributes
from gradroute.io.document import Document, Hints

if TYPE_CHECKING:
    from gradroute.io.networks.xml_tree import Element


def read_graphml(root: Element, document: Document, hints: Hints) -> None:
    """Read a GraphML graph into `document`.

    Links have their declared direction, except in a yEd drawing, where the drawn arrows decide.
    """
    document.format = "GraphML"
    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) != 1:
        raise InputError(f"line {root.line}: expected one <graph>, found {len(graphs)}")
    if hyperedge := root.first("hyperedge"):
        raise InputError(f"line {hyperedge.line}: a <hyperedge> is not a link between two nodes")
    graph, keys = graphs[0], _Keys(root)
    edges = list(graph.all("edge"))
    usual = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
    declared = [(False, edge.attributes.get("directed", usual) in ("true", "1")) for edge in edges]
    arrows = [_drawn_arrows(edge, stated) for edge, stated in zip(edges, declared, strict=True)]
    if arrows != declared:
        text = "Direction is as drawn: a line with no arrow, or two, is duplex."
        document.note("direction-assumed", text, "network.directed")
    links = [keys.item(edge, "source", "target") for edge in edges]
    linked = {end for link in links for end in link.ends}
    nodes = [
        keys.item(node, "id")
        for node in graph.all("node")
        if not node.first("graph") or node.attributes.get("id") in linked  # else only a group
    ]
    fill_draft(document, nodes, following_arrows(document, links, arrows), hints)
    note_graph_attributes(document, keys.item(graph).attributes)


class _Keys:
    """The names and defaults that <key> elements declare."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}, "graph": {}}
        for key in root.all("key"):
            with located(f"line {key.line}"):
                name = key.attributes.get("attr.name", key.attribute("id"))
                self._names[key.attribute("id")] = name
            for kind, values in self._defaults.items():
                if key.first("default") and key.attributes.get("for", "all") in (kind, "all"):
                    values[name] = key.text_of("default")

    def item(self, element: Element, *ends: str) -> Item:
        with located(f"line {element.line}"):
            attributes: dict[str, Any] = dict(self._defaults[element.tag])
            drawn: dict[str, Any] = {}
            for data in element.children:
                if data.tag == "data":
                    key = data.attribute("key")
                    if from_drawing := _drawn(data):
                        drawn |= from_drawing
                    elif data.text or not data.children:
                        attributes[self._names.get(key, key)] = data.text
            drawn |= {
                name: value for name, value in attributes.items() if value or name not in drawn
            }
            return Item(tuple(map(element.attribute, ends)), drawn, f"line {element.line}")


def _drawn(data: Element) -> dict[str, Any]:
    """Extract the label and position of a node or edge from yEd's graphics elements."""
    found: dict[str, Any] = {}
    labels = [label.text for tag in ("NodeLabel", "EdgeLabel") for label in data.all(tag)]
    if text := " ".join(" ".join(labels).split()):
        found["label"] = text
    if (box := data.first("Geometry")) and {"x", "y"} <= set(box.attributes):
        x, y, width, height = (
            coordinate(box.attributes.get(name, 0)) for name in ("x", "y", "width", "height")
        )
        found["pos"] = [x + width / 2, -(y + height / 2)]  # its y runs down the page
    return found


def _drawn_arrows(edge: Element, declared: tuple[bool, bool]) -> tuple[bool, bool]:
    if (arrows := edge.first("Arrows")) is None:
        return declared
    at_source, at_target = (arrows.attributes.get(end, "none") for end in ("source", "target"))
    return at_source != "none", at_target != "none"
