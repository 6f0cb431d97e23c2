"""Where to draw each node and link of a map."""

import numpy as np

from gradroute.model import paths
from gradroute.model.arrays import Floats, Records
from gradroute.model.network import Network
from gradroute.model.second_core import in_halves

_LANE = 0.012
_MOST_SPREAD = 45  # nodes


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
        if earlier and len(places) <= _MOST_SPREAD:  # co-located nodes would hide their link
            places[node] += 0.03 * np.array([np.cos(2.4 * earlier), np.sin(2.4 * earlier)])
    return places - places.min(axis=0)


def _by_stress(network: Network) -> Floats:
    """Stress majorisation on hop counts."""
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
    """[link, end, xy]. Each link keeps to its right, so both directions and parallels show."""
    start, end = places[network.tail], places[network.head]
    along = end - start
    right = along[:, ::-1] * [1, -1] / np.maximum(np.hypot(*along.T), 1e-9)[:, None]
    shift = right * ((lane_numbers(network) + 0.5) * _LANE * thickness(network))[:, None]
    return np.stack([start + shift, end + shift], axis=1)


def thickness(network: Network) -> float:
    """1 for a small network, less as links crowd the map."""
    return float(np.clip(np.sqrt(30 / network.link_count), 0.1, 1.0))


def lane_numbers(network: Network) -> Floats:
    """0 for the first link from one node to another, 1 for the next, and so on."""
    seen: dict[tuple[int, int], int] = {}
    lane = np.empty(network.link_count)
    for link, ends in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
        lane[link] = seen[ends] = seen.get(ends, -1) + 1
    return lane
