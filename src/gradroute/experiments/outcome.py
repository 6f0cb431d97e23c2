"""Putting together the result of a run."""

import numpy as np

import gradroute
from gradroute.control.loop import ControlLoop
from gradroute.engines import fluid
from gradroute.estimators.registry import estimator_name
from gradroute.experiments.credibility import judge_loss_model, judge_model, judge_steering
from gradroute.experiments.pairs import summarise_pairs
from gradroute.experiments.recorder import Recorder, summarise
from gradroute.formats.writing import plain_data
from gradroute.policies.registry import policy_name
from gradroute.results.types import FORMAT_VERSION, RunResult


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
