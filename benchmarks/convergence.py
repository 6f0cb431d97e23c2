"""How near each policy comes to the optimum with its defaults: the tables of docs/validation.md."""

import os
from collections.abc import Sequence

import numpy as np

import gradroute
from benchmarks.common import REFERENCE, Rows, show

POLICIES = ["second-derivative", "gradient-projection", "gallager", "marginal-arpa"]
CASES = ["mesh14-moderate", "mesh14-heavy", "mesh14-critical", "mesh14-failure", "parallel-bursty"]
JOBS = os.cpu_count() or 1


def percent(gap: float | None) -> str:
    return "unstable" if gap is None or np.isnan(gap) else f"{100 * gap:.3g}%"


def gaps(
    source: str, policies: Sequence[str], replications: int, **keys: object
) -> list[float | None]:
    scenario = gradroute.load_scenario(source, keys)
    return [
        row["gap"]
        for row in gradroute.compare(scenario, policies, replications=replications, jobs=JOBS).rows
    ]


def reference_cases() -> Rows:
    for case in CASES:
        yield [case, *map(percent, gaps(str(REFERENCE / f"{case}.toml"), POLICIES, 3))]


def random_networks() -> Rows:
    families = {
        "20 networks of 10 to 30 nodes, load 0.7": ([10 + n * 20 // 19 for n in range(20)], 0.7),
        "10 networks of 20 nodes, load 0.7": ([20] * 10, 0.7),
        "6 networks of 20 nodes, load 0.9": ([20] * 6, 0.9),
    }
    for name, (sizes, load) in families.items():
        sources = [f"random:{size}:{size * 7 // 4}:{100 + n}" for n, size in enumerate(sizes)]
        found = np.array(
            [gaps(source, POLICIES, 1, **{"traffic.load": load}) for source in sources], dtype=float
        )
        yield [name, *(f"{percent(each.mean())} ({percent(each.max())})" for each in found.T)]


def exact_gradients() -> Rows:
    for case in CASES:
        scenario = gradroute.load_scenario(REFERENCE / f"{case}.toml", {"run.updates": 2000})
        cells = []
        for policy in POLICIES[:3]:
            gap = gradroute.run(scenario, policy=policy, engine="fluid").series["gap"]
            last_above = np.flatnonzero(~(gap <= 1e-4))[-1] + 1
            cells.append(str(last_above) if last_above < len(gap) else f"still {gap[-1]:.1e}")
        yield [case, *cells]


def other_checks() -> Rows:
    def row(
        scenario: gradroute.Scenario, policy: str, estimator: str = "time-contraction"
    ) -> list[str]:
        found = gradroute.compare(scenario, [policy], [estimator], jobs=JOBS).rows[0]
        return [percent(found["gap"]), percent(found["measured_delay"] / found["model_delay"] - 1)]

    mesh = gradroute.load_scenario(REFERENCE / "mesh14-moderate.toml")
    links = [
        link._replace(capacity=float(link.capacity) * 1e4, delay=float(link.delay) / 1e4)
        for link in mesh.network.links()
    ]
    keys = {"routing.period": mesh.period / 1e4, "traffic.resize_each_hop": True}
    network = gradroute.Network.from_links(links, directed=True)
    fast = gradroute.load_scenario(network, keys, demand=mesh.traffic.demand * 1e4)
    kept = gradroute.load_scenario(
        REFERENCE / "mesh14-moderate.toml", {"traffic.resize_each_hop": False}
    )
    bursty = gradroute.load_scenario(REFERENCE / "parallel-bursty.toml")
    yield ["mesh14-moderate, gallager", *row(mesh, "gallager")]
    yield ["the same, 10⁴ times faster", *row(fast, "gallager")]
    yield ["the same, packets keeping their size", *row(kept, "gallager")]
    yield ["parallel-bursty, gallager on kleinrock", *row(bursty, "gallager", "kleinrock")]
    yield ["parallel-bursty, selfish", *row(bursty, "selfish")]


if __name__ == "__main__":
    show("Gap on the reference cases, mean of seeds 1 to 3", ["case", *POLICIES], reference_cases())
    show("Gap on random networks: mean (worst)", ["networks", *POLICIES], random_networks())
    show(
        "Updates to stay within 1e-4 on exact gradients", ["case", *POLICIES[:3]], exact_gradients()
    )
    show(
        "Other checks, mean of seeds 1 to 3",
        ["run", "gap", "measured over model delay"],
        other_checks(),
    )
