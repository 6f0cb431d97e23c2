"""One plug-in's results never appear under another's name, and none can alter its run.

These use only what the first release offered, so that they can be run against it too.
"""

import json
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from helpers import run_command

import gradroute

STUCK, STEERED = 0.483, 0.0122  # gaps on `parallel` after 20 updates, at powers 0 and 0.03

FAVOUR = """
import numpy as np, gradroute
{imports}
class Mine(gradroute.Policy):
    def start(self, state):
        return np.outer([0, 1], state.packet_capacity / state.packet_capacity.sum())
    def update(self, routing, measured):
        routing[1] *= measured.length ** -{power}
        routing[1] /= routing[1].sum()
        return routing
"""


class Favour(gradroute.Policy):
    def __init__(self, a=0.0):
        self.a = a

    def start(self, state):
        return np.outer([0, 1], state.packet_capacity / state.packet_capacity.sum())

    def update(self, routing, measured):
        routing[1] *= measured.length**-self.a
        routing[1] /= routing[1].sum()
        return routing


def parallel(**keys):
    return gradroute.load_scenario("parallel", {"run.updates": 20, **keys})


def gaps(comparison):
    return pytest.approx([row["gap"] for row in comparison.rows], rel=0.02)


def python(code):
    """What the code prints as JSON, when it has no source file, as in a notebook."""
    done = subprocess.run([sys.executable, "-"], input=code, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    return json.loads(done.stdout)


@pytest.fixture(autouse=True)
def forget_modules():
    yield
    for name in [name for name in sys.modules if name.split(".")[0] in ("mine", "rule", "kit")]:
        del sys.modules[name]


def test_options_reach_a_policy_that_is_chosen_later():
    scenario = parallel(**{"routing.options": {"a": 0.03}})
    assert gradroute.run(scenario, policy=Favour).gap == pytest.approx(STEERED, rel=0.02)
    assert gaps(gradroute.compare(scenario, [Favour], replications=1)) == [STEERED]
    vary, keys = {"routing.options.a": [0, 0.03]}, {"run.updates": 20}
    swept = gradroute.sweep("parallel", vary, [Favour], settings=keys, replications=1)
    assert gaps(swept) == [STUCK, STEERED]


def test_an_option_that_no_policy_takes_is_refused_by_name():
    scenario = parallel(**{"routing.options": {"alpha": 0.03}})
    with pytest.raises(gradroute.InputError, match=r"routing\.options\.alpha: .*'Favour'"):
        gradroute.run(scenario, policy=Favour)
    with pytest.raises(gradroute.InputError, match=r"routing\.options\.alpha: none of"):
        gradroute.compare(scenario, [Favour, "ecmp"])


def test_two_classes_from_one_factory_have_their_own_results():
    def make(power):
        class Made(Favour):
            def __init__(self):
                super().__init__(power)

        return Made

    comparison = gradroute.compare(parallel(), [make(0.0), make(0.03)], replications=1)
    assert gaps(comparison) == [STUCK, STEERED]
    assert [row["policy"] for row in comparison.rows] == ["Made", "Made #2"]


@pytest.mark.parametrize("out", ["out", None])
def test_a_class_edited_in_a_notebook_runs_afresh(out):
    cells = {"__name__": "__main__"}
    for power, gap in [(0, STUCK), (0.03, STEERED)]:
        exec(FAVOUR.format(imports="", power=power), cells)
        assert gaps(gradroute.compare(parallel(), [cells["Mine"]], replications=1, out="out")) == [
            gap
        ]
    assert gaps(gradroute.compare(parallel(), [cells["Mine"]], replications=1, out=out)) == [gap]


def test_editing_a_sibling_module_runs_afresh_and_not_editing_it_resumes(write):
    write("mine.py", FAVOUR.format(imports="import rule", power="rule.POWER"))
    command = ["compare", "parallel", "--policies", "mine:Mine", "--set", "run.updates=20"]
    command += ["--replications", 1, "--out", "out", "--json"]
    for power, gap, reused in [("0.03", STEERED, 0), ("0.03", STEERED, 1), ("0.00", STUCK, 0)]:
        write("rule.py", f"POWER = {power}\n")
        facts = json.loads(run_command(*command).stdout)
        assert (facts["rows"][0]["gap"], facts["reused"]) == (pytest.approx(gap, rel=0.02), reused)


def test_modules_of_one_name_beside_two_scenarios_are_told_apart(write):
    for folder, power, gap in [("one", 0.0, STUCK), ("two", 0.03, STEERED)]:
        write(f"{folder}/mine.py", FAVOUR.format(imports="import rule", power="rule.POWER"))
        write(f"{folder}/rule.py", f"POWER = {power}\n")
        keys = 'network = {file = "parallel", directed = true}\nrouting.policy = "mine:Mine"\n'
        keys += 'traffic = {pattern = "uniform", load = 0.7}\nrun.updates = 20\n'
        assert gradroute.run(write(f"{folder}/s.toml", keys)).gap == pytest.approx(gap, rel=0.02)


def test_a_notebook_class_runs_in_two_jobs():
    code = FAVOUR.format(imports="import json", power=0.03) + textwrap.dedent("""
        scenario = gradroute.load_scenario("parallel", {"run.updates": 20})
        both = (gradroute.compare(scenario, [Mine], replications=2, jobs=n) for n in (1, 2))
        print(json.dumps([each.rows for each in both]))
    """)
    one, two = python(code)
    assert one == two
    assert two[0]["failed"] == 0


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its worker starts in a folder of its own, so it can import none of the tests' modules."""
    from distributed import LocalCluster

    folder = tmp_path_factory.mktemp("dask")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        with LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, local_directory=str(folder),
        ) as started:  # fmt: skip
            yield started


@pytest.mark.parametrize(
    ("policy", "imports", "power"),
    [
        ("mine:Mine", "import rule", "rule.POWER"),
        ("kit.mine:Mine", "import kit.rule", "kit.rule.POWER"),
        ("kit.mine:Mine", "from .rule import POWER", "POWER"),
        # A lock cannot be pickled, so this module has to travel as its source.
        ("mine:Mine", "import rule, threading; rule.lock = threading.Lock()", "rule.POWER"),
    ],
)
def test_siblings_and_packages_reach_a_dask_worker(cluster, write, policy, imports, power):
    folder = "kit/" if "." in policy else ""
    write("kit/__init__.py", "")
    write(f"{folder}mine.py", FAVOUR.format(imports=imports, power=power))
    for value, gap in [("0.03", STEERED), ("0.0", STUCK)]:
        write(f"{folder}rule.py", f"POWER = {value}\n")
        where = {"scheduler": cluster.scheduler_address, "out": "out"}
        assert gaps(gradroute.compare(parallel(), [policy], replications=1, **where)) == [gap]


def test_two_instances_give_the_same_rows_in_one_job_in_two_and_on_dask(cluster):
    class Forgetful(Favour):
        def update(self, routing, measured):
            self.a *= 0.99  # a run that shared its instance would start from less
            return super().update(routing, measured)

    policies = {"slow": Forgetful(0.01), "quick": Forgetful(0.03)}
    one, two, dask = (
        gradroute.compare(parallel(), policies, replications=2, **where).rows
        for where in ({"jobs": 1}, {"jobs": 2}, {"scheduler": cluster.scheduler_address})
    )
    assert one == two == dask
    assert [(row["policy"], row["failed"]) for row in one] == [("slow", 0), ("quick", 0)]
    assert one[0]["gap"] > 2 * one[1]["gap"]
    assert policies["quick"].a == 0.03


def test_a_class_still_sees_its_globals_after_a_cluster_of_threads_has_run_it(tmp_path):
    from distributed import LocalCluster

    cells = {"__name__": "__main__"}
    exec(FAVOUR.format(imports="", power="POWER"), cells)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1",
        dashboard_address="127.0.0.1:0", local_directory=str(tmp_path),
    ) as threads:  # fmt: skip
        for cells["POWER"], gap in [(0, STUCK), (0.03, STEERED)]:
            where = {"scheduler": threads, "replications": 1}
            assert gaps(gradroute.compare(parallel(), [cells["Mine"]], **where)) == [gap]


def test_a_cluster_without_workers_says_so(caplog, tmp_path):
    import dask
    from distributed import LocalCluster

    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, local_directory=str(tmp_path),
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as empty,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "10ms"}),
        pytest.raises(gradroute.InputError, match="has no workers; start some"),
    ):  # fmt: skip
        gradroute.compare(parallel(), ["ecmp"], scheduler=empty.scheduler_address)
    assert "has no workers; waiting" in caplog.text


def spoil(value):
    """Write to every array that can be reached from the value, whatever its fields are."""
    if isinstance(value, np.ndarray):
        value[...] = ~value if value.dtype == bool else value * 100 + 100_000_000
    elif isinstance(value, tuple | list):
        for each in value:
            spoil(each)
    elif isinstance(value, dict):
        spoil(list(value.values()))
    elif hasattr(value, "__dict__") and not callable(value):
        spoil(vars(value))


def figures(result):
    summary = {key: each for key, each in result.summary.items() if key != "policy"}
    return summary, result.series, result.links, result.history, result.routing


EVENTS = [{"at": 500, "fail": ["west", "north"]}, {"at": 700, "recover": ["west", "north"]}]


def diamond(**keys):
    return gradroute.load_scenario(
        "diamond", {"run.updates": 6, "traffic.load": 0.3, "events": EVENTS, **keys}
    )


def recorder(spoils):
    class Recorder(gradroute.Estimator):
        def __init__(self, queues):
            self.links = len(queues)
            spoils(queues)

        def observe(self, record):
            spoils(record)

        def estimate(self, elapsed):
            spoils(elapsed)
            return gradroute.Estimate(np.ones(self.links), np.ones(self.links))

    return Recorder


@pytest.mark.parametrize("engine", ["packet", "simpy"])
def test_an_estimator_cannot_alter_the_run(engine):
    keys = {"run.engine": engine, "routing.period": 5, "events": []}
    polite, rude = (
        gradroute.run(diamond(**keys, **{"routing.also_record": [recorder(spoils), "kleinrock"]}))
        for spoils in (id, spoil)
    )
    np.testing.assert_equal(figures(rude), figures(polite))


@pytest.mark.parametrize("engine", ["packet", "fluid"])
def test_a_policy_cannot_alter_the_run(engine):
    def policy(spoils):
        class Policy(gradroute.Policy):
            def take_briefing(self, briefing):
                self.oracle = briefing.oracle

            def start(self, state):
                return self.spoiling(super().start(state), state)

            def update(self, routing, measured):
                assert measured.state.up.sum() >= 6, "it was handed what it spoilt earlier"
                return self.spoiling(routing.copy(), routing, measured)

            def repair(self, routing, state):
                return self.spoiling(super().repair(routing, state), routing, state)

            def spoiling(self, tables, *handed):
                spoils([handed, getattr(self, "returned", None)])
                if oracle := getattr(self, "oracle", None):
                    spoils([oracle.rates(), oracle.link_cost(), oracle.optimal_tables()])
                self.returned = tables
                return tables

        return Policy

    scenario = diamond(**{"run.engine": engine})
    polite, rude = (gradroute.run(scenario, policy=policy(spoils)) for spoils in (id, spoil))
    np.testing.assert_equal(figures(rude), figures(polite))


def test_a_delay_model_cannot_alter_the_run():
    def cost(spoils):
        class Cost(gradroute.LinkCost):
            def __init__(self, network, packet_size):
                super().__init__(network, packet_size)
                spoils(network)

            def value(self, flow):
                return (flow / (self.capacity - flow), spoils(flow))[0]

            def slope(self, flow):
                return (self.capacity / (self.capacity - flow) ** 2, spoils(flow))[0]

        return Cost

    polite, rude = (gradroute.run(diamond(**{"optimum.model": cost(e)})) for e in (id, spoil))
    np.testing.assert_equal(figures(rude), figures(polite))


def test_a_plug_in_that_exits_is_a_failure_and_not_the_end_of_the_program():
    class Exit(gradroute.Policy):
        def update(self, routing, measured):
            sys.exit(0)

    with pytest.raises(gradroute.InputError, match=r"'Exit', update\(\).*SystemExit"):
        gradroute.run(diamond(), policy=Exit)


def test_two_estimators_of_one_name_are_both_recorded_and_the_chosen_one_steers():
    def constant(seconds):
        class Constant(recorder(id)):
            def estimate(self, elapsed):
                return gradroute.Estimate(np.full(self.links, seconds), np.zeros(self.links))

        return Constant

    keys = {"routing.estimator": constant(1.0), "routing.also_record": [constant(2.0)]}
    update = gradroute.Simulation(diamond(**keys)).step()
    assert [each.value[0] for each in update.estimates.values()] == [1.0, 2.0]
    assert update.measured.marginal_delay.max() == pytest.approx(1.0, rel=0.01)
