"""Reading a link's capacity, delay and other fields from named values, in any format."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from gradroute._util import limits, units
from gradroute._util.errors import InputError, located, quote
from gradroute._util.notes import counted, note_ignored
from gradroute._util.units import rate_unit_name, time_unit_name
from gradroute.attributes.buffers import parse_buffer
from gradroute.attributes.draft import UNUSED, Draft, LinkRow, Meaning, PlainUnits, circuit_ids
from gradroute.attributes.headings import (
    ENDS,
    FIELDS,
    Column,
    field_name,
    names_circuit,
    preference,
    recognise,
    squashed,
)

_PLAIN_UNITS = {"capacity": "bit/s", "delay": "s", "kilometres": "km", "buffer": "packets"}
_ABSENT = ("", "-", "–", "—", "n/a", "na", "nan", "null", "none")
_NO_UNIT = re.compile(r"[-+.\deE\s]+")
ZOO_SPEED = "linkspeedraw"  # defined to be in bit/s


def is_absent(value: object) -> bool:
    """Whether the value is a placeholder for missing data, such as "n/a" or "-"."""
    return str(value).strip().lower() in _ABSENT


def has_unit(value: object) -> bool:
    """Whether a quantity carries its own unit, rather than being a plain number."""
    return isinstance(value, str) and not _NO_UNIT.fullmatch(value)


class LinkValues:
    """Sets links' capacity, delay and other fields from a file's columns or attributes.

    It also notes which of those were used or ignored, calling each a `noun`, such as "column". A
    value that cannot be parsed is an error if its column has the field's exact name or, with
    `strict`, any name that certainly means that field. Other bad values, and all bad link weights,
    are skipped with a note.
    """

    def __init__(self, draft: Draft, plain: PlainUnits, noun: str, *, strict: bool = True) -> None:
        self._draft, self._noun, self._strict = draft, noun, strict
        self._plain = {"capacity": plain.rate, "delay": plain.time}
        self._used: dict[str, Column] = {}
        self._unused: dict[str, None] = {}
        self._read: set[str] = set()
        self._with_plain_numbers: set[str] = set()
        self._unreadable: dict[str, list[object]] = defaultdict(list)

    def fill(self, link: LinkRow, attributes: Mapping[str, Any]) -> dict[str, str]:
        """Set the link's missing fields from `attributes`, and return the name used for each."""
        offers = []
        for name, value in attributes.items():
            if value is None or str(value) == "":
                continue
            if names_circuit(name):
                link.circuit = link.circuit or str(value)
            if (column := self._recognised(name)) is None or column.field in ENDS:
                self.ignore([name])
            else:
                exact = name == column.field != "weight"
                offers.append(((not exact, preference("links", column, name)), name, column))
        given = {}
        for _, name, column in sorted(offers, key=lambda offer: offer[0]):
            if getattr(link, column.field) is None:
                self.set(link, name, column, attributes[name])
                given[column.field] = name
            else:
                self.ignore([name])
        return given

    def set(self, link: LinkRow, name: str, column: Column, value: object) -> None:
        """Parse the `value` of the attribute `name`, and store it in the link's `column.field`."""
        self.expect(name, column)
        # NaN in these fields is more often a failed calculation than a missing value.
        failed = str(value).lower() == "nan" and column.field in ("capacity", "delay", "kilometres")
        if is_absent(value) and not failed:
            return
        try:
            with located(column.field):
                parsed = self._parsed(column, value)
        except InputError:
            if column.field != "weight" and (
                name == column.field or (self._strict and column.certain)
            ):
                raise
            self._unreadable[name].append(value)
            return
        setattr(link, column.field, parsed)
        self._read.add(name)
        if parsed and not has_unit(value):
            self._with_plain_numbers.add(name)

    def expect(self, name: str, column: Column) -> None:
        """Record what a name means, whether or not any link has a value under it."""
        self._used[name] = column

    def ignore(self, names: Iterable[str]) -> None:
        """Record names whose values are not used."""
        self._unused |= dict.fromkeys(names)

    def finish(self, used_elsewhere: Iterable[str] = ()) -> None:
        """Record in the draft how each name was read, and note what was left out or assumed."""
        draft, elsewhere = self._draft, set(used_elsewhere)
        for name, column in self._used.items():
            if name in self._unreadable and name not in self._read:
                draft.meanings.append(Meaning(name, UNUSED))
                continue
            unit = self._unit_shown(name, column)
            draft.meanings.append(Meaning(name, field_name(column.field), unit))
            self._note_assumed_unit(name, column)
        for name, values in self._unreadable.items():
            draft.note(
                "input-ignored",
                f"Ignored {quote(name)} on {counted(len(values), 'link')}, where it is not a "
                f"usable {self._used[name].field}, as in {quote(values[0])}.",
            )
        if circuit_ids(draft.links):
            ids = [*filter(names_circuit, self._unused)][:1]
            draft.meanings += [Meaning(name, "circuit id") for name in ids]
            elsewhere.update(ids)
        unused = [name for name in self._unused if name not in elsewhere]
        draft.meanings += [Meaning(name, UNUSED) for name in unused if name not in self._used]
        note_ignored(f"{self._noun}s", unused, draft.notes)

    def _recognised(self, name: str) -> Column | None:
        try:
            return recognise("links", name)
        except InputError:
            if self._strict:
                raise
            return None

    def _parsed(self, column: Column, value: object) -> float | str | None:
        if column.field == "buffer":
            return parse_buffer(value, column.unit or "packets").written
        if column.field == "servers":
            return units.parse_count(value, limits.SERVERS)
        unit = FIELDS["links"][column.field].unit or units.no_unit
        scale = unit(column.unit) if column.unit else self._plain.get(column.field) or 1.0
        return units.parse(value, unit, plain=scale, zero=column.field in ("delay", "kilometres"))

    def _unit_shown(self, name: str, column: Column) -> str:
        if column.unit or column.field not in _PLAIN_UNITS:
            return column.unit
        if name not in self._with_plain_numbers:
            return "as written"
        if scale := self._plain.get(column.field):
            name_of = rate_unit_name if column.field == "capacity" else time_unit_name
            return name_of(scale)
        return _PLAIN_UNITS[column.field]

    def _note_assumed_unit(self, name: str, column: Column) -> None:
        if name not in self._with_plain_numbers or column.unit or self._plain.get(column.field):
            return
        key = {"capacity": "network.unit", "delay": "network.delay_unit"}.get(column.field, "")
        if (key or column.field == "kilometres") and squashed(name) != ZOO_SPEED:
            meaning = field_name(column.field)
            what = meaning if squashed(name) == meaning else f"{meaning} ({quote(name)})"
            self._draft.note(
                "length-unit-assumed" if column.field == "kilometres" else "unit-assumed",
                f"The {what} has no unit; taken as {_PLAIN_UNITS[column.field]}.",
                key,
            )
