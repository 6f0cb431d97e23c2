"""The packet engine beside OMNeT++, pair by pair: python -m benchmarks.omnet FOLDER.

FOLDER holds, for each sample NAME, the scenario NAME.toml, its tables NAME.routing.csv, and
NAME.omnet.csv with OMNeT++'s source, target, measured_delay, loss and delay_p90.
"""

import argparse
import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gradroute
from benchmarks.common import show
from gradroute._util.arrays import Floats

MEASURES = ("measured_delay", "loss", "delay_p90")
CREDIT = "OMNeT++ results: Barcelona Neural Networking Center, GNNetworkingChallenge (Apache-2.0)"


class Sample(NamedTuple):
    name: str
    result: gradroute.RunResult
    theirs: dict[str, Floats]


def run_sample(measured: Path, seed: int = 1) -> Sample:
    name = measured.name.removesuffix(".omnet.csv")
    settings = {"routing.policy": "fixed", "routing.tables": f"{name}.routing.csv"}
    scenario = gradroute.load_scenario(measured.with_name(f"{name}.toml"), settings)
    result, nodes = gradroute.run(scenario, seed=seed), scenario.network.nodes
    with measured.open(newline="") as stream:
        rows = {(row["source"], row["target"]): row for row in csv.DictReader(stream)}
    ends = zip(result.pairs["source"], result.pairs["target"], strict=True)
    ordered = [rows[nodes[int(source)], nodes[int(target)]] for source, target in ends]
    theirs = {key: np.array([float(row[key]) for row in ordered]) for key in MEASURES}
    return Sample(name, result, theirs)


def median_error(ours: Floats, theirs: Floats) -> str:
    return f"{np.median(np.abs(ours / theirs - 1)):.2%}"


def row(sample: Sample, folder: Path) -> list[object]:
    name, result, theirs = sample
    pairs, summary = result.pairs, result.summary
    delay = np.average(theirs["measured_delay"], weights=pairs["rate"] * (1 - theirs["loss"]))
    loss = np.average(theirs["loss"], weights=pairs["rate"])
    again = run_sample(folder / f"{name}.omnet.csv", seed=2).result.pairs
    return [
        name,
        f"{summary['measured_delay'] * 1e3:.2f} ({delay * 1e3:.2f})",
        f"{summary['measured_delay'] / delay - 1:+.2%}",
        f"{summary['loss']:.3%} ({loss:.3%})",
        median_error(pairs["measured_delay"], theirs["measured_delay"]),
        median_error(pairs["measured_delay"], again["measured_delay"]),
        median_error(pairs["delay_p90"], theirs["delay_p90"]),
    ]


def scatter(samples: list[Sample]) -> Figure:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    delay, loss = figure.subplots(1, 2)
    for (name, result, theirs), colour in zip(samples, ["#0072b2", "#d55e00"], strict=False):
        style = {"s": 7, "alpha": 0.6, "color": colour, "linewidths": 0, "label": name}
        delay.scatter(theirs["measured_delay"] * 1e3, result.pairs["measured_delay"] * 1e3, **style)
        loss.scatter(theirs["loss"] * 100, result.pairs["loss"] * 100, **style)
    delay.set(xscale="log", yscale="log", title="Mean delay of each pair (ms)")
    loss.set(title="Loss of each pair (%)")
    for axis in (delay.xaxis, delay.yaxis):
        axis.set_major_formatter("{x:g}")
    for axes in (delay, loss):
        limits = axes.get_xlim()
        axes.plot(limits, limits, color="0.4", linewidth=0.6, zorder=0, label="equal")
        axes.set(xlim=limits, ylim=limits, xlabel="OMNeT++", ylabel="gradroute")
    delay.legend(frameon=False, markerscale=2)
    figure.supxlabel(CREDIT, fontsize=8, color="0.35")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", type=Path, help="where to save the scatter plot")
    options = parser.parse_args()
    if not (files := sorted(options.folder.glob("*.omnet.csv"))):
        parser.error(f"{options.folder} has no NAME.omnet.csv")
    samples = [run_sample(file) for file in files]
    headings = ["sample", "mean delay, ms", "difference", "loss"]
    headings += ["median error by pair", "between two seeds", "of the 90th percentile"]
    show("Beside OMNeT++ (in brackets)", headings, (row(each, options.folder) for each in samples))
    if options.plot:
        scatter(samples).savefig(options.plot, dpi=110)


if __name__ == "__main__":
    main()
