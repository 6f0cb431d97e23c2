"""How a source spaces its packets."""

from dataclasses import dataclass
from typing import Literal

from gradroute.model.distributions import Distribution, Pareto
from gradroute.model.trace import Trace

Process = Literal["poisson", "deterministic", "uniform", "on-off", "flows", "trace"]


@dataclass(frozen=True)
class Arrivals:
    """How each source–destination pair spaces its packets.

    An on-off source is Poisson while on. It is on for the share `duty` of the time, in spells that
    hold `burst` packets on average. Spells are exponential, or Pareto if there is a `shape`.

    Flows start as a Poisson process, have `flow_size` bits, and are sent at `peak` bit/s.

    A `trace` is replayed, and starts again at its end if it is to `repeat`.

    Where the process has no flows of its own, each packet belongs to one of `flows_per_pair`.
    """

    process: Process = "poisson"
    burst: float = 10.0
    duty: float = 0.25
    shape: float | None = None
    flow_size: Distribution | Pareto | None = None
    peak: float | None = None
    trace: Trace | None = None
    repeat: bool = True
    flows_per_pair: int = 1

    @property
    def has_flows(self) -> bool:
        """False where all of a pair's packets count as one flow."""
        traced = self.trace is not None and self.trace.has_flows
        return self.process == "flows" or traced or self.flows_per_pair > 1
