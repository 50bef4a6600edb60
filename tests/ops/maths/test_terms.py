import numpy as np
import pytensor.tensor as pt
import pytest

from bayeschoice.ops.maths.terms import CommonValue, Terms
from bayeschoice.ops.runtime.compilation import compile_graph
from tests.support.kernels import assert_matches_reference


def test_the_terms_gradient_goes_through_their_total():
    x = pt.dscalar()
    terms = Terms().apply(terms=[1.0, 2.0, 4.0], total=x * x)["result"]
    values, slope = compile_graph([x], [terms, pt.grad(2.5 * terms.sum(), x)])(np.array(3.0))
    assert (values.tolist(), slope) == ([1, 2, 4], 15)


@pytest.mark.parametrize("values", [[], [2.5], [-1.5] * 9])
def test_a_common_value(values):
    assert_matches_reference(CommonValue(), {"values": values})


def test_values_that_differ_are_refused():
    with pytest.raises(ValueError, match="only as a sum"):
        CommonValue().evaluate(values=[1, 1, 2])
