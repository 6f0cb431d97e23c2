"""The keys that give a distribution of packet sizes or of flow sizes."""

from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from gradroute.model import units
from gradroute.model.distributions import Distribution, Pareto
from gradroute.model.errors import InputError
from gradroute.model.traffic import DEFAULT_PACKET_BITS
from gradroute.scenario.settings.fields import Bits, Positive, Section, one_of, quantity

DEFAULT_SHAPE = 1.5

_COMMON = (
    "exponential", "fixed", "uniform", "hyperexponential", "discrete", "log-normal", "empirical",
)  # fmt: skip


def _pareto_shape(value: object) -> float:
    if not 1.01 <= (shape := units.parse(value)) <= 100:
        raise InputError("a Pareto shape must be from 1.01 to 100; at 1 the mean is infinite")
    return shape


def _hyphenated(name: object) -> object:
    return "log-normal" if str(name).strip().lower() == "lognormal" else name


ParetoShape = Annotated[float, BeforeValidator(_pareto_shape)]


class SizeSettings(Section):
    shorthand = "distribution"
    implied_by_file = "empirical"
    log_normal_scv: ClassVar[float] = 1.0
    distribution: Annotated[
        str, one_of("distribution", *_COMMON, "imix"), BeforeValidator(_hyphenated)
    ] = "exponential"
    mean: Bits | None = None
    scv: Positive | None = None
    low: Annotated[float, quantity(units.size_unit, zero=True)] | None = None
    high: Bits | None = None
    values: list[Bits] | None = None
    weights: list[Positive] | None = None
    file: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> "SizeSettings":
        kind = self.distribution
        takes = {
            "hyperexponential": ["mean", "scv"],
            "log-normal": ["mean", "scv"],
            "uniform": ["mean"] if self.high is None else ["low", "high"],
            "discrete": ["values", "weights"],
            "pareto": ["mean", "shape"],
            "empirical": ["file"],
            "imix": [],
        }.get(kind, ["mean"])
        if spare := self.model_fields_set - {"distribution", *takes}:
            keys = " and ".join(takes) or "no other key"
            raise InputError(f"{kind} sizes take {keys}, not {min(spare)}")
        if kind == "empirical" and self.file is None:
            raise InputError("empirical sizes need a file")
        if kind not in ("empirical", "pareto"):
            self.build()
        return self

    def build(self, default_mean: float = DEFAULT_PACKET_BITS) -> Distribution:
        """The distribution, unless it is in a file."""
        kind, mean = self.distribution, self.mean or default_mean
        if kind == "hyperexponential":
            return Distribution.hyperexponential(mean, self.scv or 0.0)
        if kind == "log-normal":
            return Distribution.log_normal(mean, self.scv or self.log_normal_scv)
        if kind == "uniform":
            return Distribution.uniform(self.low or 0.0, self.high or 2 * mean)
        if kind == "discrete":
            values = self.values or []
            return Distribution.discrete(values, self.weights or [1.0] * len(values))
        if kind == "imix":
            return Distribution.imix()
        return {"fixed": Distribution.fixed, "exponential": Distribution.exponential}[kind](mean)


class FlowSizeSettings(SizeSettings):
    log_normal_scv = 10.0
    distribution: Annotated[
        str, one_of("distribution", "pareto", *_COMMON), BeforeValidator(_hyphenated)
    ] = "pareto"
    shape: ParetoShape = DEFAULT_SHAPE

    def build_flows(self, default_mean: float) -> Distribution | Pareto:
        """The distribution, unless it is in a file."""
        if self.distribution == "pareto":
            return Pareto(self.mean or default_mean, self.shape)
        return self.build(default_mean)
