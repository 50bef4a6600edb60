"""A logit for the kind of each vehicle that a household holds, and the logsums that it passes to the number held."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayeschoice.arrays import Array, Operand, Tensor
from bayeschoice.ops.maths.predictors import Predictors, predictor_inputs
from bayeschoice.ops.runtime.kernel import Kernel, Results
from bayeschoice.ops.runtime.signature import Real


class VehicleTypes(Kernel):
    """The logit's log-likelihood, and ``offsets = strength * loadings @ logsums``.

    There is a utility for each number of vehicles and each kind. The op is its own adjoint, so that it compiles once:
    given the cotangents of ``total`` and ``offsets`` it also fills in the derivatives.
    """

    source = "vehicle_types.cpp"
    inputs = {
        "loadings": Real("equations", "counts"),
        "held": Real("kinds", "cases"),
        "count_of": Real("cases"),  # which of the counts is the case's own; any other number for none
        **predictor_inputs("counts * kinds"),
        "strength": Real(wrt=True),
        "weights": Real("cases"),
        "total_bar": Real(),
        "offsets_bar": Real("bars", "cases"),  # no rows on the way forward
    }
    outputs = {
        "total": Real(),
        "pointwise": Real("cases"),
        "offsets": Real("equations", "cases"),
        "d_coefficients": Real("terms"),
        "d_strength": Real(),
    }

    def forward(self, **inputs: Operand) -> dict[str, Tensor]:
        """Add the op to a graph."""
        return self.apply(**inputs, total_bar=0.0, offsets_bar=np.empty((0, len(inputs["count_of"]))))

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Run the op again with the cotangents."""
        if not set(cotangents) <= {"total", "offsets"}:
            return {}
        bars = {f"{name}_bar": cotangents.get(name, pt.zeros_like(node[name])) for name in ("total", "offsets")}
        found = self.apply(**{**node, **bars})
        return {"coefficients": found["d_coefficients"], "strength": found["d_strength"]}

    def reference(self, **given: Array) -> Results:
        """Work the logit out in NumPy."""
        loadings, held, weights, strength = (given[name] for name in ("loadings", "held", "weights", "strength"))
        (equations, counts), (kinds, cases) = loadings.shape, held.shape
        if not kinds or len(given["offsets_bar"]) not in (0, equations):
            raise ValueError("offsets_bar has the wrong shape")
        predictors = Predictors(*(given[name] for name in Predictors._fields))
        utility = predictors.values(given["coefficients"], counts * kinds).reshape(counts, kinds, cases)
        log_sum = special.logsumexp(utility, axis=1)
        log_share = utility - log_sum[:, None]
        own = (given["count_of"] == np.arange(counts)[:, None, None]) * held
        pointwise = (own * log_share).sum(axis=(0, 1))
        slopes, bar = np.zeros(utility.shape), np.zeros(log_sum.shape)
        if len(given["offsets_bar"]):
            bar, pull = loadings.T @ given["offsets_bar"], given["total_bar"] * weights
            slopes = pull * own + (strength * bar - pull * own.sum(axis=1))[:, None] * np.exp(log_share)
        return {
            "total": weights @ pointwise,
            "pointwise": pointwise,
            "offsets": strength * loadings @ log_sum,
            "d_coefficients": predictors.adjoint(slopes.reshape(-1, cases), len(given["coefficients"])),
            "d_strength": np.sum(bar * log_sum),
        }
