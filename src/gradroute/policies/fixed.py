"""Routing tables that the user gives."""

from gradroute._util.arrays import Floats
from gradroute._util.errors import InputError
from gradroute.model.state import NetworkState
from gradroute.policies.base import Policy
from gradroute.policies.static import Static
from gradroute.policies.toolkit import checked_by_link


class Fixed(Static):
    """Uses the given split ratios `tables[destination, link]`, whatever is measured.

    While a link is down, its node spreads that link's traffic over its other next hops, or takes a
    shortest path if none is left. The given ratios are restored when the link recovers.
    """

    def __init__(self, tables: Floats | None = None) -> None:
        if tables is None:
            raise InputError("it needs routing.tables: a routing.csv, such as a run writes")
        self._tables = tables

    def start(self, state: NetworkState) -> Floats:
        return Policy.repair(self, checked_by_link("tables", self._tables, state), state)
