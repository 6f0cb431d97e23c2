"""The kinds of value that a key can hold, and the base of every section."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from gradroute.model import units
from gradroute.model.errors import InputError, quote, unknown
from gradroute.user_code.choices import Labelled


def quantity(unit: units.Unit, *, zero: bool = False) -> BeforeValidator:
    """A number above zero, or from `zero`, that may be written with a `unit`."""
    return BeforeValidator(lambda value: units.parse(value, unit, zero=zero))


def one_of(kind: str, *names: str) -> BeforeValidator:
    """One of `names`, in any letter case, and with underscores for hyphens."""

    def choose(value: object) -> str:
        if (name := str(value).strip().lower().replace("_", "-")) not in names:
            raise unknown(kind, str(value), names)
        return name

    return BeforeValidator(choose)


def word_or(word: str, parse: Callable[[object], float]) -> BeforeValidator:
    """The `word` in any letter case, or else a number that `parse` reads."""
    return BeforeValidator(lambda value: word if str(value).lower() == word else parse(value))


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise InputError(f"{quote(value)} is not a number")
    return value


def parse_share(value: object) -> float:
    """A number from 0, which may be written as a percentage."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return units.parse(value.strip()[:-1], zero=True) / 100
    return units.parse(value, zero=True)


def _name(value: object) -> object:
    """A built-in name in any case, `module:Class` as written, or a Python object."""
    if isinstance(value, Labelled):
        return replace(value, choice=_name(value.choice))
    if isinstance(value, int | float | list | tuple | dict | None):
        raise InputError(f"expected a name, not {quote(value)}")
    if isinstance(value, str) and ":" not in value:
        return value.strip().lower()
    return value


def as_list(value: object) -> list[object]:
    """One value may stand for a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


Rate = Annotated[float, quantity(units.rate_unit)]
Bits = Annotated[float, quantity(units.size_unit)]
Duration = Annotated[float, quantity(units.time_unit)]
Time = Annotated[float, quantity(units.time_unit, zero=True)]
Positive = Annotated[float, quantity(units.no_unit)]
Share = Annotated[float, BeforeValidator(parse_share)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
RateUnit = Annotated[float, BeforeValidator(lambda unit: units.rate_unit(str(unit)))]
TimeUnit = Annotated[float, BeforeValidator(lambda unit: units.time_unit(str(unit)))]
Choice = Annotated[Any, BeforeValidator(_name)]
Nodes = Annotated[
    list[str],
    BeforeValidator(lambda value: [str(name) for name in as_list(value)]),
    Field(min_length=1, max_length=2),
]


class Section(BaseModel):
    """A table of keys, which refuses any that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    shorthand: ClassVar[str | None] = None
    """The key that a bare value stands for."""
    implied_by_file: ClassVar[str | None] = None
    """The value of that key, unless it is given, in a section that has a `file`."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: Any) -> Any:
        if cls.shorthand and isinstance(value, str):
            return {cls.shorthand: value}
        if cls.implied_by_file and isinstance(value, dict) and "file" in value:
            return {cls.shorthand: cls.implied_by_file, **value}
        return value
