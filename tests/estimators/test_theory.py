"""The closed forms at the ends of their ranges, and beyond them."""

import numpy as np
import pytest

from gradroute import InputError, theory

OTHER_ARGUMENTS = {
    "mg1_delay": {"scv": 1},
    "mg1_gradient": {"scv": 1},
    "gm1_gradient": {"arrivals": "uniform"},
    "mmm_delay": {"servers": 2},
    "mmm_gradient": {"servers": 2},
    "mm1_moment": {"order": 2},
    "mm1_moment_gradient": {"order": 2},
    "two_server_gradients": {"ratio": 3},
    "two_server_bias": {"ratio": 3},
    "cramer_rao_bound": {"busy_periods": 1, "sees_idle_time": True},
    "mm1k_loss": {"places": 3},
}


@pytest.mark.parametrize(("name", "others"), OTHER_ARGUMENTS.items())
def test_no_load_gives_the_limit_of_a_light_one(name, others):
    formula = getattr(theory, name)
    assert formula(0, **others) == pytest.approx(formula(1e-9, **others), abs=1e-4)


@pytest.mark.parametrize(("name", "others"), OTHER_ARGUMENTS.items())
def test_an_argument_out_of_range_is_refused_by_name(name, others):
    formula, first = getattr(theory, name), next(iter(others))
    for load in [-0.1, np.nan, *([] if name == "mm1k_loss" else [1, 1.2])]:
        with pytest.raises(InputError, match="load must be"):
            formula(load, **others)
    with pytest.raises(InputError, match=first):
        formula(0.5, **others | {first: "poisson" if first == "arrivals" else -1})


def test_an_overloaded_buffer_loses_the_excess_however_long_it_is():
    assert theory.mm1k_loss(2.0, 2000) == pytest.approx(0.5)
    assert theory.mm1k_loss(1.5, 3) == pytest.approx(1.5**3 / sum(1.5**n for n in range(4)))


def test_a_rational_formula_takes_an_array_of_loads():
    loads = np.array([0, 0.5, 0.9])
    assert theory.mg1_gradient(loads, 1) == pytest.approx(1 / (1 - loads) ** 2)


def test_a_curve_may_be_drawn_up_to_full_load():
    with np.errstate(divide="ignore"):
        delays = theory.mg1_delay(np.array([0, 0.5, 1, np.nan]), 1)
    np.testing.assert_array_equal(delays, [1, 2, np.inf, np.nan])
    with pytest.raises(InputError, match="load"):
        theory.mg1_delay(np.array([0.5, 1.1]), 1)
