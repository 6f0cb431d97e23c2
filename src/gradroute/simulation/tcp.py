"""A run's results for its TCP flows: the figures of its summary, its tables and its notes."""

from collections.abc import Iterator

import numpy as np

from gradroute._util.notes import Note, assumption, counted, warning
from gradroute._util.units import show_percent
from gradroute.control.loop import ControlLoop
from gradroute.engines.stats.totals import PERCENTILES
from gradroute.estimators.registry import EXACT
from gradroute.results.summary import TcpFigures
from gradroute.results.types import Columns
from gradroute.scenario.defaults import TCP_ESTIMATOR

_FEW_FLOWS = 1000  # fewer leave under ten beyond the 99th percentile
_MAX_UNFINISHED_SHARE = 0.02
_MIN_PILE = 20  # flows in progress


class TcpResults:
    """Computes the figures, tables and notes on a run's TCP flows so far.

    The engine of the `loop` must have started measuring.
    """

    def __init__(self, loop: ControlLoop) -> None:
        assert loop.engine.tcp is not None
        self._loop, self._tally, self._now = loop, loop.engine.tcp, loop.engine.now
        self._list = loop.scenario.traffic.flow_list
        self._times = self._tally.completion_times(self._now)
        self._in_progress = self._tally.unfinished(self._now)
        self._completed = self._times.overall.count - len(self._in_progress)
        self._unstarted = 0 if self._list is None else int((self._list.start >= self._now).sum())
        self._long = self._long_flows()

    def figures(self) -> TcpFigures:
        """The keys that TCP adds to a summary."""
        overall, tally = self._times.overall, self._tally
        median, high, tail = overall.percentiles(np.array([50.0, 95.0, 99.0]))
        duration = self._now - tally.since
        if self._list is not None and tally.list_finished:  # exact, with no histogram
            median, high, tail = np.percentile(tally.listed, [50, 95, 99])
            duration = (self._list.start + tally.listed).max() - self._list.start.min()
        sent, resent, received = tally.byte_counts()
        rates = self._long.get("goodput", np.zeros(1))
        classes = self._loop.scenario.traffic.partition
        transports = dict.fromkeys(e.arrivals.transport for e in classes if e.arrivals.is_tcp)
        return {
            "transport": ", ".join(transports),
            "flows_completed": self._completed,
            "flows_unfinished": len(self._in_progress) + self._unstarted,
            "completion_time": overall.mean,
            "completion_time_p50": median,
            "completion_time_p95": high,
            "completion_time_p99": tail,
            "slowdown": self._times.slowdown / (overall.count or np.nan),
            "goodput": 8 * received / (duration or np.nan),
            "retransmitted": resent / (sent or np.nan),
            "flow_fairness": rates.mean() ** 2 / ((rates**2).mean() or np.nan),
            "traced_flow": int(tally.transport.status["traced"]) or None,
            "measured_from": tally.since,
        }

    def tables(self) -> dict[str, Columns]:
        """The tables that TCP adds to a `RunResult`."""
        transport, overall = self._tally.transport, self._times.overall
        samples = transport.arrays.samples[: transport.status["samples"]]
        tables = {"long_flows": self._long}
        if len(samples):
            tables["window"] = {name: samples[name].copy() for name in samples.dtype.names or ()}
        if overall.count:
            tables["completion_by_size"] = self._by_size()
            tables["completion_percentiles"] = {
                "percentile": PERCENTILES.copy(),
                "completion_time": overall.percentiles(PERCENTILES),
            }
        if (flows := self._list) is not None:
            columns = flows.start, flows.source, flows.target, flows.size, self._tally.listed
            names = "start", "source", "target", "bytes", "completion_time"
            tables["completions"] = dict(zip(names, np.array(columns, dtype=float), strict=True))
        return tables

    def pair_column(self, pairs: Columns) -> Columns:
        """The mean completion time of each of `pairs`."""
        index = pairs["target"].astype(int), pairs["source"].astype(int)
        count = self._times.pair_count[index]
        return {"completion_time": self._times.pair_sum[index] / np.where(count, count, np.nan)}

    def _by_size(self) -> Columns:
        rows = [
            (
                10 ** (size / 2), 10 ** ((size + 1) / 2), times.count, times.mean,
                *times.percentiles(np.array([50.0, 99.0])),
                self._times.slowdown_by_size[size] / times.count,
            )
            for size, times in sorted(self._times.by_size.items())
        ]  # fmt: skip
        names = (
            "bytes_from", "bytes_to", "flows", "completion_time",
            "completion_time_p50", "completion_time_p99", "slowdown",
        )  # fmt: skip
        return dict(zip(names, np.array(rows).T, strict=True))

    def _long_flows(self) -> Columns:
        flows = self._tally.transport.open_connections()
        flows = np.sort(flows[flows["long_lived"] & (flows["start"] < self._now)], order="flow")
        seconds = self._now - np.maximum(flows["start"], self._tally.since)
        if not len(flows) or not seconds.all():
            return {}
        target, source = np.divmod(flows["pair"], 2**16)
        goodput = 8 * (flows["expected"] * flows["mss"] - flows["bytes_before"]) / seconds
        columns = np.array([flows["flow"], source, target, goodput], dtype=float)
        return dict(zip(("flow", "source", "target", "goodput"), columns, strict=True))

    def piles_up(self, series: Columns, max_utilization: float) -> bool:
        """Whether flows arrive faster than some link can finish them.

        It is always False when the flows are replayed from a list.
        """
        active = series["active_flows"]
        if self._list is not None or active[-1] < _MIN_PILE:
            return False
        if np.isinf(series["model_delay"][series["time"] > self._tally.since]).all():
            return True
        # In an overload the flows in progress grow in proportion to the time.
        _, second, _, last = np.array_split(active, 4)
        grows = len(last) > 0 and last.mean() > 1.6 * second.mean() + _MIN_PILE
        return bool(grows and max_utilization > 0.95)

    def notes(self, policy: str) -> Iterator[Note]:
        """Warnings where too few flows, or unfinished ones, make the completion times doubtful."""
        total, unfinished = self._times.overall.count, len(self._in_progress)
        if self._unstarted:
            text = f"The run ended before {counted(self._unstarted, 'flow')} of the list started."
            yield warning("flows-unfinished", text, "run.updates")
        if unfinished and (self._list is not None or unfinished > _MAX_UNFINISHED_SHARE * total):
            # A rounded share lets a comparison's replications share one warning.
            text = (
                f"Under {policy}, completion times are underestimated: about "
                f"{show_percent(unfinished / total, 1)} of the flows had not finished "
                "(flows_unfinished), and count with their time so far."
            )
            yield warning("flows-unfinished", text, "run.updates")
        if self._list is None and total < _FEW_FLOWS and (total or not self._long):
            text = f"Completion times are from only {counted(total, 'flow')}, so they are noisy."
            yield warning("noisy-flows", text, "run.updates, routing.period")


def has_long_lived_flows(loop: ControlLoop) -> bool:
    """Whether some flows send all that they can, so that no demand describes the traffic."""
    classes = loop.scenario.traffic.partition
    return any(each.arrivals.process == "long-lived" for each in classes)


def model_notes(loop: ControlLoop, estimator: str) -> Iterator[Note]:
    """Yield notes on what the delay model means under TCP, and which estimator the policy used."""
    if has_long_lived_flows(loop):
        text = "Long-lived flows have no fixed demand, so there is no model delay, optimum or gap."
    else:
        text = (
            "Under TCP, the model delay, the optimum and the gap rate the routing by the M/M/1 "
            "model at the offered load. They predict neither packet delay nor completion time."
        )
    yield assumption("model-under-tcp", text)
    if not (loop.policy.adapts and loop.has_tables):
        return
    if estimator == TCP_ESTIMATOR:
        text = f"The policy was steered by the M/M/1 formula at the measured load ({estimator})."
        yield assumption("steering", text, "routing.estimator")
    elif estimator != EXACT:
        text = (
            f"The policy was steered by {estimator}. TCP fills buffers on purpose, so a link's "
            f"packets do not show what one more flow costs; {TCP_ESTIMATOR} is the default."
        )
        yield warning("steering", text, "routing.estimator")
