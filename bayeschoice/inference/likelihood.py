"""A problem's likelihood, compiled."""

import numpy as np
import pytensor.tensor as pt

from bayeschoice.arrays import Array
from bayeschoice.inference.problem import Problem
from bayeschoice.ops.compilation import compile_graph


class Likelihood:
    """The log-likelihood as a function of the reported values."""

    def __init__(self, problem: Problem) -> None:
        reported = pt.dvector()
        total, pointwise = problem.likelihood(problem.space.symbols(reported))
        self._function = compile_graph([reported], [total, pt.grad(total, reported), pointwise])
        self._terms = problem.terms()

    def __call__(self, reported: Array) -> tuple[float, Array]:
        """Give the value and the gradient."""
        total, gradient, _ = self._function(np.ascontiguousarray(reported, dtype=float))
        return float(total), gradient

    def by_person(self, reported: Array) -> Array:
        """Give each person's weighted part of the value."""
        pointwise = self._function(np.ascontiguousarray(reported, dtype=float))[2]
        weights = self._terms["weight"].to_numpy()
        return np.bincount(self._terms["person"].to_numpy(), np.where(weights > 0, pointwise, 0.0) * weights)
