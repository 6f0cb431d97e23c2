"""Network maps: where each node and link is drawn, and the data for the HTML page's maps."""

import hashlib
import math
from typing import Any

import numpy as np

from gradroute._jit.threads import in_halves
from gradroute._util.arrays import Floats, Records
from gradroute._util.errors import printable
from gradroute.model import paths
from gradroute.model.network import Network
from gradroute.model.source_routes import SourceRoutes
from gradroute.report import wording
from gradroute.results.types import MAX_PATHS, Failures, Row, RunResult, final_forwarding

RAMP = [(208, 213, 219), (196, 200, 204), (236, 183, 92), (226, 108, 36), (186, 18, 30)]
"""From idle to full. Idle links fade into the page, and lightness alone carries the value."""
OVER_CAPACITY = "#6b0a70"

_NARROWEST, _WIDEST = 0.7, 1.7
_LANE = 0.012
_MAX_NODES_TO_SEPARATE = 45


def node_places(network: Network) -> Floats:
    """Positions within the unit square: the network's own, or else drawn from its shape."""
    places = network.positions.copy()
    known = ~np.isnan(places[:, 0])
    if known.sum() < 0.8 * len(places) or np.ptp(places[known], axis=0).max() == 0:
        places, known = _by_stress(network), np.ones(len(places), dtype=bool)
    places = (places - places[known].min(axis=0)) / np.ptp(places[known], axis=0).max()
    places[~known] = np.column_stack(
        [np.linspace(0, 1, (~known).sum()), np.full((~known).sum(), -0.06)]
    )
    seen: dict[tuple[float, ...], int] = {}
    for node, spot in enumerate(map(tuple, np.round(places / 0.01).tolist())):
        earlier = seen[spot] = seen.get(spot, -1) + 1
        # Nodes at the same position would hide the link between them.
        if earlier and len(places) <= _MAX_NODES_TO_SEPARATE:
            places[node] += 0.03 * np.array([np.cos(2.4 * earlier), np.sin(2.4 * earlier)])
    return places - places.min(axis=0)


def _by_stress(network: Network) -> Floats:
    """Lay out the nodes so that distances on the map match hop counts, by stress majorisation."""
    hops = paths.distances(network.graph, np.ones(network.link_count))
    hops = np.minimum(hops, hops.T)
    hops = np.minimum(hops, hops[np.isfinite(hops)].max() + 1).astype(np.float32)
    weight = 1 / np.maximum(hops, 1) ** 2
    np.fill_diagonal(weight, 0)
    places = np.random.default_rng(0).standard_normal((len(hops), 2))
    for _ in range(20):  # classical scaling, by power iteration, gives the start
        places = hops**2 @ (places - places.mean(axis=0)).astype(np.float32)
        places = np.linalg.qr(places - places.mean(axis=0))[0]
    jitter = np.random.default_rng(1).standard_normal(places.shape)
    spot = ((places * np.sqrt(len(hops)) + 0.05 * jitter) @ np.array([1, 1j])).astype(np.complex64)

    def pull(rows: slice) -> Records:
        apart = spot[rows, None] - spot
        wanted = spot + hops[rows] * apart / np.maximum(np.abs(apart), 1e-6)
        return (weight[rows] * wanted).sum(axis=1)

    total_weight = weight.sum(axis=1)
    for _ in range(int(np.clip(2e7 / hops.size, 5, 150))):
        spot = (spot + 3 * np.concatenate(in_halves(pull, *hops.shape)) / total_weight) / 4
    return np.column_stack([spot.real, spot.imag]).astype(float)


def link_lanes(network: Network, places: Floats) -> Floats:
    """The map coordinates of each link's two ends, as an array [link, end, x or y].

    Each link is shifted sideways, so that opposite and parallel links do not overlap.
    """
    start, end = places[network.tail], places[network.head]
    along = end - start
    right = along[:, ::-1] * [1, -1] / np.maximum(np.hypot(*along.T), 1e-9)[:, None]
    shift = right * (lane_offsets(network) * _LANE * thickness(network))[:, None]
    return np.stack([start + shift, end + shift], axis=1)


def thickness(network: Network) -> float:
    """A scale factor for drawing links: 1 for a small network, and less as links crowd the map."""
    return float(np.clip(np.sqrt(30 / network.link_count), 0.1, 1.0))


def link_widths(network: Network) -> Floats:
    """Each link's relative width, which grows with the logarithm of its capacity."""
    size = np.log10(network.capacity)
    # Capacities within a factor of ten do not use the whole range.
    place = 0.5 + (size - (size.min() + size.max()) / 2) / max(np.ptp(size), 1)
    return _NARROWEST + (_WIDEST - _NARROWEST) * place if np.ptp(size) else np.ones(len(size))


def lane_offsets(network: Network) -> Floats:
    """How far to shift each link to its right, in line widths, so that parallel links all show."""
    taken: dict[tuple[int, int], float] = {}
    offset, widths = np.empty(network.link_count), link_widths(network)
    for link, ends in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
        taken[ends] = taken.get(ends, 0.0) + widths[link]
        offset[link] = taken[ends] - widths[link] / 2
    return offset


_MAX_MAP_VALUES = 400_000
_MAX_TABLE_ENTRIES = 250_000
_MAX_VIEWS = 40


def _digest(*parts: Any) -> str:
    return hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in parts)).hexdigest()[:10]


def _thousandths(values: Floats) -> list[Any]:
    return np.where(np.isnan(values), -1, np.round(1000 * values)).astype(int).tolist()


class _Shared:
    """The networks and reference utilisations that several maps share, stored once in the page."""

    def __init__(self) -> None:
        self.networks: dict[str, Row] = {}
        self.references: dict[str, list[int]] = {}

    def network(self, network: Network) -> str:
        key = _digest(network.nodes, network.tail, network.head, network.capacity)
        if key not in self.networks:
            places = node_places(network)
            self.networks[key] = {
                "nodes": [printable(name) for name in network.nodes],
                "places": places.round(4).tolist(),
                "lanes": lane_offsets(network).round(3),
                "widths": link_widths(network).round(3),
                "tail": network.tail,
                "head": network.head,
                "capacity": network.capacity,
                "thickness": thickness(network),
            }
        return key

    def reference(self, frame: Floats) -> str:
        if (key := _digest(frame)) not in self.references:
            self.references[key] = _thousandths(frame)
        return key

    def around(self, views: list[Row]) -> Row:
        shared = {"networks": self.networks, "references": self.references}
        return {
            "views": views,
            "most_paths": MAX_PATHS,
            "ramp": RAMP,
            "over": OVER_CAPACITY,
            **shared,
        }


def _tables(run: RunResult, room: int) -> Row | None:
    """A run's final routing tables and any paths, as data for the HTML report's map.

    To limit the page's size, only the destinations with the most demand are included. `room` is
    roughly how many numbers their split ratios and paths may take up.
    """
    if (forwarding := final_forwarding(run)) is None:
        return None
    count, pairs = run.network.node_count, run.pairs
    routes: list[dict[int, list[list[float]]]] = [{} for _ in range(count)]
    if isinstance(forwarding, SourceRoutes):
        for (source, target), own in forwarding.routes_by_pair().items():
            routes[target][source] = [[round(ratio, 9), *steps] for ratio, steps in own]
    tables = (forwarding.underlay if isinstance(forwarding, SourceRoutes) else forwarding).shares
    listed = [
        [number for own in each.values() for path in own for number in path] for each in routes
    ]
    sizes = np.count_nonzero(tables, axis=1) + [len(each) for each in listed]
    demand = (
        np.bincount(pairs["target"].astype(int), pairs["rate"], count) if pairs else np.ones(count)
    )
    busiest = np.argsort(-demand, kind="stable")
    fitting = np.cumsum(sizes[busiest]) <= room
    fitting[0] = True
    targets, entries = sorted(busiest[fitting].tolist()), {}
    waypoints = {~int(step) for target in targets for step in listed[target] if step < 0}
    for destination in sorted({*targets, *waypoints}):
        links = np.flatnonzero(tables[destination])
        # A share of one is by far the commonest, and is written most shortly.
        shares = [
            1 if share == 1 else round(share, 9) for share in tables[destination, links].tolist()
        ]
        entries[destination] = [links, shares]
    delay = run.links.get("final_delay", np.full(run.network.link_count, np.nan))
    shown: Row = {"entries": entries, "delay": np.where(np.isinf(delay), -1, delay)}
    if run.path_steps:
        shown["routes"] = {target: routes[target] for target in targets}
    return shown


def run_maps(labelled: list[tuple[str, RunResult]]) -> Row:
    """The data for the page's map of each run over time, with the optimum beside it.

    Frames are dropped as needed to limit the page's size.
    """
    views = [(label, run) for label, run in labelled if len(run.history.get("update", []))]
    views, shared = views[:_MAX_VIEWS], _Shared()
    stride = math.ceil(sum(run.history["utilization"].size for _, run in views) / _MAX_MAP_VALUES)

    def view(label: str, run: RunResult) -> Row:
        history = run.history
        count, used = len(history["update"]), history["utilization"]
        first, fixed = count - 1, wording.is_fixed(run)
        if fixed and run.summary["worst_matrix"]:
            first = int(np.nan_to_num(used).max(axis=1).argmax())
        frames = sorted({*range(0, count, stride), count - 1, first})
        used = used[frames]
        if fixed and not wording.has_events(run):  # frames would differ only by noise
            frames, used = [first], wording.link_peaks(run)[None]
        estimates = [values for name, values in run.links.items() if name.startswith("estimate:")]
        return {
            "label": printable(label),
            "network": shared.network(run.network),
            "period": run.summary["period"],
            "updates": history["update"][frames].astype(int),
            "opens_at": frames.index(first),
            "utilization": _thousandths(used),
            "reference": [
                shared.reference(each) for each in history["optimal_utilization"][frames]
            ],
            "estimate": estimates[0] if estimates else None,
            "model": run.links["model_gradient"],
            "weight": run.links.get("weight"),
            "tables": _tables(run, _MAX_TABLE_ENTRIES // len(views)),
        }

    return shared.around([view(*each) for each in views])


def failure_maps(failures: Failures) -> Row:
    """The data for the page's maps of the worst failures, each beside the intact network."""
    shared, unknown = _Shared(), np.full(failures.network.link_count, np.nan)
    views = [
        {
            "label": printable(f"{policy}, without {failed}"),
            "network": shared.network(failures.network),
            "utilization": [_thousandths(values)],
            "reference": [shared.reference(failures.utilization.get((policy, ""), unknown))],
        }
        for (policy, failed), values in failures.utilization.items()
        if failed
    ]
    return shared.around(views[: max(_MAX_MAP_VALUES // len(unknown), 1)])
