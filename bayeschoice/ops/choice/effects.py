"""A change of variables for each person's effects, which follows the population's parameters.

A person's likelihood is taken to be about ``exp(pull @ u - u @ precision @ u / 2)`` in ``u = L @ z``, where ``z`` are
their standard normal effects and the sparse ``L`` holds the loadings. Then ``z`` has the precision
``I + L.T @ precision @ L = R @ R.T``, and the sampler's ``x`` is ``z`` standardised by it. This is the non-centred form
for a person whose choices say little, the centred one for a person whose choices say much, and whatever lies between.
"""

from collections.abc import Mapping

import numpy as np

from bayeschoice.arrays import Array, Tensor
from bayeschoice.ops.runtime.kernel import Kernel, Results
from bayeschoice.ops.runtime.signature import Index, Real

_INPUTS = {
    "precisions": Real("size", "size", "people"),
    "pulls": Real("size * people", wrt=True),
    "x": Real("size * people", wrt=True),
    "loadings": Real("entries", wrt=True),
    "rows": Index("entries", below="size"),
    "columns": Index("entries", below="size"),
}


class _Standardised:
    """The forward pass in NumPy, with people along the first axis."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        size = len(arrays["precisions"])
        self.loadings = np.zeros((size, size))
        np.add.at(self.loadings, (arrays["rows"], arrays["columns"]), arrays["loadings"])
        self.pulls = arrays["pulls"].reshape(size, -1).T
        self.loaded = arrays["precisions"].transpose(2, 0, 1) @ self.loadings
        try:
            self.factors = np.linalg.cholesky(np.eye(size) + self.loadings.T @ self.loaded)
        except np.linalg.LinAlgError:
            self.factors = np.full(self.loaded.shape, np.nan)
        self.inverses = np.linalg.inv(self.factors)
        self.centres = np.einsum("nij,nj->ni", self.inverses, self.pulls @ self.loadings)
        self.shifted = self.centres + arrays["x"].reshape(size, -1).T
        self.effects = np.einsum("nji,nj->ni", self.inverses, self.shifted)


class Effects(Kernel):
    """The effects, and the log of their prior density times the Jacobian. ``factors`` serves the gradient."""

    source = "effects.cpp"
    inputs = _INPUTS
    outputs = {"effects": Real("size * people"), "log_density": Real(), "factors": Real("size", "size", "people")}

    def reference(self, **arrays: Array) -> Results:
        """Standardise in NumPy."""
        own = _Standardised(arrays)
        log_density = -0.5 * np.sum(own.effects**2) - np.log(np.diagonal(own.factors, 0, 1, 2)).sum()
        return {"effects": own.effects.T.ravel(), "log_density": log_density, "factors": own.factors.transpose(1, 2, 0)}

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Carry the cotangents back through the Cholesky factors."""
        if set(cotangents) != {"effects", "log_density"}:
            return {}
        given = {name: node[name] for name in (*self.inputs, "effects", "factors")}
        bars = EffectsAdjoint().apply(**given, **{f"{name}_bar": bar for name, bar in cotangents.items()})
        return {name: bars[f"{name}_bar"] for name in ("pulls", "x", "loadings")}


class EffectsAdjoint(Kernel):
    """The reverse-mode derivative of `Effects`."""

    source = "effects_adjoint.cpp"
    inputs = {
        **_INPUTS,
        "effects": Real("size * people"),
        "factors": Real("size", "size", "people"),
        "effects_bar": Real("size * people"),
        "log_density_bar": Real(),
    }
    outputs = {"pulls_bar": Real("size * people"), "x_bar": Real("size * people"), "loadings_bar": Real("entries")}

    def reference(self, **arrays: Array) -> Results:
        """Differentiate in NumPy."""
        own, size, bar = _Standardised(arrays), len(arrays["precisions"]), arrays["log_density_bar"]
        x_bar = np.einsum("nij,nj->ni", own.inverses, arrays["effects_bar"].reshape(size, -1).T - bar * own.effects)
        loaded_pulls_bar = np.einsum("nji,nj->ni", own.inverses, x_bar)
        inner = own.shifted[:, :, None] * x_bar[:, None] + x_bar[:, :, None] * own.centres[:, None] + bar * np.eye(size)
        symmetric = np.tril(inner) + np.tril(inner, -1).transpose(0, 2, 1)
        precision_bar = -own.inverses.transpose(0, 2, 1) @ symmetric @ own.inverses
        loadings_bar = own.pulls.T @ loaded_pulls_bar + (own.loaded @ precision_bar).sum(axis=0)
        return {
            "pulls_bar": (own.loadings @ loaded_pulls_bar.T).ravel(),
            "x_bar": x_bar.T.ravel(),
            "loadings_bar": loadings_bar[arrays["rows"], arrays["columns"]],
        }
