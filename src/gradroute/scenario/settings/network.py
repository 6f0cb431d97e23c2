"""The keys of [network]."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gradroute.formats.delimited.grid import SHAPES
from gradroute.model import limits, units
from gradroute.model.buffers import parse_buffer
from gradroute.scenario.settings.fields import (
    Rate,
    RateUnit,
    Section,
    Time,
    TimeUnit,
    Whole,
    one_of,
    word_or,
)


def _names(value: object) -> object:
    """A list, or one text with commas, as is easier to type after --set."""
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


Shape = Annotated[str, one_of("shape", *SHAPES)]


class NetworkSettings(Section):
    shorthand = "file"
    file: str
    directed: bool | None = None
    capacity: Rate | None = None
    delay: Time | None = None
    propagation: bool = True
    buffer: Annotated[
        int | str | None, BeforeValidator(lambda size: parse_buffer(size).written)
    ] = None
    servers: Annotated[Whole, Field(ge=1, le=limits.SERVERS)] = 1
    scale: Annotated[Any, word_or("auto", units.parse)] = 1.0
    unit: RateUnit | None = None
    delay_unit: TimeUnit | None = None
    shape: Shape | None = None
    columns: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
