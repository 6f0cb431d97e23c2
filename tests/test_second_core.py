"""Work on a second core, by a thread or a helper process, changes nothing but the time taken."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import peak_memory, random_demand, random_network, run_command
from matplotlib.image import imread
from scipy.sparse import csgraph

import gradroute
from gradroute.estimators.time_contraction import TimeContraction
from gradroute.model import helper_process, paths, second_core
from gradroute.model.routing import Flows
from gradroute.model.second_core import SecondCore, core_to_spare
from gradroute.report import painter

EVENTS = [{"at": 700, "fail": ["n0", "n1"]}, {"at": 1300, "scale": 1.1}]
CASES = {
    "plain": {},
    "events": {"events": EVENTS, "routing.also_record": ["customer-removal"]},
    "probes": {"routing.estimator": "path-probe", "buffer": 6, "events": EVENTS},
    "flows": {"traffic.arrivals": "flows", "routing.split": "flowlet", "events": EVENTS},
    "bursts": {"traffic.arrivals": "on-off", "buffer": 4},
    "overload": {"events": [{"at": 1300, "scale": 3}], "run.backlog_limit": 20_000},
}
needs_two_cores = pytest.mark.skipif(second_core.usable_cores() < 2, reason="there is one core")


@pytest.fixture
def jobs(monkeypatch):
    """Calling it turns the second core on, with a worker that lags; it returns the jobs done."""

    def turn_on():
        done, timed = [], SecondCore._timed

        def lagging(self, job, arguments):
            time.sleep(0.003 * (len(done) % 3))
            done.append(job.__name__)
            return timed(self, job, arguments)

        monkeypatch.setattr(SecondCore, "pays", lambda self: True)
        monkeypatch.setattr(SecondCore, "_timed", lagging)
        return done

    return turn_on


def busy_scenario(keys):
    rng = np.random.default_rng(3)
    keys = {"traffic.load": 0.7, "routing.period": 600, "run.updates": 4} | keys
    network = random_network(rng, 7, 6, buffer=keys.pop("buffer", None))
    return gradroute.load_scenario(network, keys, demand=random_demand(rng, 7))


@pytest.mark.parametrize("case", CASES)
def test_a_run_is_the_same_on_two_cores(jobs, case):
    scenario = busy_scenario(CASES[case])
    alone, done = gradroute.run(scenario), jobs()
    helped = gradroute.run(scenario)
    assert len(done) > 3
    assert bool(helped.summary["stopped"]) == (case == "overload")
    assert helped.summary == alone.summary
    for table in ("series", "links", "pairs", "delays"):
        np.testing.assert_equal(getattr(helped, table), getattr(alone, table))


def test_memory_does_not_grow_with_the_packets_on_two_cores(jobs):
    peak = partial(peak_memory, updates=2)
    done = jobs()
    peak(10)
    assert peak(10_000) < 1.1 * peak(2500)
    assert done


def test_a_users_estimator_stays_on_the_callers_thread(jobs):
    class Watched(TimeContraction):
        def observe(self, record):
            assert threading.current_thread() is threading.main_thread()
            super().observe(record)

    jobs()
    assert gradroute.run(busy_scenario({}), estimator=Watched).summary["updates"] == 4


@pytest.mark.parametrize("threaded", [False, True])
def test_halves_give_the_whole(monkeypatch, jobs, threaded):
    rng = np.random.default_rng(5)
    network, rates = random_network(rng, 41, 60), random_demand(rng, 41)
    length = rng.uniform(1, 2, network.link_count)
    monkeypatch.setattr(second_core, "_LEAST_HALVED", 0)
    done = jobs() if threaded else []
    matrix = np.full((41, 41), np.inf)
    np.minimum.at(matrix, (network.head, network.tail), length)
    distance = csgraph.dijkstra(matrix)
    np.testing.assert_allclose(paths.distances(network.graph, length), distance, rtol=1e-12)
    flows = Flows(network.graph, paths.shortest_tables(network.graph, length), rates)
    assert flows.total @ length == pytest.approx((rates * distance).sum(), rel=1e-12)
    np.testing.assert_allclose(flows.by_destination.sum(axis=0), flows.total, rtol=1e-12)
    assert bool(done) == threaded


def test_a_jobs_error_reaches_the_caller():
    core = SecondCore()
    with pytest.raises(ZeroDivisionError), core.at_work():
        core.submit(divmod, 1, 0)


def test_a_core_that_costs_more_than_it_saves_is_left_alone_for_a_while(monkeypatch):
    clock = SimpleNamespace(wall=0.0, perf_counter=lambda: clock.wall, thread_time=lambda: 0.0)
    monkeypatch.setattr(second_core, "time", clock)
    monkeypatch.setattr(second_core, "core_to_spare", lambda: True)
    monkeypatch.setattr(SecondCore, "_credit", 0.0)
    monkeypatch.setattr(SecondCore, "_resting_until", 0.0)
    core, paying = SecondCore(), []
    for waited in (0.03, 0.03):
        with core.at_work():
            clock.wall += waited
        paying.append(core.pays())
    clock.wall += 2
    assert [*paying, core.pays()] == [True, False, True]


@needs_two_cores
def test_no_core_is_spare_where_runs_go_in_parallel(monkeypatch):
    assert not core_to_spare()  # NUMBA_NUM_THREADS is 1
    monkeypatch.delenv("NUMBA_NUM_THREADS")
    assert core_to_spare()
    with multiprocessing.get_context("spawn").Pool(1) as workers:
        assert not workers.apply(core_to_spare)
    with ThreadPoolExecutor(1) as threads:
        assert not threads.submit(core_to_spare).result()


@needs_two_cores
def test_the_painter_draws_what_the_run_would_have(write):
    write("matplotlib.py", "raise SystemExit")  # the helper must not import from here
    program = "import sys, gradroute.cli\ntry: gradroute.cli.main()\n"
    program += "finally: print('matplotlib' in sys.modules)"
    command = [sys.executable, "-P", "-c", program, "run", "diamond", "--out", "helped"]
    two_cores = os.environ | {"NUMBA_NUM_THREADS": "2"}
    finished = subprocess.run(command, capture_output=True, text=True, env=two_cores, check=True)
    assert finished.stdout.endswith("report.html\nFalse\n")
    os.remove("matplotlib.py")
    run_command("run", "diamond", "--out", "alone", check=True)
    np.testing.assert_array_equal(imread("helped/overview.png"), imread("alone/overview.png"))


def test_a_run_draws_for_itself_if_the_painter_fails(cli, monkeypatch):
    monkeypatch.setattr(helper_process, "core_to_spare", lambda: True)
    monkeypatch.setattr(painter, "__name__", "no_such_module")
    cli("run", "diamond", "--set", "run.updates=4", "--out", "out")
    assert imread("out/overview.png").std() > 0.05


REHEARSAL = """
import gradroute
from gradroute.cli import rehearsal
from gradroute.control import fallback, meter
from gradroute.engines import pair_tally
from gradroute.engines.compiled import kernel
from gradroute.experiments import pair_model
from gradroute.optimum import bushes
from gradroute.policies import second_derivative

last = [second_derivative._round, meter._close, fallback._blend, pair_tally._add]
last.append(pair_model._along_paths)
rehearsal.main()
print([len(each.signatures) for each in (*last, kernel.advance, bushes._sweep)])
gradroute.run(gradroute.load_scenario("nsfnet", {"run.updates": 4}))
print([len(each.signatures) for each in last])
"""


def test_the_rehearsal_compiles_what_a_run_needs_last_and_not_what_it_needs_first():
    printed = subprocess.check_output([sys.executable, "-c", REHEARSAL], text=True)
    assert printed.splitlines() == ["[1, 1, 1, 1, 1, 0, 0]", "[1, 1, 1, 1, 1]"]
