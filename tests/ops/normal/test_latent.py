import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayeschoice.ops.maths.predictors import Predictors
from bayeschoice.ops.normal.latent import NO_CUT, Bounds, Latent, LatentNormal
from tests.support.kernels import assert_gradient, assert_matches_reference

OP = LatentNormal()


def example(bounded, ordered=False, spread=1.0, cases=11):
    """Some bounded equations, then two regressions that are each observed now and then."""
    rng = np.random.default_rng([bounded, ordered])
    equations = bounded + 2
    design, coefficients = rng.normal(size=(cases, equations, 2)), np.array([0.6, -0.4]) * spread
    values = np.where(rng.random((equations, cases)) < 0.6, rng.normal(size=(equations, cases)), np.nan)
    values[:bounded] = np.nan
    if ordered:
        level, cuts = rng.integers(3, size=(4, bounded)), np.array([-0.3, 0.9])
        contrasts = np.tile(np.eye(equations)[:bounded], (4, 1, 1))
        bounds = Bounds(contrasts, level - 1, np.where(level == 2, NO_CUT, level))
    else:
        utilities, cuts = np.eye(bounded + 1, equations, k=-1), np.zeros(1)
        available = np.ones((4, bounded + 1), bool)
        available[0, -1] = False
        bounds = Bounds.of_probit(utilities, np.arange(4) % (bounded + 1), available)
    roots = rng.normal(size=(2, equations, 2 * equations))
    covariances = roots @ roots.transpose(0, 2, 1) / (2 * equations)
    outcome, version, offsets = rng.integers(4, size=cases), rng.integers(2, size=cases), rng.normal(size=(1, cases))
    latent = Latent(Predictors.pack([(0, design)]), values, bounds, outcome, rng.random(cases), covariance_of=version)
    means = design @ coefficients
    means[:, 0] += offsets[0]
    plain = means, covariances[version], values.T, bounds.contrasts[outcome]
    limits = np.append(cuts, -np.inf)[bounds.lower[outcome]], np.append(cuts, np.inf)[bounds.upper[outcome]]
    return latent.inputs(coefficients, covariances, cuts=cuts, offsets=offsets, shifted=1), (*plain, *limits)


def textbook(mean, covariance, value, contrasts, lower, upper):
    seen, log_density = ~np.isnan(value), 0.0
    if seen.any():
        log_density = stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(value[seen])
        gain = covariance[:, seen] @ np.linalg.inv(covariance[seen][:, seen])
        mean, covariance = mean + gain @ (value - mean)[seen], covariance - gain @ covariance[seen]
    normal = stats.multivariate_normal(contrasts @ mean, contrasts @ covariance @ contrasts.T, seed=0, abseps=1e-6)
    return log_density + np.log(normal.cdf(upper, lower_limit=lower))


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("bounded", [1, 2, 3])
def test_against_scipy(bounded, ordered):
    given, plain = example(bounded, ordered, spread=0.3)
    expected = [textbook(*case) for case in zip(*plain, strict=True)]
    assert_allclose(OP.evaluate(**given)["pointwise"], expected, atol=1e-9 if bounded < 3 else 5e-3)


@pytest.mark.parametrize("spread", [1, 15])
@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("bounded", [1, 2, 3, 4])
def test_twin_and_gradient(bounded, ordered, spread):
    given = example(bounded, ordered, spread, cases=7)[0]
    assert_matches_reference(OP, given, rtol=1e-8, atol=1e-8)
    assert_gradient(OP, given, rtol=1e-5, atol=1e-5)


def test_groups_of_more_than_one_block():
    assert_matches_reference(OP, example(2, cases=300)[0], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("run", [OP.evaluate, OP.evaluate_reference])
def test_an_impossible_covariance_has_no_likelihood(run):
    given = example(2)[0]
    found = run(**{**given, "covariances": -given["covariances"]})
    assert found["total"] == -np.inf
    assert not found["d_coefficients"].any()
