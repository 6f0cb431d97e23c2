"""The interface of a marginal-delay estimator."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError
from gradroute.model.record import QueueRecord, Queues


class Estimate(NamedTuple):
    """An estimator's result for each link, with NaN where there was too little data.

    Attributes:
        value: Each link's marginal delay D′, in seconds.
        standard_error: The standard error of each value, in seconds.
    """

    value: Floats
    standard_error: Floats


class Estimator(ABC):
    """Estimates every link's marginal delay D′, in seconds, from a stream of queue records.

    A subclass needs `observe` and `estimate`; `check_estimator` tries it on queues with a known
    answer. If a link's estimate is not a positive number, a run uses a queueing formula instead.

    Args:
        queues: The links that the records will come from; kept as `self.queues`.

    Raises:
        InputError: A link has several servers, and `handles_bundles` is False.
    """

    uses_found: ClassVar[bool] = True
    """Set to False if `record.found` is not read; the engines are faster without it."""
    handles_bundles: ClassVar[bool] = True
    """Set to False if it is right only for links with one server."""

    def __init__(self, queues: Queues) -> None:
        if not self.handles_bundles and queues.servers.max() > 1:
            raise InputError(
                "it applies to single-server links only; "
                "for links with several servers use time-contraction, kleinrock or mg1"
            )
        self.queues = queues

    @abstractmethod
    def observe(self, record: QueueRecord) -> None:
        """Process the next `record`. The result must not depend on how packets are batched."""

    @abstractmethod
    def estimate(self, elapsed: Floats) -> Estimate:
        """Close the window of records since the last call, and start the next.

        Args:
            elapsed: The seconds that the window lasted, as an array with an entry for each link.

        Returns:
            Each link's D′ and its standard error, with NaN where there was too little data.
        """
