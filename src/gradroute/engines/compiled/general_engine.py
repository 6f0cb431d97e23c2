"""The compiled engine for runs with TCP."""

import numpy as np

from gradroute._util.arrays import Indices
from gradroute.engines.compiled import general_kernel
from gradroute.engines.compiled.engine import CompiledEngine
from gradroute.traffic.tcp.state import DATA, HEADER, OPEN_LOOP


class GeneralEngine(CompiledEngine):
    """Runs `general_kernel.advance`, and keeps a header beside each packet slot."""

    needs_extras = True

    def _prepare(self) -> None:
        self._headers = np.zeros(0, HEADER)
        super()._prepare()

    def _call_kernel(self, stop: float, until: float) -> None:
        assert self.tcp is not None and self._buffers is not None and self._extras is not None
        if len(self._headers) < len(self._pool.packets):
            headers, self._headers = self._headers, np.zeros(len(self._pool.packets), HEADER)
            self._headers[: len(headers)] = headers
        self._unblock_hosts()
        general_kernel.advance(
            self._status, self._pool.arrays, self._pool.visited, self._plane, self._buffers,
            self._extras, self._sizes if self._traffic.resize_each_hop else self._sizes[:0],
            self._output.arrays, self._block, self.tcp.transport.arrays, self._headers, stop,
        )  # fmt: skip

    def _discard(self, slots: Indices) -> Indices:
        overhead = self._headers["kind"][slots] > DATA
        self._headers["kind"][slots] = OPEN_LOOP
        self._state.overhead -= int(overhead.sum())
        return slots[~overhead]

    @property
    def in_flight(self) -> int:
        return self._pool.in_flight - self._state.overhead
