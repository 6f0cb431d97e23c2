"""A stored kernel is used for as long as it is right, and no longer."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import run_command

CALLEE = """
from gradroute._jit.decorators import inlined

@inlined
def scaled(value):
    return {factor} * value
"""
DEFINITIONS = """
from collections import namedtuple

OFFSET, Pair = {offset}, namedtuple("Pair", "{fields}")
"""
CALLER = """
from callee import scaled
from definitions import OFFSET, Pair
from gradroute._jit.decorators import kernel

@kernel
def compute(pair):
    return scaled(pair.first) + OFFSET

print(compute(Pair(first=1, second=2)), "compiled" if compute.stats.cache_misses else "loaded")
"""


def test_a_change_in_any_file_that_a_kernel_depends_on_is_noticed(write):
    def outcome(factor=10, offset=1, fields="first second"):
        write("callee.py", CALLEE.format(factor=factor))
        write("definitions.py", DEFINITIONS.format(offset=offset, fields=fields))
        command = [sys.executable, "-B", write("caller.py", CALLER)]
        environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
        return subprocess.check_output(command, text=True, env=environment).strip()

    assert [outcome(), outcome()] == ["11 compiled", "11 loaded"]
    assert outcome(factor=20) == "21 compiled"
    assert outcome(factor=20, offset=2) == "22 compiled"
    (stored,) = Path("cache").rglob("caller*.nbc")  # the outdated ones are gone
    stored.write_bytes(stored.read_bytes()[:100])
    assert outcome(factor=20, offset=2) == "22 compiled"
    assert outcome(factor=20, offset=2, fields="second first") == "22 compiled"


FLUID_RUN = ["run", "diamond", "--engine", "fluid", "--set", "run.updates=6", "--json"]
FIGURES = ("optimal_delay", "model_delay", "max_utilization", "churn")
# Each removes one private name from gradroute's view, while Numba itself keeps working.
WITHOUT = {
    "_nrt": "import numba.core.cpu as m; m.CPUTargetOptions = object; numba.njit(lambda: 0)()",
    "CompileResultCacheImpl": "import numba.core.caching as m; del m.CompileResultCacheImpl",
    "rtsys": "import numba.core.runtime as m; numba.njit(lambda: 0)(); del m.rtsys",
    "rebuild": "import numba.core.caching as m; m.CompileResultCacheImpl.rebuild = None",
    "_cache": """
class Renamed:
    def __init__(self, compiled): self.py_func, self.compiled = compiled.py_func, compiled
import gradroute._jit.cache as m
store = m.cache_on_disk
m.cache_on_disk = lambda compiled, options: store(Renamed(compiled), options)
""",
}


def assert_same_figures(printed, expected):
    found = json.loads(printed)
    for key in FIGURES:
        assert found[key] == pytest.approx(expected[key], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("removal", WITHOUT.values(), ids=WITHOUT)
def test_a_private_numba_name_that_is_gone_costs_one_note_and_changes_no_figure(cli, removal):
    expected = cli(*FLUID_RUN)
    program = f"import numba\n{removal}\nimport gradroute.cli; gradroute.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", program, *FLUID_RUN], capture_output=True, text=True, check=True
    )
    assert_same_figures(done.stdout, expected)
    assert done.stderr.count("has changed an internal interface") == 1


def test_without_the_compiler_the_fluid_engine_runs_and_packets_are_refused(cli):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert_same_figures(run_command(*FLUID_RUN, env=environment).stdout, cli(*FLUID_RUN))
    refused = run_command("run", "diamond", env=environment)
    assert (refused.returncode, "Traceback" in refused.stderr) == (2, False)
    assert "while NUMBA_DISABLE_JIT is set" in refused.stderr


FULL_DISK = """
import resource
from gradroute._jit.decorators import kernel

@kernel
def double(value):
    return 2 * value

resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(double(21))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there is no limit on file size to set")
def test_a_full_cache_disk_is_named_and_survived(write, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, write("full.py", FULL_DISK)]
    finished = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert finished.stdout == "42\n"
    assert f"warning: {tmp_path / 'cache'}" in finished.stderr
