"""Runs that could mislead, collide or fall silent, and what the user is told of them."""

import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import COMMAND, ROOT

import gradroute
from gradroute.model import progress
from gradroute.results.folders import claim_folder

SHORT = ["--set", "run.updates=2"]
WEIGHTED = {
    "te.csv": "Source,Destination,Capacity (Gbit/s),IGP metric,Latency (ms)\n"
    "s,m,100,10,4\nm,t,100,10,3\ns,t,100,1000,1\n",
    "igp.graph": "NODES 3\nlabel x y\ns 0 0\nm 1 1\nt 2 0\n\nEDGES 3\n"
    "label src dest weight bw delay\n"
    "e0 0 1 1 1000 1000\ne1 1 2 1 1000 1000\ne2 0 2 100 1000 1000\n",
}


@pytest.mark.parametrize("name", WEIGHTED)
def test_ospf_keeps_off_a_link_with_a_high_metric(write, name):
    scenario = gradroute.load_scenario(write(name, WEIGHTED[name]), demand={("s", "t"): 1e3})
    flow = gradroute.run(scenario, policy="ospf", engine="fluid").links["flow"]
    used = [link[:2] for link, each in zip(scenario.network.links(), flow, strict=True) if each]
    assert used == [("s", "m"), ("m", "t")]


@pytest.mark.parametrize(
    "command",
    [["run", "--engine=fluid"], ["run"], ["compare", "--policies=ecmp", "--jobs=1"]],
    ids=" ".join,
)
def test_a_partition_leads_the_verdict(cli, write, command):
    write("abc.csv", "source,target,capacity\nA,B,1e6\nB,C,1e6\n")
    keys = ["traffic.pattern=uniform", 'events=[{at=0, fail=["B", "C"]}]', "run.updates=2"]
    shown = cli(command[0], "abc.csv", *command[1:], *(f"--set={key}" for key in keys), "--out=out")
    assert "abc: 66.7% of the demand is cut off" in shown
    assert "at the optimum" not in shown
    assert "<strong>66.7% of the demand" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_partition_that_heals_is_still_mentioned():
    events = [{"at": 0, "fail": "east"}, {"at": 300, "recover": "east"}]
    scenario = gradroute.load_scenario("diamond", {"events": events, "run.updates": 8})
    summary = gradroute.run(scenario, engine="fluid").summary
    assert summary["cut_off"] == 0
    assert "100% of the demand had no path" in summary["warnings"][-1]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_estimator_that_never_ran_gets_no_credit(cli, noise):
    chosen = ["--policies=gallager", "--estimators=kleinrock,mg1", "--replications=1", "--jobs=1"]
    shown = cli("compare", "diamond", *chosen, "--set=run.engine=fluid", f"--set=run.noise={noise}")
    assert "kleinrock never ran" in shown
    assert "diamond: gallager has the least" in shown
    assert "gallager / kleinrock (not run)" in shown


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*")}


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


def warnings_for(source, settings, **more):
    return " ".join(
        gradroute.Simulation(gradroute.load_scenario(source, settings, **more)).warnings
    )


def test_a_clock_too_coarse_for_a_service_time_is_warned_of():
    slow = {"traffic.total": 1e-3, "routing.period": 1e10}
    assert "clock cannot resolve" in warnings_for("ring:4", slow | {"network.capacity": 1e11})
    assert "clock" not in warnings_for("ring:4", slow | {"network.capacity": 1e3})
    upgrade = [{"at": 1, "link": ["west", "north"], "capacity": 1e11}]
    assert "clock cannot resolve" in warnings_for("diamond", slow | {"events": upgrade})


def test_quiet_links_are_warned_of_even_beside_a_busy_one():
    network = gradroute.Network.from_links([("hub", leaf, 1e7) for leaf in "abcd"])
    demand = {("hub", "a"): 5e6, ("hub", "b"): 5e6, ("hub", "c"): 1e4}
    assert "on 1 of the 3 links in use" in warnings_for(
        network, {"routing.period": 1}, demand=demand
    )
    assert "packets a period" not in warnings_for(network, {"routing.period": 10}, demand=demand)


def test_shortest_paths_that_are_already_optimal_are_noted():
    tree = gradroute.Network.from_links([("a", "b", 1e6), ("b", "c", 1e6)])
    assert "Shortest paths are already optimal" in warnings_for(tree, {})
    assert "already optimal" not in warnings_for("diamond", {})


WAITER = """
import select, sys
import gradroute

class Waiter(gradroute.Policy):
    def start(self, state):
        select.select([sys.stdin], [], [], 20)
        return super().start(state)

    def update(self, routing, measured):
        return routing
"""


@pytest.mark.skipif(sys.platform == "win32", reason="select cannot wait on a pipe")
def test_slow_work_shows_progress_before_the_first_update_even_in_a_pipe(write):
    write("waiter.py", WAITER)
    command = [*COMMAND, "run", "diamond", "--policy=waiter:Waiter", *SHORT, "--out=out"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        line = next((line for line in process.stderr if line.startswith("working (")), None)
        started = Path("out").exists()
        process.kill()
    assert line is not None
    assert not started


def test_the_solvers_and_the_search_report_their_stages():
    heard = set()
    with progress.reported_to(lambda stage, done, total: heard.add(stage.split()[-1])):
        gradroute.run("random:9", policy="optimized-weights", engine="fluid", seed=77)
    assert heard >= {"carry", "optimum", "weights"}


FULL_DISK = """
import resource
from gradroute.model.arrays import kernel

@kernel
def double(value):
    return 2 * value

resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(double(21))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there is no limit on file size to set")
def test_a_full_cache_disk_is_named_and_survived(write, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, write("full.py", FULL_DISK)]
    finished = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert finished.stdout == "42\n"
    assert f"warning: {tmp_path / 'cache'}" in finished.stderr
