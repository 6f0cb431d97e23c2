"""How far a run's model figures, and its estimator, can be believed."""

import numpy as np

from gradroute.control.loop import ControlLoop
from gradroute.experiments.recorder import last_quarter
from gradroute.model.arrays import Floats
from gradroute.model.loss_cost import LossCost
from gradroute.model.notes import Note
from gradroute.model.showing import show_percent
from gradroute.results.types import Columns, Row

MARGIN = 0.1
"""Packets that keep their size from hop to hop put a good model out by a few percent."""
_MUCH_STEERING = 0.5
_MUCH_UNUSABLE = 0.05
_LOOSE_BOUND = 0.01


def judge_model(series: Columns, figures: Row, penalty: float | None) -> Row:
    """`cost`, `model_fit` and `model_holds` over the last quarter, given that quarter's `figures`.

    The model fails if the fit is further from one than MARGIN plus two standard errors, which come
    from the scatter of the periods' own fits.
    """
    tail = slice(len(series["update"]) - last_quarter(len(series["update"])), None)
    measured, by_period = figures["measured_delay"], series["measured_delay"][tail]
    if penalty:
        delivered, dropped = (np.diff(series[n], prepend=0)[tail] for n in ("delivered", "dropped"))
        measured = _cost(measured, figures["loss"], penalty)
        by_period = _cost(by_period, dropped / np.maximum(delivered + dropped, 1), penalty)
    fit = measured / figures["model_delay"] if np.isfinite(figures["model_delay"]) else np.nan
    holds = None
    if np.isfinite(fit) and fit > 0:
        fits = by_period / series["model_delay"][tail]
        logs = np.log(fits[fits > 0])  # of a factor, so that one wild period hides no misfit
        noise = 2 * logs.std(ddof=1) / np.sqrt(len(logs)) if len(logs) > 1 else MARGIN
        holds = bool(abs(np.log(fit)) <= np.log1p(MARGIN) + noise)
    return {
        "model_fit": fit,
        "model_holds": holds,
        "loss_penalty": penalty,
        "cost": measured if penalty else None,
    }


def _cost(delay: Floats, loss: Floats, penalty: float) -> Floats:
    return np.where(loss == 1, 0.0, delay) * (1 - loss) + penalty * loss


def judge_steering(loop: ControlLoop, estimator: str) -> tuple[float, list[Note]]:
    """`formula_share`, and warnings if the estimator is credited with work that it did not do."""
    if loop.engine is None:
        return np.nan, []
    fallback = loop.monitor.fallback
    share, unusable = fallback.formula_share, fallback.unusable_share
    if unusable > _MUCH_UNUSABLE:
        cause = f"for {show_percent(unusable)} of the packets it gave no positive, finite number"
    elif share > _MUCH_STEERING and loop.policy.adapts and not loop.per_packet:
        cause = "links were saturated, or saw too few packets in a period"
    else:
        return share, []
    text = f"The queueing formula did {show_percent(share)} of the steering, not {estimator}"
    return share, [Note(f"{text}: {cause}.", "routing.estimator, routing.period")]


def judge_loss_model(loop: ControlLoop) -> list[Note]:
    """Warnings for where `routing.loss_penalty` means less than it seems to."""
    scenario = loop.scenario
    if not scenario.settings.routing.loss_penalty:
        return []
    if not scenario.network.bounded.any():
        text = "No link has a finite buffer, so the loss penalty cannot change the routing."
    elif not isinstance(loop.conditions.cost, LossCost):
        text = "The optimum is that of your own cost, to which the loss penalty is not added."
    elif (best := loop.conditions.optimum) and best.certified_gap > _LOOSE_BOUND:
        text = (
            f"The optimum is certified only to {show_percent(best.certified_gap, 2)}: in overload, "
            "or with a small penalty, the cost is not convex."
        )
    else:
        return []
    return [Note(text, "routing.loss_penalty")]
