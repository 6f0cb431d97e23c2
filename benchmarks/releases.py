"""This checkout beside another release, on an otherwise idle machine.

    python -m benchmarks.releases [PYTHON [--tntp FOLDER] [--only WORD]]

PYTHON is an interpreter that has the other release installed. Without it, this prints the cost of
path probes, for docs/performance.md.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import REFERENCE, Rows, Timed, show, timed

MESH, SHARP = REFERENCE / "mesh14-speed.toml", REFERENCE / "bursty" / "sharp.toml"
STEPS = """
import time, gradroute

class Keeps(gradroute.Policy):
    def update(self, routing, measured):
        return routing

keys = {"traffic.load": 0.5, "routing.period": 0.1, "run.updates": 6000}
simulation = gradroute.Simulation(gradroute.load_scenario("nsfnet", keys), policy=Keeps)
simulation.step()
start = time.perf_counter()
for _ in range(5000):
    simulation.step()
print((time.perf_counter() - start) / 5)
"""


def _run(scenario: object, *keys: str) -> list[object]:
    return ["-m", "gradroute", "run", scenario, "--json", *(f"--set={key}" for key in keys)]


def _in_turn(
    pythons: list[str], words: list[object], times: int, cold: bool = False
) -> list[list[Timed]]:
    """The releases take turns, so that they meet the same noise."""

    def once(python: str) -> Timed:
        with tempfile.TemporaryDirectory() as empty:
            own = {} if python == sys.executable else {"PYTHONPATH": ""}
            return timed([python, *words], env=own | ({"NUMBA_CACHE_DIR": empty} if cold else {}))

    turns = [[once(python) for python in pythons] for _ in range(times)]
    return [list(runs) for runs in zip(*turns, strict=True)]


def _row(name: str, seconds: list[float], memory: list[float] | None = None) -> list[object]:
    ours, theirs = seconds
    peaks = "" if memory is None else f"{memory[0]:.0f} against {memory[1]:.0f}"
    return [name, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.2f}", peaks]


def side_by_side(baseline: str, tntp: Path | None, only: str = "") -> Rows:
    pythons = [sys.executable, baseline]
    for policy in ("gallager", "second-derivative"):  # compile now, outside the timings
        _in_turn(pythons, _run("nsfnet", f"routing.policy={policy}"), 1)
    _in_turn(pythons, _run("random:80:160", "run.updates=4"), 1)
    large = _run("random:1000:2000:5", "traffic.pattern=uniform", "run.updates=20")
    for name, words, times, cold in [
        ("`run nsfnet`", _run("nsfnet"), 15, False),
        ("the same, compiling first", _run("nsfnet"), 3, True),
        ("mesh14-speed, 300 updates", _run(MESH, "run.updates=300"), 7, False),
        ("1,000 nodes, all pairs, 20 updates", large, 5, False),
    ]:
        if only not in name:
            continue
        runs = _in_turn(pythons, words, times, cold)
        walls = [median(run.wall for run in each) for each in runs]
        yield _row(name, walls, [max(run.mebibytes for run in each) for each in runs])
    if only in (name := "1,000 steps of 0.1 s on nsfnet"):
        steps = _in_turn(pythons, ["-c", STEPS], 7)
        yield _row(name, [median(run.facts for run in each) for each in steps])
    if tntp and only in "Winnipeg":
        solved = _in_turn(pythons, [Path(__file__).with_name("winnipeg.py"), tntp], 5)
        name = f"Winnipeg to 1e-6, objective {solved[0][0].facts['objective']:,.2f}"
        yield _row(name, [median(run.facts["seconds"] for run in each) for each in solved])


def probes() -> Rows:
    probing = "routing.estimator=path-probe"
    settled = ["run.updates=10", "routing.policy=optimal"]  # an overload would hold packets too
    timed([sys.executable, *_run(SHARP, probing, "run.updates=8")])
    timed([sys.executable, *_run(MESH, probing, "run.updates=8")])
    for name, scenario, keys in [
        ("mesh14-speed", MESH, []),
        ("sharp", SHARP, []),
        ("mesh14-speed, 10 updates of 2,000 s", MESH, [*settled, "routing.period=2000"]),
        ("the same, of 20,000 s", MESH, [*settled, "routing.period=20000"]),
    ]:
        plain, probed = (
            timed([sys.executable, *_run(scenario, *keys, *more)]) for more in ([], [probing])
        )
        ratios = (f"{probed.cpu / plain.cpu:.2f}", f"{probed.wall / plain.wall:.2f}")
        yield [
            name,
            f"{probed.facts['packet_hops'] / probed.cpu / 1e6:.1f}",
            *ratios,
            f"{probed.mebibytes:.0f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", nargs="?")
    parser.add_argument("--only", default="", help="only the workloads with this in their name")
    parser.add_argument("--tntp", type=lambda path: Path(path).resolve(), help="see winnipeg.py")
    given = parser.parse_args()
    if given.baseline:
        headings = ["workload", "seconds", "baseline", "times as fast", "peak MiB"]
        show("Beside the baseline", headings, side_by_side(given.baseline, given.tntp, given.only))
    else:
        headings = ["run", "million hops per CPU second", "CPU ratio", "wall ratio", "peak MiB"]
        show("With path-probe, against without", headings, probes())
