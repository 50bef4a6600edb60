import numpy as np

from bayeschoice.ops.maths.predictors import Predictors


def test_packing_keeps_the_products_and_stores_each_column_once():
    rng = np.random.default_rng(0)
    household = rng.normal(size=(9, 2))
    by_good = np.einsum("nv,kj->nkvj", household, np.eye(3)).reshape(9, 3, 6)
    budget = household[:, None, :]
    packed = Predictors.pack([(0, by_good), (3, budget)])
    coefficients, slopes = rng.normal(size=8), rng.normal(size=(4, 9))

    assert packed.columns.shape == (2, 9)
    expected = np.vstack([(by_good @ coefficients[:6]).T, household @ coefficients[6:]])
    np.testing.assert_allclose(packed.values(coefficients, 4), expected)
    expected = np.r_[np.einsum("nkt,kn->t", by_good, slopes[:3]), slopes[3] @ household]
    np.testing.assert_allclose(packed.adjoint(slopes, 8), expected)


def test_a_design_with_no_terms_gives_zeros():
    packed = Predictors.pack([(0, np.zeros((5, 2, 0)))])
    np.testing.assert_array_equal(packed.values(np.zeros(0), 2), np.zeros((2, 5)))
