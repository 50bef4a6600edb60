import itertools

import numpy as np
import pytest

import bayeschoice as bc
from bayeschoice.ops.maths.priors import Priors
from tests.support.densities import assert_same_density
from tests.support.kernels import assert_matches_reference, finite_differences
from tests.support.surveys import as_choices, offers


@pytest.mark.parametrize("at", [-30.0, -2.0, 0.3, 30.0])
def test_every_link_and_law(at):
    for link, law in itertools.product(range(4), repeat=2):
        arrays = {"link": [link], "law": [law], "origin": [0.5], "width": [-2.0], "shapes": [[1.5, 3.0]]}
        assert_matches_reference(Priors(), arrays | {"unbounded": [at]})
        found = Priors().evaluate(unbounded=[at], **arrays)
        for name, slope in (("values", "slopes"), ("log_density", "d_log_density")):
            numeric = finite_differences(lambda u, n=name, a=arrays: Priors().evaluate(unbounded=u, **a)[n].sum(), [at])
            np.testing.assert_allclose(found[slope], numeric, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "priors",
    [
        {"range": {"dist": "Normal", "mu": 0.01, "sigma": 0.02}, "lambda[green]": {"dist": "Normal", "sigma": 0.3}},
        {"range": {"dist": "HalfNormal", "sigma": 0.01}, "lambda[green]": {"dist": "LogNormal", "mu": -1, "sigma": 2}},
        {"range": {"dist": "StudentT", "nu": 3, "sigma": 0.01}, "lambda[green]": {"dist": "Uniform", "upper": 2}},
        {"range": {"dist": "TruncatedNormal", "upper": 0.1}, "lambda[green]": {"dist": "Beta", "alpha": 2, "beta": 5}},
    ],
)
def test_a_users_priors_have_pymcs_density(priors):
    model, truth = (
        bc.Logit("range", nests={"green": ["bev", "hev"]}, priors=priors),
        {"range": 0.004, "lambda[green]": 0.5},
    )
    assert_same_density(model, model.simulate(as_choices(offers(20)), truth, seed=0), truth)
