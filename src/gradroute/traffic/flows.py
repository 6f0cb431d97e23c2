"""Flows that start as a Poisson process and send at a peak rate: the M/G/∞ model of traffic.

A flow's packets are evenly spaced, with a random phase. A flow whose size is x times the mean
packet size has ⌊x⌋ or ⌈x⌉ packets, and x on average, so the mean rate is exact.
"""

import numpy as np

from gradroute._jit.decorators import lean_kernel
from gradroute._util.arrays import Floats, Indices, Records
from gradroute._util.errors import InputError
from gradroute._util.units import show_rate
from gradroute.model.distributions import sample_remainders
from gradroute.model.traffic import Arrivals
from gradroute.traffic.poisson import Poisson
from gradroute.traffic.process import FLOW_START, FULL, Batch, Pairs, Senders

_MAX_CONCURRENT_FLOWS = 5_000_000
_FLOW = np.dtype(
    [(name, "f8") for name in ("next", "first", "sent", "packets")]
    + [("pair", "u4"), ("flow", "u4")]
)


def require_few_enough(total: float, peak: float) -> None:
    """Raise `InputError` if a demand of `total` bit/s needs too many flows at the rate `peak`."""
    if total / peak > _MAX_CONCURRENT_FLOWS:
        raise InputError(
            f"{show_rate(total)} in flows with a peak of {show_rate(peak)} is {total / peak:.2g} "
            f"flows at once, over the limit of {_MAX_CONCURRENT_FLOWS:,}; raise the peak"
        )


class Flows(Senders):
    """Open-loop flows. The process starts in its steady state, with flows already in progress."""

    def __init__(
        self,
        pairs: Pairs,
        arrivals: Arrivals,
        packet_bits: float,
        start: float,
        rng: np.random.Generator,
    ) -> None:
        if arrivals.flow_size is None or arrivals.peak is None:
            raise InputError("flows need a flow size and a peak rate")
        require_few_enough(float(pairs.rate.sum()) * packet_bits, arrivals.peak)
        self._size, self._packet_bits, self._rng = arrivals.flow_size, packet_bits, rng
        self._gap, self._serial = packet_bits / arrivals.peak, int(rng.integers(2**32))
        starts = Pairs(pairs.code, pairs.rate * packet_bits / self._size.mean)
        self._starts, self._started = Poisson(starts, start, rng), [np.empty(0, FLOW_START)]
        self._due, self._waiting = np.empty(0), np.empty(0, _FLOW)
        sending = np.repeat(pairs.code, rng.poisson(pairs.rate * self._gap))
        left = sample_remainders(self._size, rng, len(sending))
        super().__init__(self._flows(start, sending, left), float(pairs.rate.sum()), ("flow",))

    def _flows(self, start: Floats | float, pairs: Indices, bits: Floats) -> Records:
        flows, phase = np.zeros(len(pairs), _FLOW), self._rng.random(len(pairs))
        flows["packets"] = np.ceil(bits / self._packet_bits - phase)
        flows["next"] = flows["first"] = start + phase * self._gap
        flows["pair"] = pairs
        flows["flow"] = (self._serial + np.arange(len(pairs))) % 0xFFFFFFFF + 1
        self._serial += len(pairs)
        return flows

    def _draw(self) -> None:
        starts = self._starts.next_batch()
        self._due = starts.time[1:]
        bits = self._size.sample(self._rng, len(self._due))
        self._waiting = self._flows(self._due, starts.pair[1:], bits)

    def _earliest(self) -> float:
        if not len(self._due):
            self._draw()
        return float(self._senders["next"].min(initial=self._due[0]))

    def _prepare(self, horizon: float) -> None:
        sending = [self._senders.compress(self._senders["sent"] < self._senders["packets"])]
        while count := int(np.searchsorted(self._due, horizon, "right")):
            sending.append(self._waiting[:count].compress(self._waiting["packets"][:count] > 0))
            self._report_starts(sending[-1])
            self._due, self._waiting = self._due[count:], self._waiting[count:]
            if not len(self._due):
                self._draw()
        self._senders = np.concatenate(sending)

    def _report_starts(self, flows: Records) -> None:
        started = np.empty(len(flows), FLOW_START)
        for name in ("pair", "flow", "packets", "first"):
            started[name] = flows[name]
        started["last"] = flows["first"] + (flows["packets"] - 1) * self._gap
        self._started.append(started)

    def _send(self, senders: Records, horizon: float, out: Batch) -> int:
        return _send(senders, self._gap, horizon, out)

    def next_batch(self) -> Batch:
        batch = super().next_batch()._replace(started=np.concatenate(self._started))
        del self._started[1:]
        return batch


@lean_kernel
def _send(flows: Records, gap: float, horizon: float, out: Batch) -> int:
    generated = 0
    for flow in flows:
        while flow.next <= horizon:
            if generated == len(out.time):
                return FULL
            out.time[generated], out.pair[generated] = flow.next, flow.pair
            out.flow[generated] = flow.flow
            generated, flow.sent = generated + 1, flow.sent + 1
            flow.next = flow.first + flow.sent * gap if flow.sent < flow.packets else np.inf
    return generated
