import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from bayeschoice.ops.normal.rectangle import NormalRectangle, ghk_draws
from tests.support.kernels import assert_gradient, assert_matches_reference

OP = NormalRectangle()
BOTH = pytest.mark.parametrize("run", [OP.evaluate, OP.evaluate_reference], ids=["compiled", "numpy"])


def arrays(upper, covariance, lower=None):
    upper = np.array(upper, dtype=float).reshape(len(covariance), -1)
    lower = np.full(upper.shape, -np.inf) if lower is None else np.reshape(lower, upper.shape)
    weights = np.linspace(0.5, 1.5, upper.shape[1])
    return {
        "lower": lower,
        "upper": upper,
        "covariance": covariance,
        "uniforms": ghk_draws(len(upper)),
        "weights": weights,
    }


def random_case(dims, spread, two_sided, units=5):
    rng = np.random.default_rng([dims, spread, two_sided])
    root = rng.normal(size=(dims, dims + 2))
    upper = rng.normal(size=(dims, units)) * spread
    if not two_sided:
        return arrays(upper, root @ root.T / dims)
    lower = np.where(rng.random(upper.shape) < 0.7, upper - 0.1 - rng.exponential(size=upper.shape), -np.inf)
    return arrays(np.where(rng.random(upper.shape) < 0.2, np.inf, upper), root @ root.T / dims, lower)


def precise_log_cdf(h, k, rho):
    """Integrate pdf(x) cdf((k - rho x) / s) in 25 digits, on panels that double in width away from the peak."""
    s = np.sqrt(1 - rho**2)
    grid = np.linspace(min(h, -60) - 10, h, 200_001)
    log_f = -(grid**2) / 2 + special.log_ndtr((k - rho * grid) / s)
    matters, peak = grid[log_f > log_f.max() - 50], grid[log_f.argmax()]
    start, steps = matters[0] - 1e-3, s * 4.0 ** np.arange(-2, 5)
    marks = np.concatenate([centre + sign * steps for centre in (peak, k / rho) for sign in (-1, 1)])
    end = min(h, matters[-1] + 1e-3)
    marks = np.unique([start, end, *marks[(marks > start) & (marks < end)]])
    with mpmath.workdps(25):
        scale, s = mpmath.exp(-log_f.max()), mpmath.sqrt(1 - mpmath.mpf(rho) ** 2)
        area = mpmath.quad(
            lambda x: scale * mpmath.npdf(x) * mpmath.ncdf((k - rho * x) / s), list(marks), method="gauss-legendre"
        )
        return float(mpmath.log(area / scale))


def worst_error(limits, rho):
    precise = np.array([precise_log_cdf(h, k, rho) for h, k in limits])
    given = arrays(np.transpose(limits), [[1, rho], [rho, 1]])
    found = np.array([run(**given)["pointwise"] for run in (OP.evaluate, OP.evaluate_reference)])
    return np.abs(found / precise - 1).max(axis=1), precise.min()


@pytest.mark.parametrize("rho", [-0.999, -0.6, 0.3, 0.999])
def test_bivariate_against_high_precision(rho):
    errors, least = worst_error([(0.3, -0.2), (-0.5, -0.45), (-3, 2.9), (-21.5, 21.4), (-9, -12), (3, 4)], rho)
    assert least < np.log(1e-100)
    assert errors.max() < 1e-8


@pytest.mark.slow
def test_bivariate_on_a_grid():
    values = [-21.5, -15, -9, -5, -2.5, -0.7, 0.2, 1.5, 4, 21]
    limits = [(h, k) for h in values for k in values if h <= k and h < 21]
    correlations = [-0.999, -0.99, -0.9, -0.5, -0.05, 0.05, 0.5, 0.9, 0.99, 0.999]
    worst = np.max([worst_error(limits, rho)[0] for rho in correlations], axis=0)
    print(f"worst relative error of the log cdf at {len(limits) * len(correlations)} points (C++, NumPy): {worst}")
    assert worst.max() < 1e-8


@BOTH
@pytest.mark.parametrize("rho", [-0.9, 0.5])
def test_a_probability_near_one_keeps_the_digits_of_its_log(run, rho):
    found = run(**arrays([[7, 9], [8, 30]], [[1, rho], [rho, 1]]))["pointwise"]
    both = np.exp(run(**arrays([[-7, -9], [-8, -30]], [[1, rho], [rho, 1]]))["pointwise"])
    assert_allclose(found, both - special.ndtr([-7, -9]) - special.ndtr([-8, -30]), rtol=1e-10)


def one_factor_log_p(lower, upper, loadings):
    """With one common factor, a rectangle in any dimension is a single integral."""
    factor, step = np.linspace(-45, 45, 18_001, retstep=True)
    rest = np.sqrt(1 - loadings**2)[:, None]
    low, high = ((limit[:, None] - np.outer(loadings, factor)) / rest for limit in (lower, upper))
    near, far = special.log_ndtr(np.minimum(high, -low)), special.log_ndtr(np.minimum(low, -high))
    return special.logsumexp(stats.norm.logpdf(factor) + (near + np.log1p(-np.exp(far - near))).sum(axis=0)) + np.log(
        step
    )


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


@BOTH
@pytest.mark.parametrize("loadings", [(0.7, 0.7, 0.7), (0.9, -0.8, 0.3), (0.9995, 0.999, -0.5), (0, 0.6, -0.6)])
def test_trivariate_against_a_single_integral(run, loadings):
    loadings = np.array(loadings)
    upper = np.array([[0.2, -0.4, 1], [-3, -2, 1], [-12, -15, -9], [-20, 5, 22], [7, 1, -4]])
    lower = np.full(upper.shape, -np.inf)
    lower[-2:] = [[-21, 4, -np.inf], [6, -1, -4.5]]
    expected = [one_factor_log_p(low, high, loadings) for low, high in zip(lower, upper, strict=True)]
    assert_allclose(run(**arrays(upper.T, one_factor(loadings), lower.T))["pointwise"], expected, rtol=1e-9)


def test_trivariate_keeps_its_digits_on_both_sides_of_the_switch_to_integration():
    rng = np.random.default_rng(0)
    for _ in range(12):
        loadings = rng.uniform(0.3, 0.97, 3) * rng.choice([1, 1, 1, -1], 3)
        upper = rng.uniform(-1, 0.3, (3, 16)) * rng.uniform(2, 14, 16)
        expected = [one_factor_log_p(np.full(3, -np.inf), high, loadings) for high in upper.T]
        assert_allclose(OP.evaluate(**arrays(upper, one_factor(loadings)))["pointwise"], expected, rtol=0, atol=1e-8)


def test_trivariate_at_the_origin_for_any_correlations():
    rng = np.random.default_rng(0)
    for _ in range(200):
        correlation = np.corrcoef(rng.normal(size=(3, 4)))
        exact = 1 / 8 + np.arcsin(correlation[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
        assert_allclose(np.exp(OP.evaluate(**arrays([0, 0, 0], correlation))["pointwise"]), exact, rtol=1e-8)


@pytest.mark.parametrize("dims", [4, 7])
@pytest.mark.parametrize("centre", [0.5, -8])
def test_ghk_against_a_single_integral(dims, centre):
    rng = np.random.default_rng(dims)
    loadings, upper = rng.uniform(-0.7, 0.7, dims), centre + 0.5 * rng.normal(size=(dims, 6))
    expected = [one_factor_log_p(np.full(dims, -np.inf), high, loadings) for high in upper.T]
    found = OP.evaluate(**arrays(upper, one_factor(loadings)))["pointwise"]
    assert_allclose(found, expected, atol=0.005, rtol=0.005)


@pytest.mark.parametrize("dims", [1, 2, 3, 5])
@pytest.mark.parametrize(("spread", "two_sided"), [(1, False), (2, True), (12, False), (12, True)])
def test_twin_and_gradient(dims, spread, two_sided):
    given = random_case(dims, spread, two_sided)
    assert_matches_reference(OP, given, rtol=1e-8, atol=1e-8)
    assert_gradient(OP, given, rtol=1e-5, atol=1e-5)


@BOTH
@pytest.mark.parametrize("dims", [1, 2, 3, 4])
def test_empty_whole_and_impossible(run, dims):
    covariance = 0.5 + 0.5 * np.eye(dims)
    found = run(
        **arrays(np.tile([np.inf, 1, -np.inf, 0], (dims, 1)), covariance, np.tile([-np.inf, 1, -np.inf, 2], (dims, 1)))
    )
    assert_allclose(found["pointwise"], [0, -np.inf, -np.inf, -np.inf], atol=1e-15)
    for name in ("d_lower", "d_upper", "d_covariance"):
        assert_array_equal(found[name], 0)
    for broken in (-covariance, covariance * np.nan):
        assert run(**arrays(np.zeros(dims), broken))["total"] == -np.inf


@pytest.mark.parametrize("dims", [2, 3, 4])
def test_wild_limits_end_with_an_answer(dims):
    found = OP.evaluate(**arrays(np.tile([np.nan, -1e200, -1e6, 1e200], (dims, 1)), 0.5 + 0.5 * np.eye(dims)))[
        "pointwise"
    ]
    assert np.isnan(found[0])
    assert found[1] == -np.inf
    assert_allclose(found[2:], [-1e12 * dims / (dims + 1), 0], rtol=0.5 if dims > 3 else 1e-9)


@BOTH
def test_ghk_needs_its_draws(run):
    with pytest.raises(ValueError, match="uniforms has the wrong shape"):
        run(**{**arrays(np.zeros(5), np.eye(5)), "uniforms": ghk_draws(4)})
