import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad

from bayeschoice.ops.allocation.two_stage import TwoStageLikelihood, expected_total
from bayeschoice.ops.maths.shifts import shift_arrays
from tests.ops.allocation.allocation_inputs import constant_predictors, random_amounts, random_predictors
from tests.support.kernels import assert_gradient, assert_matches_reference

OP = TwoStageLikelihood()
V, G = np.array([0, -0.4, 0.3]), np.array([0.6, 1.5, 0.9])


def random_inputs(goods, size=1.0, cases=23, kappa=0.7, power=0.6):
    rng = np.random.default_rng(goods)
    amounts = random_amounts(rng, goods, cases)
    totals = amounts.sum(axis=0)
    return {
        "shares": amounts / np.where(totals > 0, totals, 1),
        "totals": totals,
        "weights": rng.random(cases) + 0.5,
        "kappa": kappa,
        "spread": 1.3,
        "power": power,
        **random_predictors(rng, 2 * goods + 1, cases, size),
    }


def pointwise(shares, totals, v, g, kappa, budget=0.5, spread=1.3, power=1.0, run=OP.evaluate):
    cases = len(totals)
    predictors = constant_predictors([*v, *np.log(g), budget], cases)
    scalars = {"kappa": kappa, "spread": spread, "power": power}
    return run(shares=shares, totals=totals, weights=np.ones(cases), **scalars, **predictors)["pointwise"]


def log_share_density(shares, v, g, kappa, run=OP.evaluate):
    """The second stage alone: shares of 0 with a positive total leave only the first."""
    shares = np.column_stack([shares, np.zeros(len(v))])
    both = pointwise(shares, np.ones(shares.shape[1]), v, g, kappa, run=run)
    return both[:-1] - both[-1]


def exact_log_share_density(shares, v, g, kappa):
    """The paper's equation 3 in 700 digits. Unused goods with the same v share their subsets' terms."""
    with mpmath.workdps(700):
        uses, kappa = shares > 0, mpmath.mpf(kappa)
        used = int(uses.sum())
        widths = [mpmath.mpf(f) + mpmath.mpf(gk) for f, gk in zip(shares[uses], g[uses], strict=True)]
        a = [mpmath.exp((mpmath.log(w / gk) - vk) / kappa) for w, gk, vk in zip(widths, g[uses], v[uses], strict=True)]
        terms = [(mpmath.fsum(a), 1)]
        for level, count in zip(*np.unique(v[~uses], return_counts=True), strict=True):
            rate = mpmath.exp(-mpmath.mpf(level) / kappa)
            terms = [
                (total + taken * rate, ways * (-1) ** taken * math.comb(count, taken))
                for (total, ways), taken in itertools.product(terms, range(count + 1))
            ]
        subsets = mpmath.fsum(ways / total**used for total, ways in terms)
        jacobian = mpmath.fsum(widths) / mpmath.fprod(widths)
        return float(mpmath.log(jacobian * math.factorial(used - 1) / kappa ** (used - 1) * mpmath.fprod(a) * subsets))


@pytest.mark.parametrize(("goods", "size"), [(1, 1), (2, 1), (3, 1), (7, 1), (7, 12), (10, 1), (20, 1), (20, 12)])
def test_twin_and_gradient(goods, size):
    arrays = random_inputs(goods, size)
    assert_matches_reference(OP, arrays, rtol=1e-9, atol=1e-9)
    assert_gradient(OP, arrays, atol=1e-4)


@pytest.mark.parametrize("power", [1.0, 0.3, 1.5])
def test_far_tails_keep_their_gradient(power):
    arrays = random_inputs(7, size=30, kappa=0.02, power=power)
    arrays["totals"] = arrays["totals"] * 3000
    assert OP.evaluate(**arrays)["pointwise"].min() < -5000
    assert_matches_reference(OP, arrays, rtol=1e-9, atol=1e-8)
    # Differences of so large a total would round away the slope in one case's offset.
    assert_gradient(OP, arrays | shift_arrays(23), step=1e-6, rtol=1e-5)


def test_chances_of_a_single_good():
    chances = np.exp(log_share_density(np.eye(3)[:, :2], V, G, 0.76))
    np.testing.assert_allclose(chances, [0.0797863, 0.0651657], atol=5e-8)


def test_rare_good_where_the_subset_sum_cancels():
    v = np.r_[0, np.full(6, -np.log(0.002))]  # with g = 1 the rate of each unused good is 0.001
    assert np.exp(log_share_density(np.eye(7)[:, :1], v, np.ones(7), 1.0)) == pytest.approx(7.0507e-16, rel=1e-5, abs=0)


@pytest.mark.parametrize("goods", [4, 7, 10, 20])
def test_exact_arithmetic(goods):
    rng = np.random.default_rng(goods)
    for used, centre, width in itertools.product([1, 2, goods - 1], [-12, -4, -2, 0, 3, 25], [0, 3]):
        shares = np.r_[rng.dirichlet(np.ones(used)), np.zeros(goods - used)]
        v = np.r_[rng.normal(size=used), rng.choice(centre + width * rng.normal(size=3), goods - used)]
        g = np.exp(rng.normal(size=goods))
        exact = exact_log_share_density(shares, v, g, 0.76)
        for run in (OP.evaluate, OP.evaluate_reference):
            assert log_share_density(shares, v, g, 0.76, run)[0] == pytest.approx(exact, abs=1e-9, rel=0)


def test_the_most_goods():
    shares, v, g = np.eye(500)[0], np.r_[0, np.full(499, -2.0)], np.ones(500)
    assert log_share_density(shares, v, g, 1.0)[0] == pytest.approx(exact_log_share_density(shares, v, g, 1), abs=1e-8)


def pattern_chances(kappa):
    """Integrate the density of three goods' shares over each face of the simplex."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    nodes, weights = (nodes + 1) / 2, weights / 2
    first, second = np.repeat(nodes, 40), np.tile(nodes, 40)
    faces = {
        1: (np.ones((1, 1)), np.ones(1)),
        2: (np.array([nodes, 1 - nodes]), weights),
        3: (
            np.array([first, (1 - first) * second, (1 - first) * (1 - second)]),
            np.outer(weights * (1 - nodes), weights).ravel(),
        ),
    }
    chances = {}
    for pattern in itertools.product([False, True], repeat=3):
        if any(pattern):
            points, masses = faces[sum(pattern)]
            shares = np.zeros((3, len(masses)))
            shares[list(pattern)] = points
            chances[pattern] = masses @ np.exp(log_share_density(shares, V, G, kappa))
    return chances


@pytest.mark.parametrize(("kappa", "power"), [(0.5, 1.0), (0.76, 1.0), (2, 1.0), (0.76, 0.6), (0.76, 1.5)])
def test_likelihood_integrates_to_one(kappa, power):
    def first_stage(total):
        return np.exp(pointwise(np.zeros((3, 1)), [total], V, G, kappa, power=power)[0])

    positive = quad(first_stage, 0, np.inf, epsabs=1e-12)[0]
    assert first_stage(0) + positive * sum(pattern_chances(kappa).values()) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("power", [0.3, 0.6, 1.0, 1.5])
def test_first_stage_is_the_slope_of_its_distribution_function(power):
    def below(total):
        odds = [g * mpmath.exp(v / 0.76 + (0.5 - total**power) / 1.3) for v, g in zip(V, G, strict=True)]
        return 1 / mpmath.fprod(1 + one for one in odds)

    totals = np.array([1e-9, 0.05, 1, 30, 900])
    with mpmath.workdps(40):  # the slope of log F, as F itself is 1 to thousands of digits at the last total
        slopes = [
            mpmath.fsum(
                -mpmath.diff(lambda t, v=v, g=g: mpmath.log1p(g * mpmath.exp(v / 0.76 + (0.5 - t**power) / 1.3)), total)
                for v, g in zip(V, G, strict=True)
            )
            for total in map(mpmath.mpf, totals)
        ]
        exact = [float(mpmath.log(below(mpmath.mpf(t)) * slope)) for t, slope in zip(totals, slopes, strict=True)]
    np.testing.assert_allclose(pointwise(np.zeros((3, 5)), totals, V, G, 0.76, power=power), exact, rtol=1e-9)


@pytest.mark.parametrize("power", [0.2, 0.65, 2])
@pytest.mark.parametrize("goods", [1, 7, 60])
def test_expected_total_under_a_power(power, goods):
    def upper_tail(total, log_odds):
        return -np.expm1(-np.logaddexp(0, log_odds - total**power).sum())

    for level in [-800, -20, -2, 0, 3, 10, 40, 900]:
        log_odds = level + np.random.default_rng(0).normal(size=goods) * 2
        edges = np.unique(np.maximum(max(level, 0) + np.array([-np.inf, -20, 0, 2, 8, 20, 80]), 0)) ** (1 / power)
        pieces = [quad(upper_tail, *ends, (log_odds,), epsabs=0, epsrel=1e-9)[0] for ends in itertools.pairwise(edges)]
        assert expected_total(log_odds[:, None], power)[0] == pytest.approx(sum(pieces), rel=1e-6, abs=1e-300)


@pytest.mark.parametrize("level", [-800, -20, -2, 0, 3, 10, 40, 900])
@pytest.mark.parametrize("goods", [1, 7, 60])
def test_expected_total_is_the_integral_of_the_upper_tail(level, goods):
    log_odds = level + np.random.default_rng(0).normal(size=goods) * 2

    def upper_tail(t):
        return -np.expm1(-np.logaddexp(0, log_odds - t).sum())

    end = max(level, 0)
    expected = quad(upper_tail, 0, end + 60, points=[max(end - 20, 1), end + 2], epsabs=0, epsrel=1e-11)[0]
    assert expected_total(log_odds[:, None])[0] == pytest.approx(expected, rel=1e-7, abs=1e-300)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 0.0])
@pytest.mark.parametrize("goods", [7, 20])
def test_impossible_parameters_give_no_finite_answer(bad, goods):
    assert not np.isfinite(OP.evaluate(**{**random_inputs(goods), "kappa": bad})["total"])


@pytest.mark.parametrize("run", [OP.evaluate, OP.evaluate_reference])
def test_bad_arrays_are_refused(run):
    arrays = random_inputs(3)
    with pytest.raises(ValueError, match="slot_predictor is out of range"):
        run(**{**arrays, "slot_predictor": arrays["slot_predictor"] + 1})
    with pytest.raises(ValueError, match="shares has the wrong shape"):
        run(**random_inputs(501, cases=2))
