"""Notes: what was assumed on the user's behalf, and what the user should be warned of."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple, Self, TypedDict

from gradroute._util.errors import quote

Severity = Literal["assumption", "warning"]

CANNOT_FILL = "The network cannot fill in this run"
"""How the warnings with the code "cannot-fill" begin."""


class _TextAndKey(NamedTuple):
    text: str
    key: str = ""


class Note(_TextAndKey):
    """An assumption or a warning. It unpacks as `(text, key)`, and prints as "text [key]".

    Attributes:
        text: One or more sentences.
        key: The scenario key that changes what the note describes, if there is one.
        code: The kind of note, such as "unit-assumed". Programs should test this, not the text.
        severity: "assumption" or "warning".
    """

    code: str = "other"
    severity: Severity = "assumption"

    def __new__(
        cls, text: str, key: str = "", code: str = "other", severity: Severity = "assumption"
    ) -> Self:
        note = super().__new__(cls, text, key)
        note.code, note.severity = code, severity
        return note

    def __str__(self) -> str:
        return f"{self.text} [{self.key}]" if self.key else self.text

    def with_key(self, key: str) -> "Note":
        """The same note, pointing to another scenario key."""
        return Note(self.text, key, self.code, self.severity)


def assumption(code: str, text: str, key: str = "") -> Note:
    """A note of something that was assumed, filled in or left out."""
    return Note(text, key, code, "assumption")


def warning(code: str, text: str, key: str = "") -> Note:
    """A note of something that may make a result slow, noisy or misleading."""
    return Note(text, key, code, "warning")


def _log(note: Note) -> None:
    logging.getLogger("gradroute").warning("warning: %s", note)


WARN: ContextVar[Callable[[Note], None]] = ContextVar("warn", default=_log)
"""Where a helper that a plug-in calls sends its warnings: to the run, or else to the log."""


class NoteFields(TypedDict):
    """The notes in a summary: `assumptions` and `warnings` as sentences, `notes` as records."""

    assumptions: list[str]
    warnings: list[str]
    notes: list[dict[str, str]]


def note_fields(notes: Iterable[Note]) -> NoteFields:
    """The fields that store `notes` in a summary. A repeated note is stored once."""
    unique = list(dict.fromkeys(notes))
    return {
        "assumptions": [str(note) for note in unique if note.severity == "assumption"],
        "warnings": [str(note) for note in unique if note.severity == "warning"],
        "notes": [{"code": n.code, "severity": n.severity, **n._asdict()} for n in unique],
    }


def notes_in(summary: Mapping[str, Any]) -> list[Note]:
    """The notes that a summary stores."""
    if "notes" in summary:
        return [Note(**fields) for fields in summary["notes"]]
    # Releases before 0.3 stored only the sentences.
    return [assumption("other", text) for text in summary.get("assumptions", [])] + [
        warning("cannot-fill" if text.startswith(CANNOT_FILL) else "other", text)
        for text in summary.get("warnings", [])
    ]


def note_ignored(what: str, names: Iterable[str], notes: list[Note]) -> None:
    """Add a note that lists the unused `names`, if any. `what` is their kind, such as "columns"."""
    if ignored := list(names):
        notes.append(assumption("input-ignored", f"Ignored {what}: {listed(ignored)}."))


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 link" or "2,000 links"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def first_few(names: Sequence[str], limit: int, separator: str = ", ") -> str:
    """The first `limit` of the `names`, followed by a count of any others."""
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return separator.join(names[:limit]) + more


def listed(names: Iterable[object], limit: int = 40) -> str:
    """A user's names, quoted and joined by commas. Those past `limit` are only counted."""
    return first_few([*map(quote, names)], limit)
