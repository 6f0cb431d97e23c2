import json
import os
import signal
import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from gradroute.cli.app import app

# The tests already fill the cores. Those of the second core turn it on for themselves.
os.environ["NUMBA_NUM_THREADS"] = "1"
matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def cli(monkeypatch):
    """Runs a command in this process; with --json, returns what it printed."""
    handler = signal.getsignal(signal.SIGINT)

    def invoke(*arguments, code=0):
        words = list(map(str, arguments))
        monkeypatch.setattr(sys, "argv", ["gradroute", *words])
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in words and code < 2 else result.output

    yield invoke
    signal.signal(signal.SIGINT, handler)
