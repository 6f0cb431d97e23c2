"""A thread on another core, for compiled work that a run need not wait for."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")

_MOST_LOST = 0.05  # seconds by which waiting may exceed the work taken over
_REST = 1.0  # seconds without the second core after that, so a busy machine loses 5% at most
_LEAST_HALVED = 500_000  # entries of a table, which then takes a few milliseconds


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def core_to_spare() -> bool:
    """False on one core, with NUMBA_NUM_THREADS=1, and wherever runs already go in parallel.

    That is in any thread but the main one, and in any process that `multiprocessing` started.
    """
    processes = sys.modules.get("multiprocessing")
    in_worker = processes is not None and processes.parent_process() is not None
    alone = not in_worker and threading.current_thread() is threading.main_thread()
    return alone and os.environ.get("NUMBA_NUM_THREADS") != "1" and usable_cores() > 1


class SecondCore:
    """Does jobs one at a time, in the order given. Its thread ends when it is dropped."""

    _credit = _resting_until = 0.0  # shared, since they describe the machine

    def __init__(self) -> None:
        self._process = 0
        self._unfinished: deque[Future[Any]] = deque()
        self._worked = 0.0

    def pays(self) -> bool:
        """Whether there is a core to spare, which has lately saved more time than it has cost."""
        return time.perf_counter() >= self._resting_until and core_to_spare()

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """Jobs are given inside the block, and all are done at its end. It raises their errors."""
        start, own = time.perf_counter(), time.thread_time()
        try:
            yield
        finally:
            self.wait()
        waited = time.perf_counter() - start - (time.thread_time() - own)
        SecondCore._credit = min(self._credit + self._worked - waited, _MOST_LOST)
        self._worked = 0.0
        if self._credit < -_MOST_LOST:
            SecondCore._credit, SecondCore._resting_until = 0.0, time.perf_counter() + _REST

    def submit(self, job: Callable[..., Result], *arguments: Any) -> "Future[Result]":
        if self._process != os.getpid():  # a fork leaves the thread behind
            self._process = os.getpid()
            self._thread = ThreadPoolExecutor(1, "gradroute")
        while self._unfinished and self._unfinished[0].done():
            self._unfinished.popleft().result()
        self._unfinished.append(self._thread.submit(self._timed, job, arguments))
        return self._unfinished[-1]

    def wait(self) -> None:
        """Until every job is done."""
        if self._unfinished:
            self._unfinished[-1].exception()
        finished, self._unfinished = self._unfinished, deque()
        for each in finished:
            each.result()

    def _timed(self, job: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        start = time.thread_time()
        result = job(*arguments)
        self._worked += time.thread_time() - start
        return result


def in_halves(job: Callable[[slice], Result], rows: int, columns: int) -> list[Result]:
    """What `job` gives for all the rows of a table, or for each half of a large one.

    The halves are the same with a second core and without, so the results are too.
    """
    if rows * columns < _LEAST_HALVED:
        return [job(slice(None))]
    first, second, core = slice(rows // 2), slice(rows // 2, None), SecondCore()
    if not core.pays():
        return [job(first), job(second)]
    with core.at_work():
        aside, here = core.submit(job, second), job(first)
    return [here, aside.result()]
