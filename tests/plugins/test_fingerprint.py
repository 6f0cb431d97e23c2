"""A plug-in's digest changes with whatever its runs depend on, or else it is in doubt."""

import os
import runpy
import subprocess
import sys
from datetime import timedelta

import pytest

import gradroute
from gradroute.plugins.fingerprint import fingerprint_of
from gradroute.policies.registry import POLICIES

HEADER = """
import collections, dataclasses, enum, functools, logging, math, os, pathlib, random, time, typing
import json, networkx, numba, numpy as np, scipy.special, gradroute
from numpy import loadtxt
"""
USES = "class Mine(gradroute.Policy):\n    def update(self, routing, measured): return {}\n"

# Each defines `Mine`, with X for what is edited.
EDITS = {
    "a constant": USES.format("X"),
    "a global": "POWER = X\n" + USES.format("POWER"),
    "a global in a comprehension": "POWER = X\n" + USES.format("[POWER for _ in routing]"),
    "a helper's helper": "def b(): return X\ndef a(): return b()\n" + USES.format("a()"),
    "a default": "def a(k=X): return k\n" + USES.format("a()"),
    "a keyword default": "def a(*, k=X): return k\n" + USES.format("a()"),
    "a closure": "a = (lambda k: lambda: k)(X)\n" + USES.format("a()"),
    "a function's attribute": "def a(): pass\na.k = X\n" + USES.format("a.k"),
    "a base class": USES.format("X") + "class Mine(Mine): pass",
    "a class attribute": USES.format("self.k") + "Mine.k = X",
    "a property": USES.format("self.k") + "Mine.k = property(lambda self: X)",
    "a static method": USES.format("self.k()") + "Mine.k = staticmethod(lambda: X)",
    "an instance": USES.format("self.k") + "Mine = Mine(); Mine.k = {'a': [X, {X}]}",
    "a partial": USES.format("1") + "Mine = functools.partial(Mine, k=X)",
    "the middle of an array": "w = np.zeros(9999); w[5000] = X\n" + USES.format("w"),
    "a NumPy number": "w = np.float32(X)\n" + USES.format("np.exp(w) + np.linalg.norm(w)"),
    "a generator's seed": "rng = np.random.default_rng(X)\n" + USES.format("rng.random()"),
    "a call to json": USES.format("json.dumps(json.loads('X'))"),
    "a call to NetworkX": USES.format("networkx.has_path(networkx.path_graph(3), 0, X)"),
    "a dataclass as the policy": "@dataclasses.dataclass\n" + USES.format("1") + "    k: int = X",
    "a cached function": "@functools.cache\ndef a(): return X\n" + USES.format("a()"),
    "a compiled function": "@numba.njit\ndef a(): return X\n" + USES.format("a()"),
    "a decorated function": "@np.errstate(all='ignore')\ndef a(): return X\n" + USES.format("a()"),
    "a dataclass": "@dataclasses.dataclass\nclass C: k: int = X\n" + USES.format("C().k"),
    "a named tuple": "class C(typing.NamedTuple): k: int = X\n" + USES.format("C().k"),
    "an enum": "class C(enum.Enum): K = X\n" + USES.format("C.K.value"),
    "a deque": "d = collections.deque([X])\nlog = logging.getLogger('a')\n" + USES.format("d, log"),
    "a library's function": "f = [math.sin, scipy.special.erf][X - 1]\n" + USES.format("f(1)"),
}
DOUBTS = [
    "open('w').read()", "np.load('w.npy')", "loadtxt('w')", "pathlib.Path('w').read_text()",
    "os.environ['K']", "os.getenv('K')", "time.time()", "eval('K')", "globals()['K']",
    "__import__('rule').K", "getattr(np, 'load')('w')", "gradroute.load_results('out')",
    "np.fromfile('w')", "self.update.__globals__['K']", "0\n    def start(self, s): import rule",
]  # fmt: skip


def digest(code):
    cells = {"__name__": "__main__"}
    exec(HEADER + code, cells)
    return fingerprint_of([cells["Mine"]])


@pytest.mark.parametrize("code", EDITS.values(), ids=EDITS)
def test_an_edit_changes_the_digest_and_nothing_else_does(code):
    first, edited = (digest(code.replace("X", value)) for value in "12")
    assert (first.uncacheable, edited.uncacheable) == (None, None)
    assert first != edited
    assert first == digest("# a comment\nunrelated = 5\n" + code.replace("X", "1"))


def test_digests_are_the_same_in_another_process():
    here = [digest(code.replace("X", "1")).digest for code in EDITS.values()]
    program = "from test_fingerprint import *\n"
    program += "print(*(digest(code.replace('X', '1')).digest for code in EDITS.values()))"
    path = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "PYTHONHASHSEED": "7"}
    there = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert dict(zip(EDITS, there.split(), strict=True)) == dict(zip(EDITS, here, strict=True))


@pytest.mark.parametrize("expression", DOUBTS)
def test_what_cannot_be_compared_is_a_doubt(expression):
    assert digest(USES.format(expression)).uncacheable is not None


def test_using_a_network_does_not_change_its_digest():
    network = gradroute.Network.from_links([("a", "b", 1000)])
    before = fingerprint_of([], network)
    assert network.graph.tail[0] == network.node_index("a")
    assert (
        before
        == fingerprint_of([], network)
        != fingerprint_of([], network.with_capacity(2 * network.capacity))
    )


def test_no_built_in_policy_is_in_doubt():
    assert fingerprint_of(POLICIES.values()).uncacheable is None


def test_a_policy_that_reads_a_file_runs_again_and_says_why(write):
    class Reading(gradroute.Policy):
        def update(self, routing, measured):
            with open("share") as file:
                routing[2, 0] = float(file.read())
            routing[2, 4] = 1 - routing[2, 0]
            return routing

    scenario = gradroute.load_scenario("diamond", {"run.engine": "fluid", "run.updates": 4})
    for share in (0.3, 0.35):
        write("share", str(share))
        comparison = gradroute.compare(scenario, [Reading], replications=1, out="out")
        assert gradroute.load_results("out").runs[0][0].routing[2, 0] == share
    assert any("Reading were not reused" in each for each in comparison.summary["warnings"])


def test_options_that_cannot_be_compared_never_share_a_run():
    class Given(gradroute.Policy):
        def __init__(self, top):
            self.top = top.days / 10

        def update(self, routing, measured):
            routing[2, [0, 4]] = self.top, 1 - self.top
            return routing

    vary = {"routing.options.top": [timedelta(3), timedelta(4)]}
    keys = {"run.engine": "fluid", "run.updates": 2}
    swept = gradroute.sweep("diamond", vary, [Given], settings=keys, replications=1)
    assert [runs[0].routing[2, 0] for runs in swept.runs] == [0.3, 0.4]


def test_an_edit_anywhere_in_the_source_file_changes_the_digest(write):
    def digest_with(seed):
        path = write("seeded.py", f"{HEADER}np.random.seed({seed})\n{USES.format('1')}")
        return fingerprint_of([runpy.run_path(path, run_name="seeded")["Mine"]])

    assert digest_with(1) == digest_with(1) != digest_with(2)


def test_calling_networkx_is_no_fault():
    program = HEADER + USES.format("networkx.has_path(networkx.path_graph(3), 0, 2) * routing")
    program += "print(gradroute.check_policy(Mine))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
