"""Work on a second core changes nothing but the time taken."""

import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from helpers import peak_memory, random_demand, random_network
from scipy.sparse import csgraph

import gradroute
from gradroute._jit import threads
from gradroute._jit.threads import WorkerThread, has_spare_core
from gradroute.estimators.time_contraction import TimeContraction
from gradroute.model import paths
from gradroute.model.routing import Flows

EVENTS = [{"at": 700, "fail": ["n0", "n1"]}, {"at": 1300, "scale": 1.1}]
CASES = {
    "plain": {},
    "events": {"events": EVENTS, "routing.also_record": ["customer-removal"]},
    "probes": {"routing.estimator": "path-probe", "buffer": 6, "events": EVENTS},
    "flows": {"traffic.arrivals": "flows", "routing.split": "flowlet", "events": EVENTS},
    "bursts": {"traffic.arrivals": "on-off", "buffer": 4},
    "overload": {"events": [{"at": 1300, "scale": 3}], "run.backlog_limit": 20_000},
}
needs_two_cores = pytest.mark.skipif(threads.usable_cores() < 2, reason="there is one core")


@pytest.fixture
def jobs(monkeypatch):
    """Calling it turns the second core on, with a worker that lags; it returns the jobs done."""

    def turn_on():
        done, submit = [], WorkerThread.submit

        def lagging(job, *arguments):
            time.sleep(0.003 * (len(done) % 3))
            done.append(job.__name__)
            return job(*arguments)

        monkeypatch.delenv("NUMBA_NUM_THREADS")
        monkeypatch.setattr(threads, "usable_cores", lambda: 2)
        monkeypatch.setattr(WorkerThread, "submit", lambda self, *job: submit(self, lagging, *job))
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
    monkeypatch.setattr(threads, "_MIN_ENTRIES_TO_SPLIT", 0)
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
    worker = WorkerThread()
    worker.submit(divmod, 1, 0)
    with pytest.raises(ZeroDivisionError):
        worker.wait()


@needs_two_cores
def test_no_core_is_spare_where_runs_go_in_parallel(monkeypatch):
    assert not has_spare_core()  # NUMBA_NUM_THREADS is 1
    monkeypatch.delenv("NUMBA_NUM_THREADS")
    assert has_spare_core()
    with multiprocessing.get_context("spawn").Pool(1) as workers:
        assert not workers.apply(has_spare_core)
    with ThreadPoolExecutor(1) as threads:
        assert not threads.submit(has_spare_core).result()
