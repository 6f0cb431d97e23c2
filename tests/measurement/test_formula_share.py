"""An estimator gets credit only for the steering that it did."""

import numpy as np
import pytest

import gradroute
from gradroute.estimators.registry import ESTIMATORS


def answering(rule):
    """Time contraction, with `rule` applied to its answers."""

    class Altered(ESTIMATORS["time-contraction"]):
        def estimate(self, elapsed):
            value, error = super().estimate(elapsed)
            return gradroute.Estimate(rule(value), error)

    return Altered


def steered_by(estimator, **keys):
    keys = {"run.updates": 30, "routing.forgetting": 0.3} | keys
    return gradroute.run(gradroute.load_scenario("diamond", keys), estimator=estimator)


def warned(result):
    return any("formula" in each for each in result.summary["warnings"])


def steers(estimator):
    result = steered_by(estimator)
    name, links = result.summary["estimator"], result.links
    error, busy = np.nan_to_num(links[f"standard_error:{name}"]), links["flow"] > 0
    # Forgetting makes the periods' errors overlap, so the stated one is a little low.
    near = (
        abs(links[f"estimate:{name}"] - links["model_gradient"])
        <= 6 * error + 0.1 * links["model_gradient"]
    )
    credited = result.summary["formula_share"] < 0.15 and not warned(result)
    return result.gap < 0.005 and credited and near[busy].all()


@pytest.mark.parametrize("estimator", [*ESTIMATORS, "exact"])
def test_every_estimator_can_steer(estimator):
    assert steers(estimator)


@pytest.mark.parametrize("answer", [np.nan, -1.0, 0.0, np.inf])
def test_an_estimator_with_no_usable_answer_is_counted_and_warned_of(answer):
    useless = answering(lambda value: np.full(len(value), answer))
    result = steered_by(useless)
    assert result.gap < 0.005, "the formula gets there, so the gap alone proves nothing"
    assert (result.summary["formula_share"], warned(result)) == (pytest.approx(1), True)
    assert not steers(useless)


def test_an_estimator_with_wrong_answers_does_not_steer_either():
    assert not steers(answering(lambda value: value / 2))


def test_the_share_is_weighted_by_packets():
    blind_on_one_link = answering(lambda value: np.where(np.arange(8) == 0, np.nan, value))
    result = steered_by(blind_on_one_link, **{"routing.policy": "optimal"})
    flow = result.links["optimal_flow"]
    assert result.summary["formula_share"] == pytest.approx(flow[0] / flow.sum(), abs=0.005)
