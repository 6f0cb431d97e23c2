"""What an estimator is."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from gradroute.model.arrays import Floats
from gradroute.model.errors import InputError
from gradroute.model.record import QueueRecord, Queues


class Estimate(NamedTuple):
    """A value and its standard error for each link; NaN where the record cannot tell."""

    value: Floats
    standard_error: Floats


class Estimator(ABC):
    """Estimates every link's marginal delay D′, in seconds, from a stream of queue records."""

    uses_found: ClassVar[bool] = True
    """Set to False if `record.found` is not read; the engines are faster without it."""
    handles_bundles: ClassVar[bool] = True

    def __init__(self, queues: Queues) -> None:
        if not self.handles_bundles and queues.servers.max() > 1:
            raise InputError(
                "it applies to single-server links only; "
                "for bundles use time-contraction, kleinrock or mg1"
            )
        self.queues = queues

    @abstractmethod
    def observe(self, record: QueueRecord) -> None:
        """Take in the next chunk. Where the chunks are cut must not change the result."""

    @abstractmethod
    def estimate(self, elapsed: Floats) -> Estimate:
        """Close a window that lasted `elapsed` seconds on each link, and start the next."""
