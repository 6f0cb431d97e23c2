"""Waiting for an absolute time in SimPy."""

from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def wait_until(env: simpy.Environment, time: float) -> Process:
    """Wake at exactly `time`. Adding a delay to now is exact only within a factor of two."""
    while 2 * env.now < time:
        yield env.timeout(0.75 * time - env.now)
    yield env.timeout(max(time - env.now, 0.0))
