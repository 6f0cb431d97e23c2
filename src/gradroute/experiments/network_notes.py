"""Merging the notes of several networks, so that each thing is said once and names its networks."""

import re
from collections.abc import Iterable, Mapping, Sequence

from gradroute._util.notes import Note, first_few
from gradroute._util.units import RATE_UNITS, TIME_UNITS

_MAX_NAMED = 10
_SCALES = {name: scale for scale, name in (*TIME_UNITS, *RATE_UNITS)}
_FIGURE = re.compile(
    rf"(?<= )(\d+(?:,\d{{3}})*(?:\.\d+)?(?:e[-+]\d+)?(?:%| (?:{'|'.join(_SCALES)}))?)"
    r"(?=[.,:;)]*(?: |$))"
)
_HAS_NAMES = re.compile(r" ['\"→–]")  # a number in such a note may be the name of a node


def merged_notes(by_network: Mapping[str, Iterable[Note]]) -> list[Note]:
    """Merge notes that differ only in their numbers into one that gives the numbers as ranges."""
    groups: dict[tuple[str, ...], list[tuple[str, Note, list[str]]]] = {}
    for network, notes in by_network.items():
        for note in dict.fromkeys(notes):
            # Words and figures alternate.
            parts = [note.text] if _HAS_NAMES.search(note.text) else _FIGURE.split(note.text)
            kind = (note.code, note.severity, note.key, *parts[::2])
            groups.setdefault(kind, []).append((network, note, parts))
    merged = []
    for group in groups.values():
        networks, (first, *_), texts = zip(*group, strict=True)
        text = "".join(map(_span, zip(*texts, strict=True)))
        named = list(dict.fromkeys(networks))
        everywhere = len(named) == len(by_network) > 1
        where = "every network" if everywhere else first_few(named, _MAX_NAMED)
        merged.append(Note(f"On {where}: {text}", first.key, first.code, first.severity))
    return merged


def _span(parts: Sequence[str]) -> str:
    if len(set(parts)) == 1:
        return parts[0]
    low, high = min(parts, key=_size), max(parts, key=_size)
    number, _, unit = low.partition(" ")
    return f"{number if high.endswith(f' {unit}') else low}–{high}"


def _size(figure: str) -> float:
    number, _, unit = figure.rstrip("%").replace(",", "").partition(" ")
    return float(number) * _SCALES.get(unit, 1.0)
