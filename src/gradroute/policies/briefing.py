"""What a policy may ask about the run that it is part of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from gradroute.model.arrays import Floats
from gradroute.model.costs import LinkCost


class Oracle(Protocol):
    """The truth about the network as it stands now, which no router could measure.

    It is for baselines that are planned from a known demand.
    """

    def rates(self) -> Floats:
        """Packets a second as [destination, source], for the pairs that have a path."""

    def link_cost(self) -> LinkCost:
        """The scenario's delay model at the present capacities."""

    def optimal_tables(self) -> Floats | None:
        """The tables that minimise that model; None if no routing can carry the demand."""

    def min_max_tables(self) -> Floats:
        """The tables of least peak utilisation, and of least delay among those."""

    def best_found_tables(self) -> Floats:
        """The best tables that a search by simulation finds. It takes a few times a run's time."""


@dataclass(frozen=True, eq=False)
class Briefing:
    """Handed to `Policy.take_briefing` once, before `start`.

    Attributes:
        period: Seconds between updates.
        seed: The run's seed, for a policy that draws random numbers.
        message_delay: Seconds by which each measurement arrives late.
        partial_updates: Whether some nodes may take an update later than others, or miss it.
        loss_penalty: Seconds that a lost packet counts for, or None.
        oracle: What no router could know, for baselines that plan from the true demand. As the
            network stands when asked, `rates()` gives packets a second as [destination, source],
            and `link_cost()` the delay model. `optimal_tables()` (None if no routing can carry the
            demand), `min_max_tables()` and `best_found_tables()` give those policies' tables.
        warn: Adds a sentence to the run's warnings.
        assume: Adds a sentence to the run's assumptions.
        progress: `progress(stage, done, total)` tells the user how far a long search has come.
    """

    period: float
    seed: int
    message_delay: float
    partial_updates: bool
    loss_penalty: float | None
    oracle: Oracle
    warn: Callable[[str], None]
    assume: Callable[[str], None]
    progress: Callable[[str, int | None, int | None], None]
