"""The paths that routing tables give each pair of nodes."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.model.network import Network

MOST_PATHS = 32
"""For one pair. Hop-by-hop splits multiply, so a pair can have millions."""
MOST_PAIRS = 10_000
MOST_ROWS = 200_000

Leaving = list[list[tuple[int, int]]]  # for each node, its links and their heads


class Path(NamedTuple):
    share: float
    delay: float
    links: tuple[int, ...]


class _Towards:
    """The heaviest paths from any node to one destination, each worked out once.

    A node's heaviest paths continue along its next hops' heaviest, so the cap loses none of them.
    """

    def __init__(
        self, leaving: Leaving, shares: Floats, delay: list[float], destination: int, most: int
    ) -> None:
        self._leaving, self._shares, self._delay, self._most = leaving, shares.tolist(), delay, most
        self._known = {destination: [Path(1.0, 0.0, ())]}

    def paths(self, source: int) -> list[Path]:
        known, shares, trail = self._known, self._shares, {source: None}
        while source not in known:
            node = next(reversed(trail))
            hops = [
                (link, head, shares[link]) for link, head in self._leaving[node] if shares[link]
            ]
            # A head on the trail closes a loop, as a partial update can leave. It is not followed.
            unknown = [head for _, head, _ in hops if head not in known and head not in trail]
            if unknown:
                trail[unknown[0]] = None
                continue
            found = [
                Path(share * rest.share, self._delay[link] + rest.delay, (link, *rest.links))
                for link, head, share in hops
                for rest in known.get(head, [])
            ]
            known[node] = sorted(found, key=lambda path: -path.share)[: self._most]
            del trail[node]
        return known[source]


def path_rows(
    network: Network,
    routing: Floats,
    link_delay: Floats,
    pairs: Iterable[tuple[int, int, float]],
    most: int,
) -> Iterator[dict[str, Any]]:
    """Rows for each (source, target, bit/s), grouped by target, as `RunResult.paths` describes."""
    names, delay = network.nodes, link_delay.tolist()
    heads = [names[head] for head in network.head.tolist()]
    leaving: Leaving = [[] for _ in names]
    for link, (tail, head) in enumerate(
        zip(network.tail.tolist(), network.head.tolist(), strict=True)
    ):
        leaving[tail].append((link, head))
    towards, destination = None, -1
    for source, target, rate in sorted(pairs, key=lambda pair: (pair[1], pair[0])):
        if towards is None or target != destination:
            towards, destination = _Towards(leaving, routing[target], delay, target, most), target
        paths = towards.paths(source)
        if (rest := 1 - sum(path.share for path in paths)) > 1e-9:
            paths = [*paths, Path(rest, np.nan, ())]
        for share, seconds, links in paths:
            yield {
                "source": names[source],
                "target": names[target],
                "share": share,
                "rate": share * rate,
                "model_delay": seconds,
                "path": [names[source], *(heads[link] for link in links)] if links else [],
                "links": list(links),
            }
