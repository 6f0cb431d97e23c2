"""The figures. Each function draws on the matplotlib Axes that it is given, and returns it."""

from gradroute.report.plots import (
    plot_delay,
    plot_estimates,
    plot_flows,
    plot_gap,
    plot_map,
    plot_study,
    plot_sweep,
)

__all__ = [
    "plot_delay",
    "plot_estimates",
    "plot_flows",
    "plot_gap",
    "plot_map",
    "plot_study",
    "plot_sweep",
]
