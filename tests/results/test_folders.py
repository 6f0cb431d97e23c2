"""A results folder is never overwritten by accident, nor shared by two runs at once."""

import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import ROOT

import gradroute
from gradroute.results.folders import claim_folder

SHORT = ["--set", "run.updates=2"]


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*")}


INTRUDER = """
import subprocess, sys
from pathlib import Path
import gradroute

class Intruder(gradroute.Policy):
    def update(self, routing, measured):
        second = [sys.executable, "-m", "gradroute", "run", "parallel", "--out=out", "--overwrite"]
        finished = subprocess.run(second, capture_output=True, text=True)
        Path("second.txt").write_text(f"{finished.returncode} {finished.stderr}")
        return routing
"""


@pytest.mark.parametrize(
    "first",
    [
        ["run", "parallel", *SHORT, "--figures=svg"],
        ["compare", "parallel", *SHORT, "--policies=ecmp", "--jobs=1"],
        "run",
        "sweep",
    ],
    ids=["run", "compare", "released run", "released sweep"],
)
def test_overwriting_leaves_only_the_new_results_and_the_users_files(cli, write, first):
    if isinstance(first, str):
        shutil.copytree(ROOT / "tests" / "released" / "1" / first, "out")
    else:
        cli(*first, "--out", "out")
    mine = {write(f"out/{name}", "mine").name for name in ("notes.txt", "demands-7.csv")}
    second = ["run", "ring:4", "--policy=arpa", *SHORT]
    cli(*second, "--out=out", "--overwrite")
    cli(*second, "--out=fresh")
    assert files_in("out") == files_in("fresh") | mine


def test_a_run_can_overwrite_the_folder_that_its_scenario_is_in(cli):
    cli("run", "diamond", *SHORT, "--out=out")
    cli("run", "out/scenario.toml", "--seed=2", "--out=out", "--overwrite")
    assert gradroute.run("out/scenario.toml").summary["seed"] == 2


@pytest.mark.skipif(sys.platform == "win32", reason="folders are not locked on Windows")
def test_a_folder_in_use_is_refused_even_with_overwrite(cli, write):
    write("intruder.py", INTRUDER)
    cli("run", "diamond", "--policy=intruder:Intruder", "--set=run.updates=1", "--out=out")
    second = Path("second.txt").read_text()
    assert second.startswith("2 ")
    assert "out: other work is writing its results here" in second
    assert gradroute.load_results("out").summary["scenario"] == "diamond"


@pytest.mark.skipif(sys.platform == "win32", reason="folders are not locked on Windows")
def test_of_two_claims_made_together_one_is_refused():
    together = threading.Barrier(2)

    def claim(folder, identity):
        together.wait()
        claim_folder(folder, identity, overwrite=False)

    with ThreadPoolExecutor(2) as pool:
        for attempt in range(10):
            claims = [pool.submit(claim, Path(f"out{attempt}"), name) for name in "ab"]
            assert sum(isinstance(each.exception(), gradroute.InputError) for each in claims) == 1
