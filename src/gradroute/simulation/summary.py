"""Assembling a run's result and summary, and judging how far its figures can be trusted."""

from dataclasses import replace

import numpy as np

import gradroute
from gradroute._util.arrays import Floats
from gradroute._util.notes import Note
from gradroute._util.units import show_percent, show_time
from gradroute.control.loop import ControlLoop, Update
from gradroute.engines import fluid
from gradroute.estimators.registry import estimator_name
from gradroute.io.writing import plain_data
from gradroute.model.costs import LossCost
from gradroute.policies.registry import policy_name
from gradroute.results.paths import MOST_PAIRS
from gradroute.results.tables import with_weights
from gradroute.results.types import FORMAT_VERSION, Columns, Row, RunResult
from gradroute.simulation.pairs import summarise_pairs
from gradroute.simulation.recorder import FractionHistory, Recorder, last_quarter, summarise
from gradroute.simulation.savings import marginal_savings


def run_result(
    loop: ControlLoop, recorder: Recorder, stopped: str | None, warnings: list[str]
) -> RunResult:
    """The result of the updates that `recorder` holds. `stopped` says why the run ended early."""
    scenario, series = loop.scenario, recorder.series()
    settings, counts = scenario.settings, loop.counts()
    bounded, links = bool(scenario.network.bounded.all()), recorder.links()
    figures = summarise(series, bounded)
    if loop.engine and settings.routing.split != "packet" and links:
        # Whole flows need not divide as the tables say, so the model's loads may not be the real.
        figures["max_utilization"] = peak = float(links["utilization"].max())
        figures["stable"] &= bounded or peak < 1
    if not recorder.updates and loop.conditions.optimum:
        figures["optimal_delay"] = loop.conditions.optimum.delay
    in_tail = loop.engine is not None and recorder.updates > recorder.tail_start
    percentiles = {
        f"delay_p{percent}": loop.engine.tally.percentile(percent)
        if loop.engine and in_tail
        else np.nan
        for percent in (95, 99)
    }
    pairs = recorder.pairs.columns(loop.engine)
    ignored = fluid.ignored(scenario) if loop.engine is None else []
    fluid_exact = settings.run.engine == "fluid" and settings.run.noise != "calibrated"
    estimator = "exact" if fluid_exact else estimator_name(settings.routing.estimator)
    formula_share, doubts = judge_steering(loop, estimator)
    doubts += judge_loss_model(loop)
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "run",
        "gradroute": gradroute.__version__,
        "scenario": scenario.name,
        "description": settings.description,
        "policy": policy_name(settings.routing.policy),
        "estimator": estimator,
        "engine": settings.run.engine,
        "seed": settings.run.seed,
        "period": scenario.period,
        "updates": recorder.updates,
        **figures,
        **judge_model(series, figures, settings.routing.loss_penalty),
        "formula_share": formula_share,
        "stable": figures["stable"] and not stopped,
        "stopped": stopped,
        "has_tables": not loop.per_packet,
        **percentiles,
        **summarise_pairs(pairs, loop.engine),
        **counts,
        "events": [{"time": time, "label": label} for time, label in loop.applied],
        "assumptions": [str(note) for note in scenario.notes],
        "warnings": warnings + [str(note) for note in (*ignored, *loop.notes, *doubts)],
    }
    tables = None if loop.per_packet else loop.controller.routing
    history = recorder.history()
    return RunResult(
        plain_data(summary), series, links, history, scenario.network, tables, scenario, pairs=pairs
    )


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


# Even through the body of the distribution, and ever closer in its tail.
_PERCENTILES = np.array([0.1, 1, *range(5, 90, 5), *range(90, 99), 98.5, 99, 99.5, 99.8, 99.9])


class Details:
    """Follows a run, and adds what it saw to the result."""

    def __init__(self, loop: ControlLoop) -> None:
        self._loop, scenario = loop, loop.scenario
        self._cut_off: list[float] = []
        self._fractions = FractionHistory(
            scenario.network, loop.controller.routing, loop.conditions.rates, scenario.updates
        )

    def add(self, update: Update) -> None:
        """Call it once the policy has acted on `update`."""
        self._cut_off.append(self._loop.conditions.cut_off)
        self._fractions.add(update.number, self._loop.controller.routing)

    def added_to(self, result: RunResult) -> RunResult:
        loop, stranded = self._loop, np.array(self._cut_off)
        late = stranded[-last_quarter(len(stranded)) :]
        summary: Row = result.summary | {"cut_off": float(late.mean()) if len(late) else 0.0}
        summary["assumptions"] = [*summary["assumptions"], *map(str, loop.assumptions)]
        if (pairs := len(result.pairs.get("rate", ()))) > MOST_PAIRS and not loop.per_packet:
            text = f"Lists of paths hold only the busiest {MOST_PAIRS:,} of the {pairs:,} pairs."
            summary["assumptions"].append(text)
        if stranded.max(initial=0) > late.max(initial=0):
            when = show_time(result.series["time"][stranded.argmax()])
            text = f"At {when}, {show_percent(stranded.max())} of the demand had no path."
            summary["warnings"] = [*summary["warnings"], text]
        links, fractions = result.links | self._link_columns() | loop.policy.link_columns(), {}
        if not loop.per_packet:
            fractions = self._fractions.columns(loop.controller.routing, loop.conditions.rates)
        return replace(
            result,
            summary=summary,
            series=result.series | {"cut_off": stranded},
            links=with_weights(result.network, links),
            fractions=fractions,
            delays=self._delays() if summary["delay_p99"] is not None else {},
        )

    def _link_columns(self) -> Columns:
        conditions = self._loop.conditions
        state = conditions.state
        columns = {"upgrade_saving": marginal_savings(self._loop.scenario, conditions)}
        if not self._loop.per_packet:
            flow = conditions.flows(self._loop.controller.routing * state.up).total
            fits = flow < conditions.cost.limit
            # An idle link's delay is the limit of its cost for each packet.
            tried = np.where(fits, flow, 0).clip(1e-12 * conditions.cost.capacity)
            delay = np.where(fits, conditions.cost.value(tried) / tried, np.inf)
            columns["final_flow"] = flow * state.packet_size
            columns["final_delay"] = np.where(state.up, delay + state.network.delay, np.nan)
        return columns

    def _delays(self) -> Columns:
        assert self._loop.engine is not None
        delay = self._loop.engine.tally.percentiles(_PERCENTILES)
        return {"percentile": _PERCENTILES.copy(), "delay": delay}
