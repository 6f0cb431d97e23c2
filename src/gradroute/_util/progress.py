"""Progress reports from slow computations, to whichever listener the caller has set."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int | None, int | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


def report(stage: str, done: int | None = None, total: int | None = None) -> None:
    """Report that `stage`, such as "searching for weights", has done `done` of `total` steps."""
    if (listener := _listener.get()) is not None:
        listener(stage, done, total)


@contextmanager
def reported_to(listener: Listener | None) -> Iterator[None]:
    """Send the reports made inside the block to `listener`, or to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
