"""The textbook examples against their closed forms, the animation, and the notebooks."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from PIL import Image, ImageSequence

import gradroute

DESCENT = ["second-derivative", "gallager", "gradient-projection", "marginal-arpa"]


def delay(name, settings=None, **choices):
    return gradroute.run(gradroute.load_scenario(name, settings), **choices).summary["model_delay"]


@pytest.mark.parametrize("policy", [*DESCENT, "selfish"])
def test_braess(policy):
    assert delay("braess", policy=policy) == pytest.approx(92 if policy == "selfish" else 83, 1e-3)


@pytest.mark.parametrize("capacity", [7e3, 1.5e4, 3e4, 1e5, 1e6])
@pytest.mark.parametrize("policy", DESCENT)
def test_braess_converges_whatever_the_nominal_capacity(policy, capacity):
    links = gradroute.load_scenario("braess").network.links()
    network = gradroute.Network.from_links(
        [link._replace(capacity=capacity) for link in links], directed=True
    )
    keys = {"optimum.model": "linear", "run.engine": "fluid"}
    scenario = gradroute.load_scenario(network, keys, demand={("start", "end"): 6e3})
    assert gradroute.run(scenario, policy=policy).summary["model_delay"] == pytest.approx(83, 1e-3)


def test_without_the_shortcut_selfish_routing_is_optimal_on_braess():
    events = [{"at": 0, "fail": ["north", "south"]}]
    assert delay("braess", {"events": events}, policy="selfish") == pytest.approx(83, rel=1e-3)


def test_parallel_links_follow_the_square_root_rule_or_equalise_their_delays():
    capacity = np.array([120, 15, 15, 15])
    demand, spare = 0.7 * capacity.sum(), 0.3 * capacity.sum()
    least = (np.sqrt(capacity).sum() ** 2 / spare - 4) / demand
    assert delay("parallel", engine="fluid") == pytest.approx(least, rel=1e-4)
    assert delay("parallel", engine="fluid", policy="selfish") == pytest.approx(4 / spare, rel=1e-4)


def ring_delay(one_way, bias):
    """With `one_way` of the 15 senders on one side of the ring, and the rest on the other."""
    flows = np.r_[1 : one_way + 1, 1 : 16 - one_way]
    return flows @ (flows + bias) / 15


@pytest.mark.parametrize(
    ("settings", "expected", "within"),
    [
        ({}, ring_delay(15, 1), 1e-9),
        ({"network.delay": 20}, ring_delay(8, 20), 1e-9),
        ({"routing.damping": 0.02, "run.updates": 200}, (340 + 64) / 15, 0.01),
    ],
)
def test_the_ring_oscillates_unless_it_is_biased_or_damped(settings, expected, within):
    assert delay("ring-oscillation", settings) == pytest.approx(expected, rel=within)


def test_the_animation_shows_the_ring_swinging(cli):
    cli("run", "ring-oscillation", "--set=run.updates=8", "--animation", "--out=out")
    with Image.open("out/animation.gif") as gif:
        maps = [np.asarray(f.convert("L"), float)[60:, :350] for f in ImageSequence.Iterator(gif)]
    assert len(maps) == 8
    assert abs(maps[-1] - maps[-2]).mean() > 10 * abs(maps[-1] - maps[-3]).mean()
    gradroute.write_animation(gradroute.load_results("out"), "again.gif")
    assert Image.open("again.gif").n_frames == 8
    with pytest.raises(gradroute.InputError, match="only a single run"):
        gradroute.write_animation(gradroute.compare("braess", ["ecmp"], replications=1), "no.gif")
    assert not Path("no.gif").exists()


@pytest.mark.parametrize("name", ["lesson", "research"])
def test_the_notebook_runs(name):
    cells = json.loads((ROOT / "examples" / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    names = {"__name__": "__main__"}
    for number, cell in enumerate(cells):
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), f"<cell {number}>", "exec"), names)
    assert "data:image/png" in names["result"]._repr_html_()
