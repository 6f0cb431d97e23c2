"""Speed and memory, side by side with baselines. Run it on an otherwise idle machine."""

import argparse
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import gradroute as api
from benchmarks.common import GRADROUTE, REFERENCE, Rows, gradroute, show, timed
from benchmarks.peers import peer_rates
from gradroute.control.controller import Controller
from gradroute.estimators.registry import ESTIMATORS

HERE = Path(__file__).parent
MESH, RING = REFERENCE / "mesh14-speed.toml", REFERENCE / "ring200.toml"
LARGE = ("random:1000:2000", "traffic.pattern=uniform", "traffic.load=0.8")


def hop_rates(peers: Path | None) -> Rows:
    runs = {
        "mesh14-speed": gradroute("run", MESH, "run.updates=300"),
        "ring200": gradroute("run", RING),
    }
    rates: dict[str, Any] = {
        f"gradroute, {name}": run.facts["packet_hops"] / run.cpu for name, run in runs.items()
    }
    ours = rates["gradroute, mesh14-speed"]
    rates |= peer_rates(peers) if peers else {}
    rates["plain SimPy"] = timed([sys.executable, HERE / "simpy_baseline.py", MESH, 300]).facts[
        "hops_per_second"
    ]
    for name, rate in rates.items():
        yield [name, f"{rate:,.0f}", f"{ours / rate:,.2f}"] if rate else [name, "not at hand", ""]


def routing_share() -> Rows:
    report, spent = Controller.report, [0.0]

    def timed_report(*arguments: Any) -> None:
        start = time.process_time()
        report(*arguments)
        spent[0] += time.process_time() - start

    for policy in ("gallager", "second-derivative", "marginal-arpa", "gradient-projection"):
        api.run("diamond", policy=policy)
        with patch.object(Controller, "report", timed_report):
            start, spent[0] = time.process_time(), 0.0
            hops = api.run(RING, policy=policy).summary["packet_hops"]
            total = time.process_time() - start
        yield [policy, f"{hops / total:,.0f}", f"{spent[0] / total:.0%}"]


def solvers() -> Rows:
    ours, theirs = (
        gradroute("optimum", RING),
        timed([sys.executable, HERE / "cvxpy_baseline.py", RING]),
    )
    for name, run in [("gradroute optimum", ours), ("cvxpy with Clarabel", theirs)]:
        gap = f"{run.facts['certified_gap']:.1e}" if run is ours else "–"
        yield [
            name,
            f"{run.facts['optimal_delay'] * 1e3:.6f}",
            gap,
            f"{run.cpu:.1f}",
            f"{run.cpu / ours.cpu:.0f}",
        ]


def scale() -> Rows:
    runs = {
        "mesh14-speed, 100 updates of 1,100 s": gradroute("run", MESH),
        "mesh14-speed, 100 updates of 11,000 s": gradroute("run", MESH, "routing.period=11000"),
        "mesh14-speed, 1,000 updates of 1,100 s": gradroute("run", MESH, "run.updates=1000"),
        "1,000 nodes, 4,000 links, 20 updates": gradroute("run", *LARGE, "run.updates=20"),
    }
    for name, run in runs.items():
        yield [name, f"{run.facts['packet_hops']:,}", f"{run.cpu:.1f}", f"{run.mebibytes:.0f}"]
    run = gradroute("optimum", *LARGE)
    yield [
        f"its optimum, certified to {run.facts['certified_gap']:.0e}",
        "–",
        f"{run.cpu:.1f}",
        f"{run.mebibytes:.0f}",
    ]


def _interrupt_delay(after: float, *arguments: object) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [*GRADROUTE, "run", *map(str, arguments)]
        process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
        time.sleep(after)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        if process.wait() != 130:
            raise RuntimeError("the run did not stop for Ctrl-C")
        return time.perf_counter() - start


def responsiveness() -> Rows:
    times = {
        "gradroute --help": timed([*GRADROUTE, "--help"]).wall,
        "gradroute study": timed([*GRADROUTE, "study"]).wall,
        "Ctrl-C on mesh14-speed": _interrupt_delay(3, MESH),
        "Ctrl-C on 1,000 nodes, the worst of three": max(
            _interrupt_delay(t, LARGE[0]) for t in (4, 12, 20)
        ),
    }
    yield from ([name, f"{seconds:.2f}"] for name, seconds in times.items())


def estimator_costs() -> Rows:
    def nanoseconds(name: str, load: float, packets: int = 4_000_000) -> float:
        rng, queue = np.random.default_rng(1), api.SingleQueue()
        arrival, work = np.cumsum(rng.exponential(1 / load, packets)), rng.exponential(1, packets)
        chunks = [
            queue.serve(*each)
            for each in zip(np.split(arrival, 100), np.split(work, 100), strict=True)
        ]
        estimator, start = api.make_estimator(name, api.Queues.single(1, 1.0)), time.process_time()
        for chunk in chunks:
            estimator.observe(chunk)
        return (time.process_time() - start) / packets * 1e9

    for name in ESTIMATORS:
        nanoseconds(name, 0.5, 100)
        light, heavy = nanoseconds(name, 0.5), nanoseconds(name, 0.99)
        yield [name, f"{light:.0f}", f"{heavy:.0f}", f"{heavy / light:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=lambda path: Path(path).resolve(), help="see peers.py")
    peers = parser.parse_args().peers
    for policy in ("gallager", "second-derivative"):  # compile now, outside the timings
        gradroute("run", "nsfnet", f"routing.policy={policy}")
    gradroute("run", MESH, "run.updates=4")
    # This comes first, since a child's peak memory is at least its parent's.
    show("Scale", ["run", "packet hops", "CPU s", "peak MiB"], scale())
    show(
        "Packet hops", ["simulator", "hops per CPU second", "mesh14-speed ÷ this"], hop_rates(peers)
    )
    show(
        "Routing updates on ring200",
        ["policy", "hops per CPU second", "time in updates"],
        routing_share(),
    )
    show(
        "The optimum of ring200",
        ["solver", "delay (ms)", "certified gap", "CPU s", "ratio"],
        solvers(),
    )
    show("Responsiveness", ["action", "seconds"], responsiveness())
    show(
        "Estimators on M/M/1",
        ["estimator", "ns a packet, ρ = 0.5", "ρ = 0.99", "ratio"],
        estimator_costs(),
    )


if __name__ == "__main__":
    main()
