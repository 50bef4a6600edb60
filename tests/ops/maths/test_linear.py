import numpy as np
import pytensor.tensor as pt
import pytest

from bayeschoice.ops.maths.linear import Linear, linear
from bayeschoice.ops.runtime.compilation import compile_graph


@pytest.mark.parametrize(("rows", "terms"), [(0, 2), (5, 0), (1, 1), (2051, 7)])
def test_value_and_gradient(rows, terms):
    rng = np.random.default_rng(0)
    design, at = rng.normal(size=(rows, terms)), rng.normal(size=terms)
    coefficients = pt.dvector()
    product = linear(design, coefficients)
    value, slope = compile_graph([coefficients], [product, pt.grad((product**2).sum(), coefficients)])(at)
    np.testing.assert_allclose(value, design @ at, atol=1e-12)
    np.testing.assert_allclose(slope, 2 * design.T @ design @ at, atol=1e-9)


@pytest.mark.parametrize("run", [Linear().evaluate, Linear().evaluate_reference])
def test_wrong_shape_is_refused(run):
    with pytest.raises(ValueError, match="coefficients has the wrong shape"):
        run(columns=np.ones((3, 4)), coefficients=np.ones(2))
