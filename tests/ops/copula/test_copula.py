import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from bayeschoice.ops.copula.families import Family
from bayeschoice.ops.copula.likelihood import CopulaConditional, CopulaLikelihood, pack
from bayeschoice.ops.copula.tau import tau_of, theta_of
from bayeschoice.ops.maths.predictors import Predictors
from bayeschoice.ops.maths.shifts import shift_arrays
from tests.support.kernels import assert_gradient, assert_matches_reference

ONE_SIDED = [(family, turns) for family in (Family.CLAYTON, Family.GUMBEL, Family.JOE) for turns in range(4)]
DEPENDENT = [(Family.GAUSSIAN, 0), (Family.FGM, 0), (Family.FRANK, 0), *ONE_SIDED]
every_copula = pytest.mark.parametrize(("family", "turns"), DEPENDENT, ids=[f"{f.name}{90 * t}" for f, t in DEPENDENT])
LIKELIHOOD = CopulaLikelihood()


def taus(family, turns):
    if family >= Family.CLAYTON:
        return (-1) ** turns * np.array([1e-4, 0.35, 0.9])
    return [-0.22, 0.0, 0.1] if family == Family.FGM else [-0.9, 1e-4, 0.35]


def log_h(family, turns, theta, index, residual, probit=False):
    grid = {"index": index, "residual": residual}
    return CopulaConditional().evaluate(family=family, turns=turns, probit=probit, tau=tau_of(family, theta), **grid)[
        "log_h"
    ]


def packed(utility, usage, **cases):
    blocks = [(0, np.swapaxes(utility, 0, 1)), (len(utility), np.swapaxes(usage, 0, 1))]
    return pack(Predictors.pack(blocks), len(utility) + len(usage), **cases)


def one_case(family, turns, tau, index, z, probit=False):
    """A binary choice whose one taste is the index and whose one slope is minus the residual."""
    ones, first = np.ones((1, 1)), np.zeros(1, dtype=int)
    data = packed([ones, 0 * ones], [ones], available=np.ones((1, 2)), chosen=first, equation=first, outcome=first)
    copula = {"family": [family], "turns": [turns], "tau": [tau], "probit": probit}
    return data | copula | {"coefficients": [index, -z], "sd": [1.0], "weights": [1.0]}


def survey(family, turns, tau, alts=4, probit=False):
    """Cases with closed alternatives, lone alternatives, absent outcomes, weights, and shared and sparse terms."""
    rng, cases = np.random.default_rng(0), 150
    utility = rng.normal(size=(alts, cases, 4)) * (rng.random((alts, 1, 4)) < 0.7)
    usage = rng.normal(size=(2, cases, 3)) * [[[1, 1, 0]], [[0, 1, 1]]]
    usage[1, :, 1] = usage[0, :, 1]
    chosen, available = rng.integers(alts, size=cases), rng.random((cases, alts)) < 0.6
    available[np.arange(cases), chosen] = True
    equation = np.where((chosen < 2) & (rng.random(cases) < 0.9), chosen, -1)
    outcome = np.where(equation < 0, np.nan, rng.normal(size=cases))
    raw = {"utility": utility, "usage": usage, "available": available, "chosen": chosen, "equation": equation}
    values = {"coefficients": rng.normal(size=7), "sd": [0.8, 1.7], "tau": [tau, -0.3]}
    copulas = {"family": [family, Family.FRANK], "turns": [turns, 0], "probit": probit}
    return raw | {"outcome": outcome}, packed(**raw, outcome=outcome) | values | copulas | {
        "weights": rng.random(cases)
    }


def textbook_copula(family, turns, theta, u, v):
    if turns:
        base = textbook_copula(family, 0, abs(theta), 1 - u if turns < 3 else u, 1 - v if turns > 1 else v)
        return {1: v - base, 2: u + v - 1 + base, 3: u - base}[turns]
    if family == Family.FGM:
        return u * v * (1 + theta * (1 - u) * (1 - v))
    if family == Family.FRANK:
        return -mp.log(1 + mp.expm1(-theta * u) * mp.expm1(-theta * v) / mp.expm1(-theta)) / theta
    if family == Family.CLAYTON:
        return (u**-theta + v**-theta - 1) ** (-1 / theta)
    if family == Family.GUMBEL:
        return mp.exp(-(((-mp.log(u)) ** theta + (-mp.log(v)) ** theta) ** (1 / theta)))
    a, b = (1 - u) ** theta, (1 - v) ** theta
    return 1 - (a + b - a * b) ** (1 / theta)


def differentiated_log_h(family, turns, theta, index, z):
    with mp.workdps(260):
        u, v, step = 1 / (1 + mp.exp(-index)), mp.ncdf(z), mp.mpf(10) ** -45
        above, below = (textbook_copula(family, turns, mp.mpf(theta), u, v + move) for move in (step, -step))
        return float(mp.log((above - below) / (2 * step)))


@pytest.mark.parametrize(("family", "turns"), [pair for pair in DEPENDENT if pair[0] != Family.FGM])
def test_conditional_and_tau_agree_with_pyvinecopulib(family, turns):
    vines = pytest.importorskip("pyvinecopulib")
    u, v = np.linspace(0.02, 0.98, 9), np.linspace(0.03, 0.97, 7)
    for tau in [0.2, 0.355, 0.6] if family >= Family.CLAYTON else [-0.6, 0.03, 0.4]:
        theta = float(theta_of(family, turns, tau * (-1) ** turns)[0])
        parameters = np.array([[theta * (-1) ** turns]])
        theirs = vines.Bicop(
            family=getattr(vines.BicopFamily, family.name.lower()), rotation=90 * turns, parameters=parameters
        )
        expected = theirs.hfunc2(np.array(list(itertools.product(u, v)))).reshape(9, 7)
        for probit, index in ((False, special.logit(u)), (True, special.ndtri(u))):
            found = np.exp(log_h(family, turns, theta, index, special.ndtri(v), probit))
            np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)
        assert theirs.tau == pytest.approx(tau * (-1) ** turns, abs=1e-9)


@pytest.mark.parametrize(("family", "turns"), DEPENDENT[1:])
def test_conditional_is_the_derivative_of_the_copula_far_into_the_tails(family, turns):
    indices, residuals = [special.logit(1e-12), -0.4, -special.logit(1e-12)], [-10.0, 0.7, 10.0]
    thetas = {Family.FGM: [-1.0, 0.3, 1.0], Family.FRANK: [-40.0, -1e-9, 0.15, 40.0]}
    for theta in thetas.get(family, [(-1) ** turns * 1.001, (-1) ** turns * 3.0]):
        expected = [[differentiated_log_h(family, turns, theta, index, z) for z in residuals] for index in indices]
        np.testing.assert_allclose(log_h(family, turns, theta, indices, residuals), expected, rtol=1e-11, atol=1e-14)


@every_copula
@pytest.mark.parametrize("probit", [False, True])
def test_value_and_gradient_hold_in_the_tails(family, turns, probit):
    edge = special.ndtri(1e-12) if probit else special.logit(1e-12)
    strengths = tau_of(family, [-40, -1e-9, 0, 40]) if family == Family.FRANK else taus(family, turns)
    for tau, index, z in itertools.product(strengths, [edge, -edge], [-10.0, 10.0]):
        arrays = one_case(family, turns, tau, index, z, probit)
        assert_matches_reference(LIKELIHOOD, arrays, rtol=1e-8, atol=1e-9)
        assert_gradient(LIKELIHOOD, arrays, step=1e-7, rtol=1e-4, atol=1e-5)


@every_copula
def test_probabilities_that_underflow_keep_their_logs(family, turns):
    for index, z in itertools.product([-2000.0, 2000.0], [-60.0, 0.0, 60.0]):
        arrays = one_case(family, turns, taus(family, turns)[1], index, z)
        assert all(np.isfinite(result).all() for result in LIKELIHOOD.evaluate(**arrays).values())
        assert_matches_reference(LIKELIHOOD, arrays, rtol=1e-7, atol=1e-8)


@every_copula
def test_kernel_matches_its_twin_and_finite_differences(family, turns):
    for tau, alts, probit in zip(taus(family, turns), [4, 2, 3], [False, True, False], strict=True):
        arrays = survey(family, turns, tau, alts, probit)[1]
        assert_matches_reference(LIKELIHOOD, arrays, rtol=1e-9, atol=1e-9)
        assert_gradient(LIKELIHOOD, arrays, step=1e-6, rtol=1e-5, atol=1e-5)


def test_offsets_match_the_twin_and_finite_differences():
    arrays = survey(Family.GUMBEL, 0, 0.35)[1]
    arrays |= shift_arrays(150, np.random.default_rng(1).normal(size=(2, 150)), [3, 0])
    assert_matches_reference(LIKELIHOOD, arrays, rtol=1e-9, atol=1e-9)
    assert_gradient(LIKELIHOOD, arrays, step=1e-6, rtol=1e-5, atol=1e-5)


def test_packing_keeps_each_case_with_its_own_data():
    raw, arrays = survey(Family.FGM, 0, 0.2)
    arrays |= {"family": [Family.FGM, Family.INDEPENDENT]}
    utilities = np.where(raw["available"], (raw["utility"] @ arrays["coefficients"][:4]).T, -np.inf)
    cases, k = np.arange(len(utilities)), raw["equation"]
    u, sd = special.softmax(utilities, axis=1)[cases, raw["chosen"]], np.take(arrays["sd"], k)
    z = (raw["outcome"] - (raw["usage"] @ arrays["coefficients"][4:])[k, cases]) / sd
    h = u * (1 + 0.9 * (k == 0) * (1 - u) * (1 - 2 * special.ndtr(z)))
    expected = np.log(np.where(k < 0, u, h * np.exp(-(z**2) / 2) / (sd * np.sqrt(2 * np.pi))))
    np.testing.assert_allclose(LIKELIHOOD.evaluate(**arrays)["pointwise"], expected, rtol=1e-11, atol=1e-13)


def test_frank_gives_the_six_values_of_tau_in_spissu_et_al():
    found = tau_of(Family.FRANK, [-6.730, -6.405, -6.967, -6.209, -7.352, -6.605])
    np.testing.assert_array_equal(found.round(2), [-0.55, -0.53, -0.56, -0.52, -0.58, -0.54])


@every_copula
def test_tau_and_theta_invert_each_other(family, turns):
    tau = (-1) ** turns * np.geomspace(1e-8, 0.2222 if family == Family.FGM else 0.9999, 300)
    np.testing.assert_allclose(tau_of(family, theta_of(family, turns, tau)[0]), tau, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize(
    ("family", "turns", "tau"),
    [(Family.FGM, 0, 0.3), (Family.FRANK, 0, 1.0), (Family.JOE, 1, 0.2), (Family.FRANK, 0, np.nan)],
)
def test_a_tau_out_of_reach_has_no_likelihood(family, turns, tau):
    arrays = one_case(family, turns, tau, 0.3, 0.2)
    assert np.isnan(LIKELIHOOD.evaluate(**arrays)["total"])
    assert np.isnan(LIKELIHOOD.evaluate_reference(**arrays)["total"])


@pytest.mark.parametrize("name", ["members", "chosen", "equation", "family", "slot_term", "slot_column"])
def test_an_index_out_of_range_is_refused(name):
    arrays = one_case(Family.FRANK, 0, 0.2, 0.3, 0.2)
    with pytest.raises(ValueError, match=f"{name} is out of range"):
        LIKELIHOOD.evaluate(**arrays | {name: np.add(arrays[name], 9)})
