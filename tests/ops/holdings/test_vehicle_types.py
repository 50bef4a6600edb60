import itertools

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayeschoice.ops.holdings.vehicle_types import VehicleTypes
from bayeschoice.ops.maths.predictors import Predictors
from bayeschoice.ops.runtime.compilation import compile_graph
from tests.support.kernels import assert_matches_reference, finite_differences

RNG = np.random.default_rng(0)
CASES, KINDS = 7, 3
DESIGN = RNG.normal(size=(CASES, 2 * KINDS, 2))  # utilities for one vehicle, then for two
COUNT = np.array([0, 1, 2, 2, 1, 2, 0])
BUNDLES = [tuple(RNG.integers(KINDS, size=count)) for count in COUNT]
DATA = {
    **Predictors.pack([(0, DESIGN)])._asdict(),
    "loadings": np.diag([1.0, 2.0]),
    "held": np.array([[bundle.count(kind) for bundle in BUNDLES] for kind in range(KINDS)]),
    "count_of": COUNT - 1,
    "weights": RNG.random(CASES),
}
BAR = RNG.normal(size=(2, CASES))


def test_equals_a_logit_over_every_combination_of_kinds():
    coefficients = np.array([0.7, -1.1])
    found = VehicleTypes().evaluate(**DATA, coefficients=coefficients, strength=0.5, total_bar=0, offsets_bar=BAR[:0])
    utility = (DESIGN @ coefficients).reshape(CASES, 2, KINDS)
    for case, count in itertools.product(range(CASES), [1, 2]):
        bundles = {one: utility[case, count - 1, one].sum() for one in itertools.product(range(KINDS), repeat=count)}
        log_sum = special.logsumexp(list(bundles.values()))
        assert_allclose(found["offsets"][count - 1, case], 0.5 * log_sum)
        if count == COUNT[case]:
            assert_allclose(found["pointwise"][case], bundles[BUNDLES[case]] - log_sum)
    assert not found["pointwise"][COUNT == 0].any()


@pytest.mark.parametrize("size", [1, 500])
def test_twin_and_gradient(size):
    at = np.array([0.7 * size, -1.1 * size, 0.5])
    given = {**DATA, "coefficients": at[:2], "strength": at[2], "total_bar": 0.3, "offsets_bar": BAR}
    assert_matches_reference(VehicleTypes(), given)
    point = pt.dvector()
    outputs = VehicleTypes().forward(**DATA, coefficients=point[:2], strength=point[2])
    value = outputs["total"] + (outputs["offsets"] * BAR).sum()
    function = compile_graph([point], [value, pt.grad(value, point)])
    numeric = finite_differences(lambda x: float(function(x)[0]), at)
    assert_allclose(function(at)[1], numeric, rtol=1e-6)
