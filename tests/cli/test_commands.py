import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import assert_accounted, run_command

import gradroute


def test_run_prints_one_json_object_and_writes_its_folder():
    finished = run_command(
        "run", "diamond", "--policy", "gallager", "--seed", 4, "--set", "run.updates=8", "--json"
    )
    summary = json.loads(finished.stdout)
    assert (summary["policy"], summary["seed"], summary["updates"]) == ("gallager", 4, 8)
    assert summary["gap"] == pytest.approx(summary["model_delay"] / summary["optimal_delay"] - 1)
    assert_accounted(summary)
    assert summary["model_delay"] == pytest.approx(
        gradroute.load_results(summary["out"]).series["model_delay"][-2:].mean()
    )
    assert {"overview.png", "report.html", "routing.csv", "scenario.toml"} <= {
        p.name for p in Path(summary["out"]).iterdir()
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nsfnett"], "did you mean 'nsfnet'"),
        (["run", "."], "not a regular file"),
        (["run", "ring:2"], "at least 3 nodes"),
        (["run", "topohub:sndlib/polsca"], "did you mean 'sndlib/polska'"),
        (["run", "diamond", "--estimator", "kleinrok"], "did you mean 'kleinrock'"),
        (["run", "diamond", "--engine", "fluid", "--policy", "arpa"], "live queues"),
        (["run", "diamond", "--set", "traffic.load"], "section.key=value"),
        (
            ["run", "diamond", "--set", "traffic.lod=1"],
            "traffic.lod: unknown key 'lod'; did you mean 'load'",
        ),
        (["run", "diamond", "--set", "traffic.load=1"], "no routing can carry"),
        (["run", "diamond", "--set", "network.servers=2", "--estimator", "agnew"], "single-server"),
        (["optimum", "diamond", "--set", "traffic.load=1.2"], "load factor is 1.2"),
        (["optimum", "diamond", "--method", "cantor"], "did you mean 'cantor-gerla'"),
        (["compare", "diamond", "--baseline", "arpa"], "unknown baseline"),
        (["sweep", "diamond", "--vary", "traffic.load="], "list of values"),
        (["study", "--queue", "D/D/1"], "no exact answer"),
        (["study", "--load", "1.5"], "below 1"),
        (["estimate", "absent.csv", "--capacity", "1M"], "absent.csv: cannot be read"),
        (["report", "nowhere"], "no finished results"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_writes_nothing(cli, arguments, message):
    assert message in cli(*arguments, code=2)
    assert not list(Path().iterdir())


def test_nothing_of_the_users_is_overwritten_unasked(cli, write):
    mine, notes = write("out/links.csv", "mine"), write("out/notes.txt", "mine")
    command = ["run", "diamond", "--set", "run.updates=2", "--out", "out"]
    assert "already holds links.csv" in cli(*command, code=2)
    assert mine.read_text() == "mine"
    cli(*command, "--overwrite")
    cli(*command)
    assert "different scenario" in cli(*command, "--seed", 2, code=2)
    cli(*command, "--figures", "svg")
    cli(*command, "--seed", 2, "--overwrite")
    assert not Path("out/gap.svg").exists()
    assert notes.read_text() == "mine"


def test_new_writes_a_scenario_that_runs_with_every_comment_taken_up(cli, write):
    write("links.csv", "source,target,capacity\na,b,1000\nb,c,1000\nc,a,1000\n")
    path = Path(cli("new", "work/mine", "--network", "links.csv", "--json")["file"])
    assert "already exists" in cli("new", "work/mine.toml", code=2)
    lines = [
        line.removeprefix("# ") if " = " in line or "[[" in line else line
        for line in path.read_text().splitlines()
    ]
    path.write_text("\n".join(line for line in lines if "demands.csv" not in line))
    assert cli("run", path, "--json")["events"][0]["label"] == "a – b fails"


def test_list(cli):
    listed = cli("list", "--json")
    assert {"nsfnet", "abilene", "arpanet", "parallel", "diamond"} <= set(
        listed["scenarios"]
    ) & set(listed["topologies"])
    assert "gallager" in cli("list")


def test_inspect_reports_the_greatest_load_and_its_bottleneck(cli, write):
    write("links.csv", "source,target,capacity\na,b,1000\nb,c,9000\n")
    facts = cli("inspect", "links.csv", "--set", "traffic.pattern=uniform", "--json")
    assert facts["greatest_demand"] == pytest.approx(3000)
    assert facts["bottleneck"] == ["a → b", "b → a"]
    assert Path(facts["map"]).read_bytes().startswith(b"\x89PNG")


def test_the_default_study_redoes_the_thesis(cli):
    assert "0.54)" in cli("study", "--replications", 4, "--out", "study")
    assert len(list(Path("study").glob("figure-3.*.png"))) == 11
    assert Path("study/tables.md").read_text(encoding="utf-8").count("## Table 3-") == 6


def test_help_does_not_load_the_numerical_stack():
    code = (
        "import sys, gradroute.cli.app; print({'numpy', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_can_be_imported():
    assert [getattr(gradroute, name).__name__ for name in gradroute.__all__] == gradroute.__all__
