"""What the user is told about a choice that was made for them."""

from collections.abc import Iterable
from typing import NamedTuple

from gradroute._util.errors import quote


class Note(NamedTuple):
    """Something assumed, filled in or left out, and the scenario key that overrides it."""

    text: str
    key: str = ""

    def __str__(self) -> str:
        return f"{self.text} [{self.key}]" if self.key else self.text


def counted(count: int, noun: str) -> str:
    """As "1 link" or "2,000 links"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed(names: Iterable[object], most: int = 40) -> str:
    """A user's names, quoted and joined by commas; past `most`, only their number."""
    every = list(names)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(quote, every[:most])) + more


def note_ignored(what: str, names: Iterable[str], notes: list[Note]) -> None:
    """Say which of a file's `what`, such as "columns", were not used, if there are any."""
    if ignored := list(names):
        notes.append(Note(f"Ignored {what}: {listed(ignored)}."))
