"""Coordinates in which a copula model's posterior is nearly straight.

The data pin down the mean and the sd of distance among an alternative's users. A regression's constant and sd are
those of everyone, users or not, so they swing along a curve as tau moves, and NUTS diverges on it. The sampler moves
the users' mean and sd in their place.
"""

import functools

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from bayeschoice.arrays import Array, Tensor
from bayeschoice.families.copula.copulas import Copula
from bayeschoice.families.copula.dependence import Dependence
from bayeschoice.families.copula.usage import Usage
from bayeschoice.inference.parameters.transforms import Transform
from bayeschoice.ops.maths.indexing import add_at, take
from bayeschoice.ops.runtime.kernel import as_shared

_DEGREE = 5
_STRONGEST = 0.8  # the polynomials are fitted up to this tau; beyond it they are still a valid change of variables


class UsersMoments(Transform):
    """``sd = users' sd * exp(stretch(tau))`` and ``constant = users' constant + sd * shift(tau)``.

    Both curves are polynomials, fitted to the residual's moments at the alternative's share of the sample.
    """

    def __init__(self, usage: Usage, dependence: Dependence, probit: bool) -> None:
        equations, constants, shares = dependence.dependent.tolist(), usage.own_constants(), usage.shares()
        self.names = [f"{kind}[{usage.labels[k]}]" for kind in ("tau", "sd") for k in equations]
        self.names += [constants[k] for k in equations if k in constants]
        self._taus, self._sds, self._constants = np.split(np.arange(len(self.names)), len(equations) * np.array([1, 2]))
        self._with_constant = np.flatnonzero([k in constants for k in equations])
        curves = np.array([_curves(dependence.copulas[k], float(shares[k]), probit) for k in equations])
        self._stretch, self._shift = curves.reshape(-1, 2, _DEGREE + 1).transpose(1, 2, 0)

    def reported(self, sampled: Array, direct: Array) -> Array:
        """Turn the users' sd and constant into everyone's."""
        reported = np.array(sampled)
        reported[..., self._sds] *= self._ratios(sampled, direct)
        reported[..., self._constants] += self._offsets(reported, direct)
        return reported

    def sampled(self, reported: Array, direct: Array) -> Array:
        """Turn everyone's sd and constant into the users'."""
        sampled = np.array(reported)
        sampled[self._sds] /= self._ratios(reported, direct)
        sampled[self._constants] -= self._offsets(reported, direct)
        return sampled

    def graph(self, sampled: Tensor, direct: Array) -> Tensor:
        """Turn the users' sd and constant into everyone's."""
        tau, users_sd = take(sampled, self._taus), take(sampled, self._sds)
        stretch, shift = (
            functools.reduce(lambda total, row: total * tau + row, map(as_shared, rising[::-1]))
            for rising in (self._stretch * ~direct[self._sds], self._shift)
        )
        sd = users_sd * pt.exp(stretch)
        offsets = take(sd * shift, self._with_constant, ~direct[self._constants])
        return add_at(add_at(sampled, self._sds, sd - users_sd), self._constants, offsets)

    def _ratios(self, values: Array, direct: Array) -> Array:
        return np.exp(polynomial.polyval(values[..., self._taus], self._stretch, tensor=False) * ~direct[self._sds])

    def _offsets(self, reported: Array, direct: Array) -> Array:
        shifts = reported[..., self._sds] * polynomial.polyval(reported[..., self._taus], self._shift, tensor=False)
        return shifts[..., self._with_constant] * ~direct[self._constants]


def _curves(copula: Copula, share: float, probit: bool) -> Array:
    """Fit minus the log sd, and minus the mean, of the users' standard residual: (2, rising powers of tau)."""
    lowest, highest = np.clip(copula.tau_range, -_STRONGEST, _STRONGEST)
    taus = lowest + (highest - lowest) * (1 + chebyshev.chebpts1(_DEGREE + 3)) / 2
    index, moments = np.array([special.ndtri(share) if probit else special.logit(share)]), []
    for tau in taus:
        z, (weights,) = copula.users_residuals(tau, index, probit)
        moments.append([np.log(weights @ (z - weights @ z) ** 2) / 2, weights @ z])
    return -polynomial.polyfit(taus, moments, _DEGREE).T
