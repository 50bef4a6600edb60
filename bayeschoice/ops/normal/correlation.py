"""Correlation matrices and their Cholesky factors, from correlations or from partial correlations.

Entries run along the rows of the lower triangle: (1, 0), (2, 0), (2, 1), (3, 0) and so on. The partial correlation
at (i, j) holds the variables before j fixed; any values between -1 and 1 then give a valid matrix.
"""

from collections.abc import Mapping

import numpy as np

from bayeschoice.arrays import Array, Tensor
from bayeschoice.ops.runtime.kernel import Kernel, Results
from bayeschoice.ops.runtime.signature import Integer, Real


def factorise(entries: Array, direct: Array, size: int) -> tuple[Array, Array]:
    """Give the correlations and the factor. ``direct`` marks the entries that are correlations already."""
    factor = np.zeros((*entries.shape[:-1], size, size), dtype=entries.dtype)
    correlations = entries.copy()
    pair = 0
    for i in range(size):
        rest = np.ones(entries.shape[:-1], dtype=entries.dtype)
        for j in range(i):
            explained = (factor[..., i, :j] * factor[..., j, :j]).sum(axis=-1)
            if direct[pair]:
                factor[..., i, j] = (entries[..., pair] - explained) / factor[..., j, j]
                rest = rest - factor[..., i, j] ** 2
            else:
                factor[..., i, j] = entries[..., pair] * np.sqrt(rest)
                correlations[..., pair] = explained + factor[..., i, j] * factor[..., j, j]
                rest = rest * (1 - entries[..., pair] ** 2)
            pair += 1
        factor[..., i, i] = np.sqrt(rest)
    return correlations, factor


class CorrelationFactor(Kernel):
    """The correlations and the flattened Cholesky factor. Both hold NaN if direct entries leave no valid matrix."""

    source = "correlation_factor.cpp"
    releases_lock = False
    inputs = {"entries": Real("pairs", wrt=True), "direct": Integer("pairs"), "variables": Integer("size")}
    outputs = {"correlations": Real("pairs"), "factor": Real("size * size")}

    def reference(self, entries: Array, direct: Array, variables: Array) -> Results:
        """Factorise in NumPy."""
        correlations, factor = factorise(entries, direct, len(variables))
        return {"correlations": correlations, "factor": factor.ravel()}

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Run the recursion backwards."""
        bars = {f"{name}_bar": cotangents.get(name, 0 * node[name]) for name in self.outputs}
        shared = {name: node[name] for name in (*self.inputs, "factor")}
        return {"entries": CorrelationAdjoint().apply(**shared, **bars)["entries_bar"]}


class CorrelationAdjoint(Kernel):
    """The reverse-mode derivative of `CorrelationFactor`."""

    source = "correlation_adjoint.cpp"
    releases_lock = False
    inputs = {
        "entries": Real("pairs"),
        "direct": Integer("pairs"),
        "variables": Integer("size"),
        "factor": Real("size * size"),
        "correlations_bar": Real("pairs"),
        "factor_bar": Real("size * size"),
    }
    outputs = {"entries_bar": Real("pairs")}

    def reference(self, entries: Array, direct: Array, variables: Array, **rest: Array) -> Results:
        """Differentiate by complex steps, which lose no digits."""
        correlations, factor = factorise(entries + 1e-30j * np.eye(len(entries)), direct, len(variables))
        flat = factor.reshape(len(entries), len(variables) ** 2)
        return {"entries_bar": (correlations @ rest["correlations_bar"] + flat @ rest["factor_bar"]).imag * 1e30}
