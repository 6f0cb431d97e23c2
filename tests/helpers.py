import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import gradroute
from gradroute.model.state import NetworkState

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
SAMPLES = ROOT / "tests" / "samples"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
DATA = Path(os.environ.get("GRADROUTE_DATA", ROOT.parent / "shared" / "data")).resolve()
COMMAND = [sys.executable, "-m", "gradroute"]

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the third-party sample files are absent")
seeds = st.integers(0, 2**31)


def reference(name, settings=None):
    return gradroute.load_scenario(REFERENCE / f"{name}.toml", settings)


def random_network(rng, nodes, chords, **link):
    """A ring with chords, some of them parallel, of mixed capacity and delay."""
    ends = [(n, (n + 1) % nodes) for n in range(nodes)]
    ends += [rng.choice(nodes, 2, replace=False) for _ in range(chords)]
    return gradroute.Network.from_links(
        gradroute.Link(
            f"n{a}", f"n{b}", rng.choice([32e3, 64e3, 256e3]), 0.02 * rng.random(), **link
        )
        for a, b in ends
    )


def random_demand(rng, nodes):
    demand = rng.exponential(1000, (nodes, nodes)) * (rng.random((nodes, nodes)) < 0.7)
    demand[0, 1] += 1000
    np.fill_diagonal(demand, 0)
    return demand


def intact(network):
    return NetworkState.intact(network, 1000.0)


def assert_mean_near(samples, exact, sigmas=4.5):
    samples = np.asarray(samples)
    error = samples.std(ddof=1) / np.sqrt(len(samples))
    assert abs(samples.mean() - exact) < sigmas * error
    assert error < 0.03 * abs(exact), "too noisy to show anything"


def assert_accounted(counts):
    assert counts["generated"] == counts["delivered"] + counts["dropped"] + counts["in_flight"]


def peak_memory(period, updates, estimator=None):
    scenario = gradroute.load_scenario(
        "arpanet", {"routing.period": period, "run.updates": updates}
    )
    tracemalloc.start()
    gradroute.run(scenario, estimator=estimator)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def run_command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )
