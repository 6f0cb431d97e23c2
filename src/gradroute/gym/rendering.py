"""An episode's last period, as a picture or as text."""

import numpy as np
from numpy.typing import NDArray

from gradroute.gym.episode import Episode
from gradroute.model.arrays import Floats
from gradroute.model.errors import printable
from gradroute.model.showing import show_percent, show_time

_BUSIEST_LINKS, _BAR_WIDTH = 10, 20


def picture(episode: Episode) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from gradroute.report.plots import plot_map

    canvas = FigureCanvasAgg(Figure(figsize=(6.4, 4.8), dpi=100, layout="constrained"))
    ax = canvas.figure.subplots()
    plot_map(episode.state.network, ax, utilization=_utilization(episode))
    ax.set_title(_headline(episode), fontsize=10)
    frame, (width, height) = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
    return np.frombuffer(frame, np.uint8).reshape(height, width, 4)[..., :3].copy()


def text(episode: Episode) -> str:
    utilization, network = _utilization(episode), episode.state.network
    lines = [_headline(episode)]
    for link in np.argsort(-np.nan_to_num(utilization, nan=np.inf), kind="stable")[:_BUSIEST_LINKS]:
        load, name = utilization[link], printable(network.link_name(int(link)))
        bar = "down" if np.isnan(load) else f"{load:4.2f} " + "#" * round(_BAR_WIDTH * min(load, 1))
        lines.append(f"{bar:<{_BAR_WIDTH + 5}} {name}")
    return "\n".join(lines) + "\n"


def _utilization(episode: Episode) -> Floats:
    measured = episode.latest.update.measured.utilization if episode.latest else 0.0
    return np.where(episode.state.up, measured, np.nan)


def _headline(episode: Episode) -> str:
    if episode.overloaded or episode.latest is None:
        return "Stopped: the network is overloaded"
    update = episode.latest.update
    verdict = "no optimum to compare with" if np.isnan(update.gap) else "over capacity"
    if np.isfinite(update.gap):
        verdict = f"{show_percent(update.gap)} above the optimum"
    return f"Update {update.number}, at {show_time(update.time)}: {verdict}"
