"""The two directions of a link, which fail and are upgraded together."""

from typing import NamedTuple

from gradroute.model.network import Network, links_by_ends


class Circuit(NamedTuple):
    """The link at `position` among those from `source` to `target`, and its like going back."""

    name: str
    source: str
    target: str
    position: int
    links: tuple[int, ...]


def circuits(network: Network) -> list[Circuit]:
    """Every link in exactly one circuit. Parallel ones are counted as an event's `index` does."""
    parallel = links_by_ends(network)
    found = []
    for (tail, head), forward in parallel.items():
        back = parallel.get((head, tail), [])
        source, target = network.nodes[tail], network.nodes[head]
        for index, link in enumerate(forward):
            links = (link, *back[index : index + 1])
            if link == min(links):
                name = f"{source} {'–' if len(links) == 2 else '→'} {target}"
                name += f" [{index}]" if max(len(forward), len(back)) > 1 else ""
                found.append(Circuit(name, source, target, index, links))
    return sorted(found, key=lambda circuit: circuit.links)
