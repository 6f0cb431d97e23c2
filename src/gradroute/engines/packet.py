"""What the two packet engines have in common: their inputs and their counts."""

from abc import abstractmethod

import numba
import numpy as np

from gradroute._jit.decorators import inlined
from gradroute._util.arrays import Floats, Indices, Records
from gradroute._util.errors import InputError
from gradroute.engines.hash_ranges import HashRanges
from gradroute.engines.protocol import BacklogExceeded, Engine, Observers, PacketTotals
from gradroute.engines.stats import totals
from gradroute.engines.stats.deliveries import Deliveries, Sequencer
from gradroute.engines.stats.flows import FlowTally
from gradroute.engines.stats.pairs import PairTally
from gradroute.engines.stats.totals import Tally
from gradroute.model.forwarding import Forwarding, Tables
from gradroute.model.record import QueueRecord, Trail
from gradroute.model.state import NetworkState
from gradroute.policies.per_packet import DistanceVectors
from gradroute.scenario.defaults import flowlet_gap
from gradroute.scenario.scenario import Scenario
from gradroute.traffic import randomness
from gradroute.traffic.generator import Births, Block, size_tables

_WHOLE = 2**52
FULL_BUFFER = _WHOLE + 2**12  # the margin lets in an exact fit that was converted from a time


def units_per_bit(buffer_bits: Floats) -> Floats:
    """For each link; 0 where the buffer has no size."""
    return np.divide(_WHOLE, buffer_bits, out=np.zeros(len(buffer_bits)), where=buffer_bits > 0)


@inlined
def room_taken(bits: float, per_bit: float) -> int:
    return int(min(bits * per_bit, 2.0 * _WHOLE))


MOST_PROPAGATING = 10
"""Backlog limits' worth of packets that may be in the pipes besides, which bounds the memory."""


class PacketEngine(Engine):
    """The part of an `Engine` that does not depend on how packets are moved."""

    has_packets = True

    def __init__(self, scenario: Scenario, state: NetworkState, observers: Observers) -> None:
        if numba.config.DISABLE_JIT:
            raise InputError(
                "packets cannot be simulated while NUMBA_DISABLE_JIT is set; "
                "unset it, or use the fluid engine"
            )
        traffic, run, network = scenario.traffic, scenario.settings.run, state.network
        self.now = 0.0
        self.state = self._first_state = state
        self.tally = Tally(network.node_count, network.link_count)
        self.pairs: PairTally | None = None
        self.flows = (
            FlowTally(state.idle_distance, self._earliest_birth) if traffic.has_flows else None
        )
        self._sequencer = Sequencer()
        self._vectors: DistanceVectors | None = None
        self._births: Births | None = None
        self._traffic, self._observers, self._seed = traffic, observers, run.seed
        self._hop_limit = run.hop_limit or max(64, 2 * network.node_count)
        self._backlog_limit = run.backlog_limit
        self._sizes, self._class_of = size_tables(traffic)
        self._first_channel = np.append(0, np.cumsum(network.servers))
        self._units_per_bit = units_per_bit(network.buffer_bits)
        self._demand_changes = 0
        self._split = scenario.settings.routing.split
        self._flowlet_gap = 0.0
        if self._split == "flowlet":
            intact = NetworkState.intact(scenario.network, traffic.size.mean)
            self._flowlet_gap = flowlet_gap(scenario.settings.routing, intact)
        self._ranges = HashRanges.empty(network.node_count) if self._split == "flow" else None
        self._salt = randomness.new_base(randomness.stream(run.seed, randomness.HASHING))
        self._routing = np.zeros((0, 0))
        self._prepare()

    def set_demand(self, rates: Floats) -> None:
        self._demand_changes += 1
        if self.flows is not None:
            self.flows.cut_off(self.now)
        rng = randomness.stream(self._seed, randomness.BIRTHS, self._demand_changes)
        self._rates = rates
        self._births = Births(rates, self._traffic, self.now, rng, self._births)
        self._start_births()

    def install(self, forwarding: Forwarding) -> None:
        if isinstance(forwarding, DistanceVectors):
            if self._split != "packet":
                raise InputError(
                    f'routing.split = "{self._split}" divides flows by the shares of a table, and '
                    "this policy has none: it chooses a link for each packet. "
                    'Use routing.split = "packet"'
                )
            self._vectors = forwarding
            return
        assert isinstance(forwarding, Tables)
        self._routing = forwarding.shares
        if self._ranges is not None:
            self._ranges = self._ranges.following(self.state.network.graph, self._routing)

    def collect(self) -> PacketTotals:
        self.flush()
        counts = self.tally.counts.tolist()
        generated, dropped = counts[totals.GENERATED], sum(counts[totals.BUFFER :])
        return PacketTotals(generated, self.tally.delivered, dropped, self.in_flight)

    def start_measuring(self) -> None:
        self.flush()
        self.tally.delays.restart_percentiles()
        self.pairs = PairTally(self._rates, self._first_state.idle_distance)
        if self.flows is not None:
            self.flows.restart()

    def release(self) -> None:
        self.flush()
        self._births = None

    def _draw_block(self) -> tuple[Block, Records]:
        """The next births, and the flows that begin among them."""
        assert self._births is not None
        return self._births.next_block(), self._births.take_begun()

    def _announced(self, block: Block, begun: Records) -> Block:
        if self.flows is not None:
            self.flows.announce(begun)
        return block

    def _count_ends(self, now: float, delivered: Deliveries, lost: Records) -> None:
        """Count packets that have left the network by `now`; `lost` holds their tags."""
        if not (len(delivered.time) or len(lost) or self._sequencer.holding):
            return
        self.tally.delays.add(delivered.time, delivered.born)
        if tallies := [each for each in (self.pairs, self.flows) if each is not None]:
            delivered, order = self._sequencer.before(now, delivered)
            for each in tallies:
                each.add_losses(lost)
                each.add(delivered, order)
        if self.flows is not None:
            self.flows.tidy()

    def _earliest_birth(self) -> float:
        return min(self.now, self._sequencer.earliest_birth, self._earliest_birth_in_flight())

    def _hand_over(self, record: QueueRecord, destination: Indices, key: Records) -> None:
        """Pass on rows that include, when there is a trail, those of refused packets."""
        if self._observers.on_trace is not None and len(record.link):
            columns = (record.link, record.channel, record.arrival, record.service, record.wait)
            rows = len(record.link)
            self._observers.on_trace(Trail(*columns, destination[:rows], key[:rows]))
            if record.wait.max() == np.inf:
                kept = np.flatnonzero(record.wait < np.inf)
                record = QueueRecord(
                    *(column[kept] if len(column) else column for column in vars(record).values())
                )
        if len(record.link):
            self._observers.on_record(record)

    def _check_backlog(self, held: int) -> None:
        """Packets that are only propagating are no backlog, so full pipes are allowed for."""
        if held > self._backlog_limit:
            pipes = float(self.state.packet_capacity @ self.state.network.delay)
            if held > self._backlog_limit + min(pipes, MOST_PROPAGATING * self._backlog_limit):
                raise BacklogExceeded

    @abstractmethod
    def _prepare(self) -> None: ...

    @abstractmethod
    def _start_births(self) -> None: ...

    @abstractmethod
    def _earliest_birth_in_flight(self) -> float: ...

    @abstractmethod
    def flush(self) -> None:
        """Pass on the part of the record and of the delays that is still held."""

    @property
    @abstractmethod
    def in_flight(self) -> int: ...
