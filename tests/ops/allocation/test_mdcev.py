import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, softmax

from bayeschoice.ops.allocation.mdcev import ALPHA, GAMMA, POWER, MDCEVLikelihood
from tests.ops.allocation.allocation_inputs import constant_predictors, random_amounts, random_predictors
from tests.support.kernels import assert_gradient, assert_matches_reference

OP = MDCEVLikelihood()


def density(quantities, baseline, satiation, prices, profile, outside=0, scale=1.0):
    results = OP.evaluate(
        quantities=np.c_[quantities],
        log_prices=np.log(np.c_[prices]),
        weights=[1],
        profile=profile,
        outside=outside,
        scale=scale,
        outside_alpha=0.3,
        inside_alpha=0.1,
        **constant_predictors([*baseline, *satiation], 1),
    )
    return np.exp(results["total"])


@pytest.mark.parametrize("size", [1, 40])
@pytest.mark.parametrize("outside", [0, 1])
@pytest.mark.parametrize("profile", [GAMMA, ALPHA, POWER])
def test_twin_and_gradient(profile, outside, size):
    rng = np.random.default_rng(0)
    quantities = random_amounts(rng, 5, 23)
    quantities[0] += outside
    arrays = {
        "quantities": quantities,
        "log_prices": rng.normal(size=(5, 23)),
        "weights": rng.random(23) + 0.5,
        "profile": profile,
        "outside": outside,
        "scale": 0.7,
        "outside_alpha": 0.4,
        "inside_alpha": 0.2,
        **random_predictors(rng, 10, 23, size),
    }
    assert_matches_reference(OP, arrays, atol=1e-10)
    assert_gradient(OP, arrays, atol=1e-5)


def test_power_profile_is_equation_2_5_of_liu():
    miles, baseline, satiation = np.array([3.0, 0, 8, 1.5]), np.array([0, 0.3, -0.2, 1]), np.array([0.2, -1, 1, 0.5])
    alpha, uses = expit(satiation), miles > 0
    c = ((1 - alpha) / (miles + 1))[uses]
    odds = softmax(baseline + np.log(alpha) + (alpha - 1) * np.log(miles + 1))
    expected = c.prod() * (1 / c).sum() * odds[uses].prod() * math.factorial(2)
    assert density(miles, baseline, satiation, np.ones(4), POWER) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("outside", [0, 1])
@pytest.mark.parametrize("profile", [GAMMA, ALPHA, POWER])
def test_density_of_quantities_integrates_to_one_with_prices(profile, outside):
    prices, budget = np.array([1.7, 2.5]), 6.0

    def at(second):
        first = 0 if second == budget / prices[1] else (budget - prices[1] * second) / prices[0]
        return density([first, second], [0, 0.4], [0.3, -0.5], prices, profile, outside, scale=0.6)

    corners = at(0) + (0 if outside else at(budget / prices[1]))
    assert corners + quad(at, 0, budget / prices[1])[0] == pytest.approx(1, abs=1e-8)
