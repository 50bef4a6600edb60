"""Kendall's tau from each copula's parameter and back. A rotation that reverses the dependence negates both."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import special

from bayeschoice.arrays import Array
from bayeschoice.ops.copula.families import Family

_FRANK_SERIES = Polynomial(
    [4 * b / special.factorial(n + 1) if n % 2 == 0 else 0.0 for n, b in enumerate(special.bernoulli(16)[2:], 2)]
) * Polynomial([0, 1])
_JOE_SERIES = Polynomial([(-1) ** n * special.zeta(n + 2, 2) for n in range(14)])
_FRANK_SLOPE, _JOE_SLOPE = _FRANK_SERIES.deriv(), _JOE_SERIES.deriv()


def tau_of(family: int, theta: ArrayLike) -> Array:
    """Give Kendall's tau at a parameter that is in the family's range."""
    size = np.abs(np.asarray(theta, dtype=float))
    formulas: dict[int, Callable[[], Array]] = {
        Family.INDEPENDENT: lambda: 0 * size,
        Family.GAUSSIAN: lambda: 2 / np.pi * np.arcsin(size),
        Family.FGM: lambda: 2 / 9 * size,
        Family.FRANK: lambda: _frank_tau(size)[0],
        Family.CLAYTON: lambda: size / (size + 2),
        Family.GUMBEL: lambda: 1 - 1 / size,
        Family.JOE: lambda: _joe_tau(size)[0],
    }
    return np.copysign(formulas[family](), theta)


def theta_of(family: int, turns: int, tau: ArrayLike) -> tuple[Array, Array]:
    """Give the parameter and its derivative in tau. They are NaN where the family cannot reach tau."""
    tau = np.asarray(tau, dtype=float)
    if family == Family.INDEPENDENT:
        return np.zeros(tau.shape), np.zeros(tau.shape)
    sign = np.where(turns % 2 if family >= Family.CLAYTON else tau < 0, -1.0, 1.0)
    size = sign * tau
    size = np.where((size >= 0) & (size <= 2 / 9 if family == Family.FGM else size < 1), size, np.nan)
    formulas: dict[int, Callable[[], tuple[Array, Array]]] = {
        Family.GAUSSIAN: lambda: (np.sin(np.pi / 2 * size), np.pi / 2 * np.cos(np.pi / 2 * size)),
        Family.FGM: lambda: (4.5 * size, 4.5 + 0 * size),
        Family.FRANK: lambda: _invert(_frank_tau, size, lowest=0, steepness=9),
        Family.CLAYTON: lambda: (2 * size / (1 - size), 2 / (1 - size) ** 2),
        Family.GUMBEL: lambda: (1 / (1 - size), 1 / (1 - size) ** 2),
        Family.JOE: lambda: _invert(_joe_tau, size, lowest=1, steepness=2),
    }
    theta, slope = formulas[family]()
    return sign * theta, slope


def _frank_tau(theta: Array) -> tuple[Array, Array]:
    """``1 - 4 / theta + 4 D / theta**2`` and its slope, where ``D`` integrates ``t / (exp(t) - 1)`` up to theta."""
    small = theta < 0.5
    near, far = np.where(small, theta, 0.0), np.where(small, 1.0, theta)
    debye = np.pi**2 / 6 + far * np.log1p(-np.exp(-far)) - special.spence(-np.expm1(-far))
    slope = 4 / far**2 * (1 + 1 / special.exprel(far) - 2 * debye / far)
    return (
        np.where(small, _FRANK_SERIES(near), 1 - 4 / far * (1 - debye / far)),
        np.where(small, _FRANK_SLOPE(near), slope),
    )


def _joe_tau(theta: Array) -> tuple[Array, Array]:
    """``1 - a (digamma(1 + a) - digamma(2)) / (a - 1)`` with ``a = 2 / theta``, and its slope."""
    a = 2 / theta
    small = np.abs(a - 1) < 0.1
    far = np.where(small, 1.0, a - 1)
    quotient = np.where(small, _JOE_SERIES(a - 1), (special.digamma(2 + far) - special.digamma(2)) / far)
    slope = np.where(small, _JOE_SLOPE(a - 1), (special.zeta(2, 2 + far) - quotient) / far)
    return 1 - a * quotient, a / theta * (quotient + a * slope)


def _invert(
    tau_at: Callable[[Array], tuple[Array, Array]], tau: Array, lowest: float, steepness: float
) -> tuple[Array, Array]:
    """Run Newton's method on ``tau / (1 - tau)``, which is nearly straight in theta."""
    theta = lowest + steepness * tau / (1 - tau)
    for _ in range(6):
        found, slope = tau_at(theta)
        theta = np.maximum(theta - (found - tau) * (1 - found) / ((1 - tau) * slope), lowest)
    return theta, 1 / slope
