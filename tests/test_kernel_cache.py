"""A stored kernel is used for as long as it is right, and no longer."""

import os
import subprocess
import sys
from pathlib import Path

CALLEE = """
from gradroute.model.arrays import inlined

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
from gradroute.model.arrays import kernel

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
    (stored,) = Path("cache").rglob("*.nbc")  # the outdated ones are gone
    stored.write_bytes(stored.read_bytes()[:100])
    assert outcome(factor=20, offset=2) == "22 compiled"
    assert outcome(factor=20, offset=2, fields="second first") == "22 compiled"
