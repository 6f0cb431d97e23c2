"""Whether this checkout gives the same summaries as another release, on twelve varied runs.

    python -m benchmarks.same_results PYTHON

PYTHON is an interpreter that has the other release installed.
"""

import random
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import show, timed

EVENTS = 'events=[{at=300,fail=["n0","n1"]},{at=600,scale=0.8}]'
OTHERS = '["customer-removal","customer-addition","agnew","kleinrock","mg1"]'
# The wording of a release may change, but its figures must not.
NOT_RESULTS = {"gradroute", "command", "out", "description", "assumptions", "warnings", "notes"}
RUNS = {
    "second-derivative, six estimators": ["nsfnet", f"routing.also_record={OTHERS}"],
    "gallager, customer-removal, lossy control": [
        "nsfnet", "routing.policy=gallager", "routing.estimator=customer-removal",
        "control.loss=0.1", "control.delay=1", "run.updates=20",
    ],
    "gradient-projection, on-off, path-probe": [
        "bursts", "routing.policy=gradient-projection", "routing.estimator=path-probe",
        "run.updates=12",
    ],
    "marginal-arpa, fluid, calibrated noise": [
        "arpanet", "routing.policy=marginal-arpa", "run.engine=fluid", "run.noise=calibrated",
    ],
    "selfish, SimPy, uniform gaps": [
        "diamond", "routing.policy=selfish", "run.engine=simpy", "traffic.arrivals=uniform",
        "routing.period=20", "run.updates=8", "routing.estimator=kleinrock",
    ],
    "agnew, deterministic gaps, events": [
        "random:8", "routing.policy=agnew", "traffic.arrivals=deterministic", "traffic.load=0.5",
        "routing.period=50", "run.updates=16", EVENTS,
    ],
    "ospf, flows by flowlet, reconvergence": [
        "random:8", "routing.policy=ospf", "traffic.arrivals=flows", "routing.split=flowlet",
        "routing.reconvergence=7", "network.buffer=8 kB", "routing.period=50", "run.updates=16",
        EVENTS,
    ],
    "optimized-weights, Pareto on-off, by flow": [
        "random:8", "routing.policy=optimized-weights", "routing.split=flow", "traffic.load=0.4",
        'traffic.arrivals={process="on-off",spells="pareto",flows_per_pair=9}', "run.updates=8",
    ],
    "min-max, trace": [
        "diamond", "routing.policy=min-max", "traffic.arrivals.file={trace}", "run.updates=8",
    ],
    "best-found, on-off": ["diamond", "routing.policy=best-found", "traffic.arrivals=on-off"],
    "second-derivative, bundles, loss penalty": [
        "random:8", "network.servers=2", "network.buffer=12", "routing.loss_penalty=1",
        "traffic.size=imix", "routing.estimator=mg1", "run.updates=20",
    ],
    "optimal, daily cycle, exact": [
        "daily-cycle", "routing.policy=optimal", "routing.estimator=exact",
    ],
}  # fmt: skip


def differences(ours: Any, theirs: Any, key: str = "") -> Iterator[tuple[float, str]]:
    """The relative difference in each of `theirs` values; infinite where text differs."""
    if isinstance(theirs, dict):
        for name in theirs.keys() - NOT_RESULTS:
            yield from differences(ours.get(name), theirs[name], name)
    elif isinstance(theirs, float) and isinstance(ours, float):
        yield abs(ours - theirs) / (abs(theirs) or 1), key
    else:
        yield 0.0 if ours == theirs else float("inf"), key


def rows(baseline: str, trace: Path) -> Iterator[list[object]]:
    for name, (scenario, *keys) in RUNS.items():
        words = ["-m", "gradroute", "run", scenario, "--json"]
        words += [f"--set={key}".replace("{trace}", str(trace)) for key in keys]
        ours, theirs = (timed([python, *words]).facts for python in (sys.executable, baseline))
        if theirs["gradroute"] in ("0.1.0", "0.2.0"):  # they gave a mean over the updates
            del theirs["max_utilization"]
        largest, key = max(differences(ours, theirs))
        yield [name, f"{ours['packet_hops']:,}", f"{largest:.1e} ({key})" if largest else "none"]


if __name__ == "__main__":
    rng = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"{rng.expovariate(50):.6f},{rng.choice([40, 200])}\n" for _ in range(5000))
        (path := Path(folder, "trace.csv")).write_text("gap,bytes\n" + "".join(lines))
        headings = ["run", "packet hops", "largest relative difference"]
        show("Summaries beside the baseline's", headings, rows(sys.argv[1], path))
