"""How slow work says where it has got to, without knowing who is listening."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int | None, int | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


def report(stage: str, done: int | None = None, total: int | None = None) -> None:
    """Say that `stage`, such as "searching for weights", has done so many of its steps."""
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
