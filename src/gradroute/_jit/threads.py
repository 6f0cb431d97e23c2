"""A worker thread that runs compiled code on a second core. NUMBA_NUM_THREADS=1 turns it off."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

_MIN_ENTRIES_TO_SPLIT = 500_000  # a table of this size takes a few milliseconds to process


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def has_spare_core() -> bool:
    """Whether a run should use the worker thread.

    It should not on a single core, with NUMBA_NUM_THREADS=1, or where runs are already parallel:
    in any thread but the main one, and in any process that `multiprocessing` started.
    """
    processes = sys.modules.get("multiprocessing")
    in_worker = processes is not None and processes.parent_process() is not None
    alone = not in_worker and threading.current_thread() is threading.main_thread()
    return alone and os.environ.get("NUMBA_NUM_THREADS") != "1" and usable_cores() > 1


class WorkerThread:
    """Runs jobs one at a time, in the order submitted. Its thread ends when it is dropped."""

    def __init__(self) -> None:
        self._process = 0
        self._unfinished: deque[Future[Any]] = deque()

    def submit(self, job: Callable[..., Result], *arguments: Any) -> "Future[Result]":
        """Queue `job(*arguments)`. Raises the error of any earlier job that has failed."""
        if self._process != os.getpid():  # a forked process does not inherit the thread
            self._process = os.getpid()
            self._thread = ThreadPoolExecutor(1, "gradroute")
        while self._unfinished and self._unfinished[0].done():
            self._unfinished.popleft().result()
        self._unfinished.append(self._thread.submit(job, *arguments))
        return self._unfinished[-1]

    def wait(self) -> None:
        """Block until every job has finished, and raise the first error among them."""
        if self._unfinished:
            self._unfinished[-1].exception()
        finished, self._unfinished = self._unfinished, deque()
        for each in finished:
            each.result()


def in_halves(job: Callable[[slice], Result], rows: int, columns: int) -> list[Result]:
    """Apply `job` to all the rows of a table, or to each half of a large table in parallel.

    A large table is halved even without a spare core, so that sums round the same either way.
    """
    if rows * columns < _MIN_ENTRIES_TO_SPLIT:
        return [job(slice(None))]
    first, second = slice(rows // 2), slice(rows // 2, None)
    if not has_spare_core():
        return [job(first), job(second)]
    other_half = WorkerThread().submit(job, second)
    return [job(first), other_half.result()]
