"""One link, as a user writes it."""

from typing import Any, NamedTuple, Self


class _Values(NamedTuple):
    source: str
    target: str
    capacity: float | str
    delay: float | str = 0.0
    buffer: int | str | None = None
    servers: int = 1


class Link(_Values):
    """One link as a user writes it.

    It is a tuple of its first six fields. `weight` is an attribute outside that tuple, so
    `Link(*link)` drops it: copy a link with `Link(**link._asdict())` or `link._replace()`. Two
    links are equal only if their weights are too, but a comparison with a plain tuple ignores the
    weight, so links of different weights can both equal the same tuple.

    Attributes:
        source: The name of the node that it leaves.
        target: The name of the node that it enters.
        capacity: Bit/s, or text such as "10 Mbit/s" or "OC-48".
        delay: Propagation in seconds, or text such as "2 ms".
        buffer: A number of packets, a size such as "64 kB", a time at the link's rate such as
            "10 ms", or None for no bound.
        servers: How many equal channels share the capacity and one queue.
        weight: The routing metric, above zero, or None if it has none.
    """

    # Programs unpack links, so the tuple may never grow.
    weight: float | None = None

    def __new__(
        cls,
        source: str,
        target: str,
        capacity: float | str,
        delay: float | str = 0.0,
        buffer: int | str | None = None,
        servers: int = 1,
        weight: float | None = None,
    ) -> Self:
        link = super().__new__(cls, source, target, capacity, delay, buffer, servers)
        link.weight = weight
        return link

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | {"weight": self.weight}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def __eq__(self, other: object) -> bool:
        return tuple(self) == (tuple(other) if isinstance(other, Link) else other) and (
            self.weight == getattr(other, "weight", self.weight)
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        weight = "" if self.weight is None else f", weight={self.weight!r}"
        return f"{super().__repr__()[:-1]}{weight})"
