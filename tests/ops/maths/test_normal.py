import mpmath
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from bayeschoice.ops.runtime.kernel import Kernel
from bayeschoice.ops.runtime.signature import Real


class NormalProbe(Kernel):
    source = "normal_probe.cpp"
    inputs = {"x": Real("points")}
    outputs = {name: Real("points") for name in ["log_cdf", "slope", "cdf", "round_trip", "quantile", "log_interval"]}


def test_against_high_precision():
    x = np.concatenate([np.linspace(-37, 37, 297), -np.logspace(2, 6, 9)])
    found = NormalProbe().evaluate(x=x)
    with mpmath.workdps(40):
        points = [mpmath.mpf(value) for value in x]
        log_cdf = [mpmath.log1p(-mpmath.ncdf(-p)) if p > 0 else mpmath.log(mpmath.ncdf(p)) for p in points]
        slope = [mpmath.npdf(p) / mpmath.ncdf(p) for p in points]
        nearest = [-p if p > 0 else p + 0.5 for p in points]
        interval = [mpmath.log(mpmath.ncdf(p) - mpmath.ncdf(p - 0.5)) for p in nearest]
    assert_allclose(found["log_cdf"], np.array(log_cdf, dtype=float), rtol=3e-15)
    assert_allclose(found["slope"], np.array(slope, dtype=float), rtol=3e-15)
    assert_allclose(found["log_interval"], np.array(interval, dtype=float), rtol=3e-15)
    assert_allclose(found["cdf"], special.ndtr(x), rtol=1e-12)


def test_quantiles_invert_the_cdf():
    x = np.concatenate([np.linspace(-37, 37, 2001), np.logspace(-12, 150, 200), -np.logspace(-12, 150, 200)])
    found = NormalProbe().evaluate(x=x)
    assert_allclose(found["round_trip"], x, rtol=2e-15, atol=2e-15)
    representable = (x > -37) & (x < 2)
    assert_allclose(found["quantile"][representable], x[representable], rtol=1e-14, atol=2e-15)


def test_limits():
    found = NormalProbe().evaluate(x=[-np.inf, np.inf, np.nan])
    assert_array_equal(found["log_cdf"], [-np.inf, 0, np.nan])
    assert_array_equal(found["cdf"], [0, 1, np.nan])
    assert_array_equal(found["quantile"], [-np.inf, np.inf, np.nan])
