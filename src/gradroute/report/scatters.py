"""A run's links against what the model says of them."""

import numpy as np

from gradroute.model import showing
from gradroute.report.charts import time_unit
from gradroute.report.panels import Scatter
from gradroute.results.types import RunResult


def flow_scatter(result: RunResult) -> Scatter:
    flow, best = (result.links.get(name, np.empty(0)) for name in ("flow", "optimal_flow"))
    scale, unit = showing.best_unit(flow.max(initial=0), showing.RATE_UNITS)
    labels = ("Link flows", f"optimal flow ({unit})", f"flow ({unit})")
    return Scatter(*labels, best / scale, {"one link": flow / scale})


def estimate_scatter(result: RunResult) -> Scatter:
    model = result.links.get("model_gradient", np.empty(0))
    scale, unit = time_unit(model)
    estimates = {
        name.removeprefix("estimate:"): np.where(values > 0, values, np.nan) / scale
        for name, values in result.links.items()
        if name.startswith("estimate:")
    }
    labels = ("Marginal delay D′", f"model ({unit})", f"estimated ({unit})")
    return Scatter(*labels, model / scale, estimates, log=True)
