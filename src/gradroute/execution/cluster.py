"""Jobs on a Dask cluster."""

import logging
import pickle
import time
from collections.abc import Iterator, Sequence
from queue import Empty, SimpleQueue
from typing import Any

from gradroute._util.errors import InputError, import_extra
from gradroute._util.units import show_time
from gradroute.execution.jobs import Job, Outcome, Sender, perform_sent, software

_PATIENCE_KEY = "distributed.scheduler.no-workers-timeout"
_PATIENCE = 30.0  # seconds without a worker, unless Dask's configuration sets that key
_LOOK_EVERY = 1.0  # seconds


def on_dask(jobs: Sequence[Job], scheduler: Any) -> Iterator[Outcome]:
    """Run jobs on a Dask address, cluster or client, and yield them as they finish."""
    distributed = import_extra("distributed", "dask", "a Dask scheduler")
    security = None  # a cluster brings its own, and an address takes Dask's configuration
    if isinstance(scheduler, distributed.Client):
        scheduler, security = scheduler.scheduler.address, scheduler.security
    address = getattr(scheduler, "scheduler_address", scheduler)
    try:
        client = distributed.Client(scheduler, timeout=15, set_as_default=False, security=security)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        sender, futures = Sender(jobs), {}
        finished: SimpleQueue[Any] = SimpleQueue()
        for job in jobs:
            if isinstance(sent := sender.pack(job), str):
                yield job, sent
                continue
            future = client.submit(perform_sent, sent, software(), pure=False, retries=1)
            futures[future.key] = job, future
            future.add_done_callback(finished.put)
        while futures:
            job, future = futures.pop(_next_finished(finished, client, address).key)
            try:
                outcome = pickle.loads(future.result())
            except Exception as error:
                outcome = f"the cluster lost it: {type(error).__name__}: {error}"
            yield job, outcome


def _next_finished(finished: SimpleQueue[Any], client: Any, address: str) -> Any:
    """Wait for the next job to finish, and give up if the cluster stays without workers."""
    import dask

    patience = dask.utils.parse_timedelta(dask.config.get(_PATIENCE_KEY, None) or _PATIENCE)
    give_up: float | None = None
    while True:
        try:
            return finished.get(timeout=_LOOK_EVERY)
        except Empty:
            pass
        if _has_workers(client, address):
            give_up = None
        elif give_up is None:
            give_up = time.monotonic() + patience
            logging.getLogger("gradroute").warning(
                "The Dask cluster at %s has no workers; waiting %s for one.",
                address,
                show_time(patience),
            )
        elif time.monotonic() > give_up:
            raise InputError(
                f"the Dask cluster at {address} has no workers; start some with "
                f"`dask worker {address}`, or wait longer by setting {_PATIENCE_KEY} for Dask"
            )


def _has_workers(client: Any, address: str) -> bool:
    try:
        if client.status in ("running", "connecting"):
            return client.status == "connecting" or bool(client.nthreads())
    except OSError:
        pass
    raise InputError(f"lost the connection to the Dask scheduler at {address}")
