"""A run's final paths as two tables of numbers, which are stored like its other tables."""

import numpy as np

from gradroute._util.arrays import Floats
from gradroute.model.forwarding import Tables
from gradroute.model.network import Network
from gradroute.model.path_set import Paths
from gradroute.model.source_routes import SourceRoutes


def route_columns(routes: SourceRoutes) -> dict[str, dict[str, Floats]]:
    """Convert paths and their split ratios to a `RunResult`'s `path_steps` and `path_tables`.

    Paths with no traffic are left out.
    """
    paths, shares = routes.candidates, routes.underlay.shares
    kept = routes.ratios[paths.owner] > 0
    path, steps = paths.owner[kept], paths.steps[kept]
    destination, link = np.nonzero(shares)
    tables = {
        "path_steps": {
            "path_number": path,
            "source": paths.source[path],
            "target": paths.destination[path],
            "share": routes.ratios[path],
            "link": np.where(steps >= 0, steps, np.nan),
            "waypoint": paths.step_end[kept],
        },
        "path_tables": {"destination": destination, "link": link, "share": shares[shares != 0]},
    }
    return {
        name: {heading: values.astype(float) for heading, values in table.items()}
        for name, table in tables.items()
    }


def routes_from_columns(
    network: Network, steps: dict[str, Floats], tables: dict[str, Floats]
) -> SourceRoutes:
    """Rebuild paths and split ratios from a `RunResult`'s `path_steps` and `path_tables`."""
    shares = np.zeros((network.node_count, network.link_count))
    shares[tables["destination"].astype(int), tables["link"].astype(int)] = tables["share"]
    first = np.flatnonzero(np.diff(steps["path_number"], prepend=-1))
    taken = np.where(np.isnan(steps["link"]), -1 - steps["waypoint"], steps["link"]).astype(int)
    paths = Paths(network, steps["source"][first].astype(int), np.append(first, len(taken)), taken)
    return SourceRoutes(paths, steps["share"][first], Tables(shares))
