"""The keys of a scenario, their units and their defaults."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from gradroute.model import limits, units
from gradroute.model.distributions import Arrivals, Distribution
from gradroute.model.errors import InputError, quote, unknown
from gradroute.model.traffic import DEFAULT_PACKET_BITS


def _quantity(unit: units.Unit, *, zero: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda value: units.parse(value, unit, zero=zero))


def _one_of(kind: str, *names: str) -> BeforeValidator:
    def choose(value: object) -> str:
        if (name := str(value).strip().lower().replace("_", "-")) not in names:
            raise unknown(kind, str(value), names)
        return name

    return BeforeValidator(choose)


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise InputError(f"{quote(value)} is not a number")
    return value


def _share(value: object) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        return units.parse(value.strip()[:-1], zero=True) / 100
    return units.parse(value, zero=True)


def _name(value: object) -> object:
    """A built-in name in any case, `module:Class` as written, or the class itself."""
    if not isinstance(value, str | type):
        raise InputError(f"expected a name, not {quote(value)}")
    if isinstance(value, str) and ":" not in value:
        return value.strip().lower()
    return value


def _listed(value: object) -> object:
    return list(value) if isinstance(value, list | tuple) else [value]


def _auto_or_number(value: object) -> object:
    return "auto" if str(value).lower() == "auto" else units.parse(value)


Rate = Annotated[float, _quantity(units.rate_unit)]
Bits = Annotated[float, _quantity(units.size_unit)]
Duration = Annotated[float, _quantity(units.time_unit)]
Time = Annotated[float, _quantity(units.time_unit, zero=True)]
Positive = Annotated[float, _quantity(units.no_unit)]
Share = Annotated[float, BeforeValidator(_share)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
RateUnit = Annotated[float, BeforeValidator(lambda unit: units.rate_unit(str(unit)))]
TimeUnit = Annotated[float, BeforeValidator(lambda unit: units.time_unit(str(unit)))]
Choice = Annotated[Any, BeforeValidator(_name)]
Nodes = Annotated[
    list[str],
    BeforeValidator(lambda value: [str(name) for name in _listed(value)]),
    Field(min_length=1, max_length=2),
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    shorthand: ClassVar[str | None] = None
    """The key that a bare value stands for."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: Any) -> Any:
        if cls.shorthand and isinstance(value, str):
            return {cls.shorthand: value}
        return value


class NetworkSettings(Section):
    shorthand = "file"
    file: str
    directed: bool | None = None
    capacity: Rate | None = None
    delay: Time | None = None
    propagation: bool = True
    buffer: Annotated[Whole, Field(ge=1, le=limits.BUFFER)] | None = None
    servers: Annotated[Whole, Field(ge=1, le=limits.SERVERS)] = 1
    scale: Annotated[Any, BeforeValidator(_auto_or_number)] = 1.0
    unit: RateUnit | None = None
    delay_unit: TimeUnit | None = None


class SizeSettings(Section):
    shorthand = "distribution"
    distribution: Annotated[
        str,
        _one_of("distribution", "exponential", "fixed", "uniform", "hyperexponential", "discrete"),
    ] = "exponential"
    mean: Bits | None = None
    scv: Positive | None = None
    low: Annotated[float, _quantity(units.size_unit, zero=True)] | None = None
    high: Bits | None = None
    values: list[Bits] | None = None
    weights: list[Positive] | None = None

    @model_validator(mode="after")
    def _complete(self) -> "SizeSettings":
        self.build()
        return self

    def build(self) -> Distribution:
        kind, mean = self.distribution, self.mean or DEFAULT_PACKET_BITS
        takes = {
            "hyperexponential": ["mean", "scv"],
            "uniform": ["mean"] if self.high is None else ["low", "high"],
            "discrete": ["values", "weights"],
        }.get(kind, ["mean"])
        if spare := self.model_fields_set - {"distribution", *takes}:
            raise InputError(f"{kind} sizes take {' and '.join(takes)}, not {min(spare)}")
        if kind == "hyperexponential":
            return Distribution.hyperexponential(mean, self.scv or 0.0)
        if kind == "uniform":
            return Distribution.uniform(self.low or 0.0, self.high or 2 * mean)
        if kind == "discrete":
            values = self.values or []
            return Distribution.discrete(values, self.weights or [1.0] * len(values))
        return Distribution.fixed(mean) if kind == "fixed" else Distribution.exponential(mean)


class ArrivalSettings(Section):
    shorthand = "process"
    process: Annotated[
        Literal["poisson", "deterministic", "uniform", "on-off"],
        _one_of("arrival process", "poisson", "deterministic", "uniform", "on-off"),
    ] = "poisson"
    burst: Annotated[Positive, Field(ge=0.01, le=1e6)] = Arrivals.burst
    duty: Annotated[Share, Field(ge=1e-6, le=1)] = Arrivals.duty

    def build(self) -> Arrivals:
        return Arrivals(self.process, self.burst, self.duty)


class TrafficSettings(Section):
    file: str | None = None
    pattern: Annotated[str, _one_of("pattern", "uniform", "gravity")] | None = None
    total: Rate | None = None
    load: Annotated[Share, Field(gt=0, le=1000)] | None = None
    mirror: bool = False
    unit: RateUnit | None = None
    interval: Duration | None = None
    size: SizeSettings = Field(default_factory=SizeSettings)
    arrivals: ArrivalSettings = Field(default_factory=ArrivalSettings)
    resize_each_hop: bool = False


class RoutingSettings(Section):
    policy: Choice = "second-derivative"
    estimator: Choice = "time-contraction"
    also_record: Annotated[list[Choice], BeforeValidator(_listed)] = Field(default_factory=list)
    period: Duration | None = None
    forgetting: Annotated[Share, Field(lt=1)] = 0.0
    step: Positive | None = None
    gain: Annotated[Positive, Field(ge=1e-6, le=1000)] | None = None
    damping: Annotated[Share, Field(gt=0, le=1)] | None = None
    exchange: Duration | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class ControlSettings(Section):
    asynchronous: bool = False
    delay: Time = 0.0
    loss: Annotated[Share, Field(le=1)] = 0.0

    @property
    def perfect(self) -> bool:
        return not (self.asynchronous or self.delay or self.loss)


class OptimumSettings(Section):
    model: Choice = "mg1"


class RunSettings(Section):
    updates: Annotated[Whole, Field(ge=1, le=limits.UPDATES)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**62)] = 1
    engine: Annotated[str, _one_of("engine", "packet", "simpy", "fluid")] = "packet"
    noise: Annotated[
        Any,
        BeforeValidator(lambda v: "calibrated" if str(v).lower() == "calibrated" else _share(v)),
    ] = 0.0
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


class Settings(Section):
    format_version: Annotated[Whole, Field(ge=1)] = 1
    name: str | None = None
    description: str = ""
    network: NetworkSettings
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    routing: RoutingSettings = Field(default_factory=RoutingSettings)
    control: ControlSettings = Field(default_factory=ControlSettings)
    optimum: OptimumSettings = Field(default_factory=OptimumSettings)
    run: RunSettings = Field(default_factory=RunSettings)
    events: list[EventSettings] = Field(default_factory=list)
