"""Shared-risk link groups (SRLG): links and nodes that fail together."""

from pathlib import Path
from typing import NamedTuple

from gradroute._util.errors import InputError, located, quote
from gradroute._util.notes import Note, assumption, listed
from gradroute.attributes.headings import squashed
from gradroute.attributes.node_names import loosely, without_point_zero
from gradroute.io.tables import header
from gradroute.io.tables.cells import Layout, node_name, require_calculated
from gradroute.io.tables.lists import lines_at, records

_EXPECTED = "expected the headings group,source,target, with an optional index"


class Member(NamedTuple):
    """One member of a shared-risk link group: a node, or a link given by its two `ends`.

    `position` picks one of several parallel links. `place` locates the member in error messages.
    """

    place: str
    ends: list[str]
    position: int | None = None


def read_groups(path: Path, notes: list[Note]) -> dict[str, list[Member]]:
    """Each group's members, from a table. A row with no target stands for a node."""
    groups: dict[str, list[Member]] = {}
    with located(path):
        lines = lines_at(path, notes)
        lines[-1] += "\n"  # a node's row is short, and no sign that the file is truncated
        layout = _layout(lines)
        for line, row in records(lines, layout, "groups", notes):
            with located(f"line {line}"):
                group, target, index = (row.get(key, "") for key in ("group", "target", "index"))
                if not group:
                    raise InputError("the group's name is missing")
                require_calculated(group)
                index = without_point_zero(index)
                if index and not (target and index.isdecimal() and len(index) < 9):
                    raise InputError(f"index {quote(index)} must count a pair's links from 0")
                ends = [node_name(row["source"]), *([node_name(target)] if target else [])]
            member = Member(f"{path}: line {line}", ends, int(index) if index else None)
            groups.setdefault(group, []).append(member)
        if not groups:
            raise InputError(f"line {layout.header_line}: there are headings, but no groups")
    first: dict[str, str] = {}
    for name in groups:
        if (twin := first.setdefault(loosely(name.rstrip(".,;")), name)) != name:
            text = f"{quote(twin)} and {quote(name)} were taken as two different groups."
            notes.append(assumption("group-names", text))
    return groups


def _layout(lines: list[str]) -> Layout:
    if (layout := header.find_header(lines, "groups", ("group", "source"))) is None:
        raise InputError(f"line 1: {_EXPECTED}")
    of_nodes = squashed(layout.headings[layout.columns["source"][0]]) == "node"
    # Ignoring a target under an unknown heading would fail whole nodes in place of links.
    unused = header.unused_columns(layout, "groups")
    if unused and not (of_nodes or "target" in layout.columns):
        raise InputError(
            f"line {layout.header_line}: {_EXPECTED}; if the target is among {listed(unused)}, "
            "rename it, and for a list of nodes use the headings group,node"
        )
    return layout
