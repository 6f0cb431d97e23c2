"""A networkx graph or a pandas table, read under the same names as a file."""

from typing import Any

from gradroute.model.drafts.attributed import Item, fill_draft, nodes_of, note_graph_attributes
from gradroute.model.drafts.draft import Draft, PlainUnits
from gradroute.model.drafts.geography import link_delays, placed
from gradroute.model.drafts.headings import ENDS, plainest_columns
from gradroute.model.errors import InputError, quote
from gradroute.model.node_names import without_point_zero
from gradroute.model.notes import listed


def draft_of_graph(graph: Any) -> Draft:
    """The graph's nodes, named as they are in it, and its edges with every delay filled in."""
    if len({str(node) for node in graph}) < len(graph):
        raise InputError("two nodes of the graph have the same name when written as text")
    nodes = [
        Item((str(node),), _of_node(data), f"node {quote(node)}")
        for node, data in graph.nodes(data=True)
    ]
    edges = [
        Item(
            (str(source), str(target)),
            {str(key): value for key, value in data.items()},
            f"link {quote(source)} to {quote(target)}",
        )
        for source, target, data in graph.edges(data=True)
    ]
    draft = Draft(directed=graph.is_directed())
    fill_draft(draft, nodes, edges, PlainUnits(), strict=False)
    note_graph_attributes(draft, map(str, graph.graph))
    return _completed(draft)


def _of_node(data: dict[Any, Any]) -> dict[str, Any]:
    """A node is known to its user by the graph's own key, so a label must not rename it."""
    named = {str(key): value for key, value in data.items()}
    attributes = {key: each for key, each in named.items() if key.lower() not in ("label", "name")}
    if hasattr(place := attributes.get("pos"), "__iter__") and not isinstance(place, str):
        attributes["pos"] = list(attributes["pos"])
    return attributes


def draft_of_frame(frame: Any) -> Draft:
    """A pandas DataFrame with a row for each link, and columns headed as in a CSV file."""
    headings = [str(heading) for heading in frame.columns]
    found = {field: headings[at] for field, (at, _) in plainest_columns("links", headings).items()}
    if not set(ENDS) <= set(found):
        raise InputError(f"the table needs a source and a target column; it has {listed(headings)}")
    edges = []
    for label, row in zip(frame.index, frame.to_numpy(dtype=object).tolist(), strict=True):
        values = {
            name: None if _is_missing(v) else v for name, v in zip(headings, row, strict=True)
        }
        ends = [values.pop(found[end]) for end in ENDS]
        if None in ends:
            raise InputError(f"row {quote(label)}: a node's name is missing")
        names = (
            without_point_zero(str(end)) if isinstance(end, float) else str(end) for end in ends
        )
        edges.append(Item(tuple(names), values, f"row {quote(label)}"))
    draft = Draft()
    fill_draft(draft, nodes_of(edges), edges, PlainUnits())
    draft.infer_direction()
    return _completed(draft)


def _is_missing(value: object) -> bool:
    return not isinstance(value, str) and str(value) in ("None", "nan", "<NA>")


def _completed(draft: Draft) -> Draft:
    links = draft.without_loops(draft.notes)
    places = placed(draft, links, draft.notes) if draft.geographic else {}
    for link, delay in zip(links, link_delays(links, places, None, draft.notes), strict=True):
        link.delay = delay
    draft.links = links
    return draft
