import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayeschoice.inference.sampling.mixing import mixing


@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 20), (2, 8)])
def test_the_figures_are_arvizs(shape):
    noise = np.random.default_rng(0).standard_t(3, size=shape)
    series = [lfilter([1], [1, -memory], noise) for memory in (-0.6, 0, 0.5, 0.97)]
    draws = np.stack([*series, noise.round(), noise + np.c_[: len(noise)], noise * (1 + np.c_[: len(noise)])], axis=-1)
    dataset = xr.Dataset({"theta": (("chain", "draw", "parameter"), draws)})
    ess, r_hat = mixing(draws)
    np.testing.assert_allclose(ess, az.ess(dataset)["theta"], rtol=1e-9)
    np.testing.assert_allclose(r_hat, az.rhat(dataset)["theta"], rtol=1e-9)
