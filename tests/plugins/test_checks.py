"""The checkers pass what is right, and name each kind of fault."""

import numpy as np
import pytest

import gradroute
from gradroute.estimators.registry import ESTIMATORS


class Keep(gradroute.Policy):
    def update(self, routing, measured):
        return routing


class NoRepair(Keep):
    def repair(self, routing, state):
        return routing


class ByFlow(Keep):
    def update(self, routing, measured):
        return gradroute.tables_from_weights(
            measured.state, 1e-9 * measured.flow.max() + measured.flow
        )


class BySpareCapacity(Keep):
    def update(self, routing, measured):
        return gradroute.tables_from_weights(measured.state, 1 / (1.0001 - measured.utilization))


class Unseeded(Keep):
    def update(self, routing, measured):
        weights = 0.1 + np.random.default_rng().random(len(measured.flow))
        return gradroute.tables_from_weights(measured.state, weights)


class Sharing(Keep):
    seen = []  # noqa: RUF012

    def update(self, routing, measured):
        self.seen.append(measured.period)
        return routing


class FalsePromise(Keep):
    adapts = False

    def update(self, routing, measured):
        return gradroute.tables_from_weights(measured.state, np.arange(len(measured.flow)) + 1)


class Transposed(Keep):
    def update(self, routing, measured):
        return routing.T


@pytest.mark.parametrize("policy", [Keep, "second-derivative", "optimal", "arpa", "ospf"])
def test_sound_policies_pass(policy):
    assert gradroute.check_policy(policy) == []


@pytest.mark.parametrize(
    ("policy", "fault"),
    [
        (NoRepair, r"when a link fails and recovers: .*repair\(\).*the link is down"),
        (ByFlow, "when there is no traffic: .*weight 0"),
        (BySpareCapacity, "under overload: .*weight -"),
        (Unseeded, "with the same seed"),
        (Sharing, "between runs: it changed a class attribute"),
        (FalsePromise, "`adapts` is False"),
        (Transposed, "in a plain run: .*expected shape"),
    ],
)
def test_a_policys_fault_is_named(policy, fault):
    with pytest.raises(gradroute.InputError, match=fault):
        gradroute.check_policy(policy)


def test_a_policy_that_reads_the_clock_gets_a_remark():
    import time

    class Timed(Keep):
        def update(self, routing, measured):
            self.when = time.time()
            return routing

    assert gradroute.check_policy(Timed, "diamond") == [
        "Its stored runs will never be reused, because it depends on the module time."
    ]


class Squared(gradroute.Estimator):
    """Right for M/M/1, where D′ = T²/x̄."""

    uses_found = False

    def __init__(self, queues):
        super().__init__(queues)
        self.sums = np.zeros((2, len(queues)))

    def observe(self, record):
        for total, values in zip(self.sums, (1, record.wait + record.service), strict=True):
            np.add.at(total, record.link, values)

    def estimate(self, elapsed):
        mean = self.sums[1] / np.where(self.sums[0] > 0, self.sums[0], np.nan)
        self.clear()
        return gradroute.Estimate(self.answer(mean), np.full(len(mean), self.error))

    error = np.nan

    def clear(self):
        self.sums[:] = 0

    def answer(self, mean):
        return mean**2 / self.queues.service_time


def variant(**members):
    return type("Variant", (Squared,), members)


@pytest.mark.parametrize("estimator", [*ESTIMATORS, Squared])
def test_sound_estimators_pass(estimator):
    assert gradroute.check_estimator(estimator) == []


@pytest.mark.parametrize(
    ("members", "fault"),
    [
        ({"answer": lambda self, mean: mean * np.nan}, "it gave nan for a link"),
        ({"answer": lambda self, mean: -mean}, "it gave -0"),
        ({"answer": lambda self, mean: mean}, "where the marginal delay is 0.08 s"),
        ({"clear": lambda self: None}, "in a second window"),
        ({"observe": lambda s, r: (s.clear(), Squared.observe(s, r))}, "cut into chunks"),
        ({"observe": lambda s, r: np.add.at(s.sums[0], r.link, r.found)}, "ValueError"),
        ({"observe": lambda s, r: (s.sums[0][r.channel], Squared.observe(s, r))}, "on bundles"),
    ],
)
def test_an_estimators_fault_is_named(members, fault):
    with pytest.raises(gradroute.InputError, match=fault):
        gradroute.check_estimator(variant(**members))


def test_standard_errors_that_are_far_too_small_get_a_remark():
    (remark,) = gradroute.check_estimator(variant(error=1e-5))
    assert "standard errors" in remark


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("gradient-projection", "step", np.nan),
        ("gallager", "gain", -1),
        ("second-derivative", "rounds", 1.5),
        ("marginal-arpa", "damping", 5),
        ("arpa", "exchange", -1),
        ("ospf", "reconvergence", "soon"),
    ],
)
def test_a_built_in_policys_numbers_are_checked_however_they_come(name, option, value):
    with pytest.raises(gradroute.InputError, match=option):
        gradroute.make_policy(name, **{option: value})
    keys = {"routing.policy": name, f"routing.options.{option}": value}
    with pytest.raises(gradroute.InputError, match=option):
        gradroute.Simulation(gradroute.load_scenario("diamond", keys))


@pytest.mark.parametrize(
    ("name", "option"), [("gallager", "step"), ("marginal-arpa", "damping"), ("selfish", "rounds")]
)
def test_an_option_of_zero_runs_as_it_always_has(name, option):
    simulation = gradroute.Simulation("diamond", policy=gradroute.make_policy(name, **{option: 0}))
    first = simulation.routing
    simulation.step()
    assert np.allclose(simulation.routing, first) == (option == "step")  # the others mean "default"


@pytest.mark.parametrize("tables", [np.ones(3), np.ones((1, 8)), -np.ones((4, 8))])
def test_fixed_tables_from_python_must_suit_the_network(tables):
    with pytest.raises(gradroute.InputError, match=r"tables.*(expected shape|negative)"):
        gradroute.Simulation("diamond", policy=gradroute.make_policy("fixed", tables=tables))


def test_a_wrapper_that_keeps_the_briefing_to_itself_runs_or_is_told_why_not():
    class Wrapper(gradroute.Policy):
        def __init__(self, name):
            self.inner = gradroute.make_policy(name)

        def start(self, state):
            return self.inner.start(state)

        def update(self, routing, measured):
            return self.inner.update(routing, measured)

    wrapped, plain = (gradroute.Simulation("nsfnet", policy=e) for e in (Wrapper("ospf"), "ospf"))
    assert (wrapped.routing == plain.routing).all()
    for name in ("optimal", "min-max", "best-found", "optimized-weights"):
        with pytest.raises(gradroute.InputError, match="must pass on take_briefing"):
            gradroute.Simulation("nsfnet", policy=Wrapper(name))


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (gradroute.CustomerAddition, {"weights": [1, 2]}),
        (gradroute.CustomerAddition, {"service_times": [np.inf]}),
        (gradroute.Sensitivity, {"order": np.nan}),
    ],
)
def test_a_built_in_estimator_refuses_arguments_that_it_cannot_use(kind, arguments):
    with pytest.raises(gradroute.InputError):
        kind(gradroute.Queues.single(1, 1.0), **arguments)
