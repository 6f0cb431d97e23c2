"""The keys of [routing], [control] and [optimum]."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gradroute.scenario.settings.fields import (
    Choice,
    Duration,
    Positive,
    Section,
    Share,
    Time,
    as_list,
    one_of,
)
from gradroute.user_code.choices import distinctly_labelled


class RoutingSettings(Section):
    policy: Choice = "second-derivative"
    estimator: Choice = "time-contraction"
    also_record: Annotated[list[Choice], BeforeValidator(as_list)] = Field(default_factory=list)
    period: Duration | None = None
    forgetting: Annotated[Share, Field(lt=1)] = 0.0
    step: Positive | None = None
    gain: Annotated[Positive, Field(ge=1e-6, le=1000)] | None = None
    damping: Annotated[Share, Field(gt=0, le=1)] | None = None
    exchange: Duration | None = None
    tables: str | None = None
    loss_penalty: Duration | None = None
    metric: (
        Annotated[str, one_of("metric", "weight", "inverse-capacity", "hops", "delay")] | None
    ) = None
    reconvergence: Time | None = None
    split: Annotated[str, one_of("split", "packet", "flow", "flowlet")] = "packet"
    flowlet_gap: Duration | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    def told_apart(self) -> "RoutingSettings":
        """With a label for each estimator that no other has, since estimates are kept by label."""
        if not self.also_record:
            return self
        first, *others = distinctly_labelled([self.estimator, *self.also_record])
        return self.model_copy(update={"estimator": first, "also_record": others})


class ControlSettings(Section):
    asynchronous: bool = False
    delay: Time = 0.0
    loss: Annotated[Share, Field(le=1)] = 0.0

    @property
    def perfect(self) -> bool:
        return not (self.asynchronous or self.delay or self.loss)


class OptimumSettings(Section):
    search_time: Duration | None = None
    model: Choice = "mg1"
