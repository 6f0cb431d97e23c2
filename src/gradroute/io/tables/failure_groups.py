"""Shared-risk link groups (SRLG): links and nodes that fail together."""

from pathlib import Path
from typing import NamedTuple

from gradroute._util.errors import InputError, located, quote
from gradroute._util.notes import Note
from gradroute.io.tables.cells import node_name, split_rows
from gradroute.io.text import read_text

_HEADINGS = ["group", "source", "target", "index"]
_EXPECTED = "group,source,target, with an optional index"


class Member(NamedTuple):
    """A node, or a link's two ends with, if only one of several is meant, its index."""

    place: str
    ends: list[str]
    position: int | None = None


def read_groups(path: Path, notes: list[Note]) -> dict[str, list[Member]]:
    """Each group's members, from a CSV file. A row with no target stands for a node."""
    with located(path):
        lines = read_text(path, notes).split("\n")
        for delimiter in ",;\t|":
            line, headings = next(split_rows(lines, delimiter, []), (1, []))
            if len(headings) > 1:
                break
        headings = [heading.casefold() for heading in headings]
        if sorted(headings) not in (sorted(_HEADINGS[:width]) for width in (2, 3, 4)):
            raise InputError(f"line {line}: expected the headings {_EXPECTED}")
        groups: dict[str, list[Member]] = {}
        for line, cells in list(split_rows(lines, delimiter, notes))[1:]:
            with located(f"line {line}"):
                if any(cells[len(headings) :]):
                    raise InputError(f"{len(cells)} values for {len(headings)} columns")
                row = dict(zip(headings, cells, strict=False))
                group, source, target, index = (row.get(name, "") for name in _HEADINGS)
                if not group:
                    raise InputError("the group's name is missing")
                if index and not (target and index.isdecimal() and len(index) < 9):
                    raise InputError(f"index {quote(index)} must count a pair's links from 0")
                ends = [node_name(source), *([node_name(target)] if target else [])]
            member = Member(f"{path}: line {line}", ends, int(index) if index else None)
            groups.setdefault(group, []).append(member)
        if not groups:
            raise InputError(f"line {line}: there are headings, but no groups")
    return groups
