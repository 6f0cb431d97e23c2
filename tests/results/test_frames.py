"""Results as DataFrames and in a notebook, and the product without its extras."""

import subprocess
import sys

import numpy as np
import pandas
import pytest

import gradroute

NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def scenario():
    links = pandas.DataFrame(
        {"source": ["z", "y", NAME], "target": ["y", NAME, "z"], "capacity": 64e3}
    )
    demand = pandas.DataFrame({"z": {"y": 5e3}, NAME: {"z": 30e3}})
    keys = {"run.updates": 4, "routing.period": 5, "name": NAME}
    return gradroute.load_scenario(gradroute.Network.from_links(links), keys, demand=demand)


def test_a_runs_frames_hold_what_its_files_do(scenario):
    result = gradroute.run(scenario)
    gradroute.save_results(result, "out")
    for table in ("series", "links", "pairs", "routing", "fractions", "delays"):
        stored = pandas.read_csv(f"out/{'timeseries' if table == 'series' else table}.csv")
        for each in (result, gradroute.load_results("out")):
            pandas.testing.assert_frame_equal(each.to_frame(table), stored, check_dtype=False)
    rates = result.to_frame("pairs").set_index(["source", "target"])["rate"]
    assert rates.to_dict() == pytest.approx({("z", NAME): 30e3, ("y", "z"): 5e3})
    shares = result.to_frame("paths").groupby(["source", "target"])["share"].sum()
    assert shares.tolist() == pytest.approx([1, 1], abs=1e-15, rel=0)
    assert result.to_frame("summary").loc[0, "gap"] == result.gap
    with pytest.raises(gradroute.InputError, match="did you mean 'links'"):
        result.to_frame("link")


def test_a_sweeps_frames_add_up_to_its_rows():
    vary, keys = {"traffic.load": [0.2, 0.3]}, {"run.updates": 4, "routing.period": 5}
    swept = gradroute.sweep("diamond", vary, ["gallager", "arpa"], settings=keys, replications=2)
    by = ["traffic.load", "policy"]
    rows = swept.to_frame().set_index(by).sort_index()
    means = swept.to_frame("runs").groupby(by)["measured_delay"].mean()
    last = swept.to_frame("series").query("update == 4").groupby(by)["measured_delay"].mean()
    assert np.allclose(rows["measured_delay"], means) and np.allclose(last, means)
    assert (rows["measured_delay_low"] < rows["measured_delay"]).all()
    assert rows["gap"].dtype == rows["settled_1pct_low"].dtype == float


def test_every_result_shows_in_a_notebook_with_names_as_text(scenario):
    comparison = gradroute.compare(scenario, {NAME: "gallager", "b": "ecmp"}, replications=1)
    failures = gradroute.failures(scenario, ["ecmp"])
    for result in (gradroute.run(scenario), comparison, failures):
        page = result._repr_html_()
        assert "<table>" in page and "&lt;img" in page
        assert page.count("<img") == page.count('src="data:image/png;base64,iVBOR') == 1
    assert len(failures.to_frame()) == 3
    study = gradroute.study(["M/M/1"], [0.5], [10], replications=5)
    assert study._repr_html_().count("<tr>") == len(study.to_frame()) + 1


WITHOUT_EXTRAS = """
import sys
for name in ("gymnasium", "pettingzoo", "pandas", "dask", "distributed", "torch"):
    sys.modules[name] = None
import gradroute
from gradroute import *
scenario = load_scenario("diamond", {"run.updates": 2, "run.engine": "fluid"})
result = run(scenario)
assert result._repr_html_()

def with_gymnasium_alone():
    del sys.modules["gymnasium"]
    __import__("gradroute.gym").gym.parallel_env("diamond")

for need in (
    result.to_frame, lambda: compare(scenario, scheduler="unused"),
    lambda: __import__("gradroute.gym"), with_gymnasium_alone,
):
    try:
        need()
    except InputError as error:
        print(error)
"""


def test_a_missing_extra_is_named_with_its_install_command():
    lines = subprocess.check_output([sys.executable, "-c", WITHOUT_EXTRAS], text=True).splitlines()
    for line, extra in zip(lines, ["pandas", "dask", "gym", "pettingzoo"], strict=True):
        assert f'pip install ".[{extra}]"' in line
