"""Marginal delay from a captured trace, served by one link of a given capacity."""

import os
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from gradroute._util import units
from gradroute._util.errors import InputError, located
from gradroute._util.notes import Note, assumption, note_fields
from gradroute._util.units import show_rate
from gradroute.estimators.registry import ESTIMATORS, CheckedEstimator, EstimatorChoice
from gradroute.io.traces.reader import Packets, first_chunk, read_trace
from gradroute.io.writing import plain_data
from gradroute.model.record import Queues, SingleQueue
from gradroute.plugins.choices import distinctly_labelled
from gradroute.results.types import Row

_FEW_BUSY_PERIODS = 100


def _sorted(chunks: Iterator[Packets]) -> Iterator[Packets]:
    if held := [(chunk.time, chunk.bits) for chunk in chunks]:
        time, bits = map(np.concatenate, zip(*held, strict=True))
        order = np.argsort(time, kind="stable")
        yield Packets(time[order] - time.min(), bits[order], "", [])


def estimate_trace(
    path: str | os.PathLike[str],
    capacity: float | str,
    estimators: Sequence[EstimatorChoice] | None = None,
    *,
    sort: bool = False,
) -> Row:
    """Serve a captured trace on one link, and estimate that link's marginal delay.

    Args:
        path: Times and sizes as text, or a pcap or pcapng capture; either may be packed.
        capacity: The link's bit/s, or text such as "5 Mbit/s".
        estimators: Names or classes, or one alone. By default, all that apply to one link.
        sort: Put the packets in order of time, in memory. Otherwise the trace is streamed.

    Returns:
        What `gradroute estimate --json` prints: the load, the mean delay, and under `estimates`
        each estimator's value and standard error, in seconds.

    Raises:
        InputError: The trace is damaged, unsorted or too short, or it overloads the link.
    """
    with located("capacity"):
        rate = units.parse(capacity, units.rate_unit)
    notes: list[Note] = []
    chunks = read_trace(Path(path), notes)
    chunks = _sorted(chunks) if sort else chunks
    with located(path):
        first = first_chunk(chunks)
    queues = Queues.single(1, float(first.bits.mean()) / rate or 1.0)
    choices = distinctly_labelled(estimators or list(ESTIMATORS))
    running = [CheckedEstimator(choice, queues) for choice in choices]
    link = SingleQueue()
    packets, busy_periods, latest, work, delay, emptied = 0, 0, 0.0, 0.0, 0.0, 0.0
    with located(path):
        for chunk in chain([first], chunks):
            chunk.require_sorted(latest, "--sort")
            record = link.serve(chunk.time, chunk.bits / rate)
            for estimator in running:
                estimator.observe(record)
            packets, latest = packets + len(chunk.time), float(chunk.time[-1])
            busy_periods += int((record.wait == 0).sum())
            work += float(record.service.sum())
            delay += float((record.wait + record.service).sum())
            emptied = latest + float(record.wait[-1] + record.service[-1])
        if latest == 0 or work == 0:
            raise InputError("the trace is too short: it needs packets at two different times")
        if work >= latest:
            offered, load = show_rate(rate * work / latest), work / latest
            raise InputError(
                f"the trace overloads the link: it offers {offered} to {show_rate(rate)} "
                f"(load {load:.3g}), so it has no marginal delay"
            )
    if busy_periods < _FEW_BUSY_PERIODS:
        notes.append(
            assumption("short-trace", f"Only {busy_periods} busy periods: the estimates are rough.")
        )
    answers = {estimator.name: estimator.estimate(np.array([emptied])) for estimator in running}
    return plain_data(
        {
            "packets": packets,
            "duration": emptied,
            "capacity": rate,
            "load": work / emptied,
            "busy_periods": busy_periods,
            "mean_delay": delay / packets,
            "estimates": {
                name: {"value": value[0], "standard_error": error[0]}
                for name, (value, error) in answers.items()
            },
            **note_fields(notes),
        }
    )
