"""Checks that every kernel's tests share."""

import numpy as np


def assert_matches_reference(op, arrays, rtol=1e-10, atol=1e-12):
    """Try the vectors of processors without AVX-512 too."""
    plain, is_vectorised = op.evaluate_reference(**arrays), "SIMD_HPP" in op.step_code()
    for form in (op, type(op)(min(op.most_lanes, 4))) if is_vectorised else (op,):
        compiled = form.evaluate(**arrays)
        for name in op.outputs:
            np.testing.assert_allclose(compiled[name], plain[name], rtol=rtol, atol=atol, err_msg=name)


def finite_differences(function, at, step=1e-5):
    at = np.array(at, dtype=float)
    slopes = np.empty(at.shape)
    for index in np.ndindex(at.shape):
        move = np.zeros(at.shape)
        move[index] = step
        slopes[index] = (function(at + move) - function(at - move)) / (2 * step)
    return slopes


def assert_gradient(op, arrays, step=1e-5, rtol=1e-6, atol=1e-6):
    """Compare each derivative of a likelihood kernel with central differences of its total."""
    results = op.evaluate(**arrays)
    assert np.isfinite(results["total"])
    for name in (name for name, spec in op.inputs.items() if spec.wrt):
        numeric = finite_differences(lambda x, n=name: op.evaluate(**{**arrays, n: x})["total"], arrays[name], step)
        np.testing.assert_allclose(results[f"d_{name}"], numeric, rtol=rtol, atol=atol, err_msg=name)
