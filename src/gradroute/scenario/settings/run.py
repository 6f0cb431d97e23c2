"""The keys of [run] and [[events]]."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from gradroute.model import limits
from gradroute.model.errors import InputError
from gradroute.scenario.settings.fields import (
    Duration,
    Nodes,
    Rate,
    Section,
    Share,
    Time,
    Whole,
    one_of,
    parse_share,
    word_or,
)


class RunSettings(Section):
    updates: Annotated[Whole, Field(ge=1, le=limits.UPDATES)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**62)] = 1
    engine: Annotated[str, one_of("engine", "packet", "simpy", "fluid")] = "packet"
    noise: Annotated[Any, word_or("calibrated", parse_share)] = 0.0
    hop_limit: Annotated[Whole, Field(ge=1, le=65_000)] | None = None
    backlog_limit: Annotated[Whole, Field(ge=1, le=100_000_000)] = 1_000_000
    allow_overload: bool = False


class EventSettings(Section):
    at: Time
    fail: Nodes | None = None
    recover: Nodes | None = None
    link: Annotated[Nodes, Field(min_length=2)] | None = None
    capacity: Rate | None = None
    index: Annotated[Whole, Field(ge=0)] | None = None
    one_way: bool = False
    scale: Annotated[Share, Field(le=1e6)] | None = None
    traffic: str | None = None
    interval: Duration | None = None

    @model_validator(mode="after")
    def _one_action(self) -> "EventSettings":
        actions = [self.fail, self.recover, self.capacity, self.scale, self.traffic]
        if sum(action is not None for action in actions) != 1:
            raise InputError("give exactly one of fail, recover, capacity, scale and traffic")
        if (self.link is None) != (self.capacity is None):
            raise InputError("link and capacity go together")
        return self
