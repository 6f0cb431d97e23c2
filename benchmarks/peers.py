"""Other simulators' programs for the same network, from a folder outside the project."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from benchmarks.common import timed

_NS3 = [
    f"-lns3-{part}" for part in ("core", "network", "internet", "point-to-point", "traffic-control")
]
_COMPILED = [
    ("bare C++ heap loop", "bench_heap.cc", [], 120_000),
    ("ns-3", "bench_ns3.cc", _NS3, 1200),
]
_PYTHON = [("ns.py", "ns", "bench_nspy.py", 350), ("Ciw", "ciw", "bench_ciw.py", 70)]


def _rate(output: str) -> float:
    return float(re.findall(r"(\d+) hops/cpu-s", output)[0])


def peer_rates(folder: Path) -> Iterator[tuple[str, float | None]]:
    """Hops per CPU second in each one's run loop; None if it cannot be built or imported."""
    workload = timed([sys.executable, "-B", folder / "workload.py"]).output
    with tempfile.TemporaryDirectory() as scratch:
        program = Path(scratch, "peer")
        for name, source, libraries, horizon in _COMPILED:
            build = [
                "g++",
                "-O2",
                "-std=c++17",
                str(folder / source),
                "-o",
                str(program),
                *libraries,
            ]
            built = (
                shutil.which("g++") and not subprocess.run(build, capture_output=True).returncode
            )
            yield name, _rate(timed([program, horizon], workload).output) if built else None
    for name, module, source, horizon in _PYTHON:
        command = [sys.executable, "-B", folder / source, horizon]
        yield name, _rate(timed(command).output) if find_spec(module) else None
