"""The keys of [traffic]."""

from typing import Annotated, get_args

from pydantic import BeforeValidator, Field, model_validator

from gradroute.model.arrivals import Arrivals, Process
from gradroute.model.errors import InputError
from gradroute.scenario.settings.fields import (
    Duration,
    Nodes,
    Positive,
    Rate,
    RateUnit,
    Section,
    Share,
    Whole,
    as_list,
    one_of,
)
from gradroute.scenario.settings.network import Shape
from gradroute.scenario.settings.sizes import FlowSizeSettings, ParetoShape, SizeSettings

_PROCESS_OF_KEY = {
    "spells": "on-off",
    "shape": "on-off",
    "flow_size": "flows",
    "peak": "flows",
    "file": "trace",
    "addresses": "trace",
    "sort": "trace",
    "end": "trace",
}
_MOST_CLASSES = 100

Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
Names = Annotated[list[Name], BeforeValidator(as_list), Field(min_length=1)]


class ArrivalSettings(Section):
    shorthand = "process"
    implied_by_file = "trace"
    process: Annotated[Process, one_of("arrival process", *get_args(Process))] = "poisson"
    burst: Annotated[Positive, Field(ge=0.01, le=1e6)] = Arrivals.burst
    duty: Annotated[Share, Field(ge=1e-6, le=1)] = Arrivals.duty
    spells: Annotated[str, one_of("kind of spell", "exponential", "pareto")] | None = None
    shape: ParetoShape | None = None
    flow_size: FlowSizeSettings = Field(default_factory=FlowSizeSettings)
    peak: Rate | None = None
    file: Annotated[str, Field(min_length=1)] | None = None
    addresses: dict[str, Name] = Field(default_factory=dict)
    sort: bool = False
    end: Annotated[str, one_of("end", "repeat", "stop")] = "repeat"
    flows_per_pair: Annotated[Whole, Field(ge=1, le=10**9)] = 1

    @model_validator(mode="after")
    def _keys_suit_the_process(self) -> "ArrivalSettings":
        if self.process == "flows" and self.shape:
            raise InputError(f"flows take their shape as flow_size = {{ shape = {self.shape:g} }}")
        for key in sorted(self.model_fields_set):
            if (process := _PROCESS_OF_KEY.get(key, self.process)) != self.process:
                raise InputError(f'{key} is for process = "{process}", not "{self.process}"')
        if self.process == "trace" and self.file is None:
            raise InputError("trace arrivals need a file")
        if self.process == "flows" and self.flows_per_pair > 1:
            raise InputError("flows_per_pair is for processes that have no flows of their own")
        if self.shape and self.spells == "exponential":
            raise InputError("exponential spells have no shape")
        return self


class ClassSettings(Section):
    name: str | None = None
    sources: Names | None = None
    targets: Names | None = None
    pairs: Annotated[list[Annotated[Nodes, Field(min_length=2)]], Field(min_length=1)] | None = None
    size: SizeSettings | None = None
    arrivals: ArrivalSettings | None = None

    @model_validator(mode="after")
    def _names_its_pairs(self) -> "ClassSettings":
        if bool(self.pairs) == bool(self.sources or self.targets):
            raise InputError("give a class either pairs, or sources and/or targets")
        return self


class TrafficSettings(Section):
    file: str | None = None
    pattern: Annotated[str, one_of("pattern", "uniform", "gravity")] | None = None
    total: Rate | None = None
    load: Annotated[Share, Field(gt=0, le=1000)] | None = None
    shape: Shape | None = None
    mirror: bool = False
    unit: RateUnit | None = None
    interval: Duration | None = None
    size: SizeSettings = Field(default_factory=SizeSettings)
    arrivals: ArrivalSettings = Field(default_factory=ArrivalSettings)
    classes: Annotated[list[ClassSettings], Field(max_length=_MOST_CLASSES)] = Field(
        default_factory=list
    )
    resize_each_hop: bool = False
