"""Each copula's conditional distribution in NumPy: the reference for families.hpp.

``h(u, v) = dC/dv`` is the chance that an alternative of probability ``u`` is chosen by a household whose residual is at
the quantile ``v``. Every function gives ``log h``, or ``log(-log h)``, with its derivatives.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from bayeschoice.arrays import Array

_NEGLIGIBLE = -37.0  # 1 + exp(x) is 1 below this


class Family(IntEnum):
    """The copulas, numbered as in the C++. The last three reach positive dependence only, until they are rotated."""

    INDEPENDENT = 0
    GAUSSIAN = 1
    FGM = 2
    FRANK = 3
    CLAYTON = 4
    GUMBEL = 5
    JOE = 6


class Conditional(NamedTuple):
    """A value, and its derivatives in the arguments behind ``u`` and ``v`` and in the copula's parameter."""

    value: Array
    d_u: Array
    d_v: Array
    d_theta: Array


class _Curve(NamedTuple):
    value: Array
    slope: Array


class _Tails(NamedTuple):
    """``log p`` and ``log(1 - p)``."""

    below: _Curve
    above: _Curve


def conditional(family: int, turns: int, probit: bool, index: Array, z: Array, theta: float) -> Conditional:
    """Give ``log h``, where ``index`` is the logit or the probit of ``u`` and ``z`` is the probit of ``v``."""
    index, z = np.broadcast_arrays(index, z)
    u = _normal_tails(index) if probit else _logistic_tails(index)
    if family == Family.INDEPENDENT or (family == Family.CLAYTON and theta == 0):
        return Conditional(*u.below, np.zeros(z.shape), np.zeros(z.shape))
    if family == Family.GAUSSIAN:
        return _gaussian(_Curve(index, np.ones(z.shape)) if probit else _normal_score(u), z, theta)
    if family == Family.FGM:
        return _fgm(u, _normal_tails(z), theta)
    if family == Family.FRANK:
        return _frank(u, z, theta)
    return _one_sided(family, turns, u, _normal_tails(z), theta)


def _gaussian(score: _Curve, z: Array, rho: float) -> Conditional:
    """``h = cdf((score - rho z) / sqrt(1 - rho**2))``."""
    scale = 1 / np.sqrt((1 - rho) * (1 + rho))
    gap = (score.value - rho * z) * scale
    inner = Conditional(gap, score.slope * scale, -rho * scale, (rho * scale * gap - z) * scale)
    return _chain(_normal_tails(gap).below, inner)


def _fgm(u: _Tails, v: _Tails, theta: float) -> Conditional:
    """``h = u (1 + theta (1 - u) (1 - 2 v))``, as a sum of positive terms."""
    side, sign = (v.below, -1) if theta < 0 else (v.above, 1)
    below, above, w = np.exp(u.below.value), np.exp(u.above.value), np.exp(side.value)
    factor = 1 - abs(theta) + abs(theta) * (below + 2 * above * w)
    tilt = (2 * w - 1) * above / factor
    d_u = u.below.slope + abs(theta) * tilt * u.above.slope
    return Conditional(
        u.below.value + np.log(factor), d_u, 2 * abs(theta) * above * w / factor * side.slope, sign * tilt
    )


def _frank(u: _Tails, z: Array, theta: float) -> Conditional:
    """``logit h = logit u + theta (1/2 - v) + s(theta u) - s(theta (1 - u))``, with ``s(t) = log(sinh(t / 2) / t)``."""
    below, above, v = np.exp(u.below.value), np.exp(u.above.value), special.ndtr(z)
    low, high = _log_sinh_ratio(theta * below), _log_sinh_ratio(theta * above)
    odds = u.below.value - u.above.value + theta * (0.5 - v) + low.value - high.value
    pull_low, pull_high = below * low.slope, above * high.slope
    d_u = u.below.slope * (1 + theta * pull_low) - u.above.slope * (1 + theta * pull_high)
    d_v = -theta * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    return _chain(_logistic_tails(odds).below, Conditional(odds, d_u, d_v, 0.5 - v + pull_low - pull_high))


def _one_sided(family: int, turns: int, u: _Tails, v: _Tails, theta: float) -> Conditional:
    """Rotate a copula: a quarter turn reflects ``u``, and so ``h``; three quarters ``v``; a half turn both."""
    reflect_u, reflect_v, complements = turns in (1, 2), turns >= 2, family == Family.JOE
    x, y = _log_log(u, reflect_u != complements), _log_log(v, reflect_v != complements)
    sign = -1.0 if turns % 2 else 1.0
    base = _clayton if family == Family.CLAYTON else _gumbel if family == Family.GUMBEL else _joe
    value, d_x, d_y, d_theta = base(x.value, y.value, np.float64(sign * theta))
    outer = _log_complement(value) if reflect_u else _Curve(-np.exp(value), -np.exp(value))
    return _chain(outer, Conditional(value, d_x * x.slope, d_y * y.slope, sign * d_theta))


def _clayton(x: Array, y: Array, theta: float) -> Conditional:
    """``-log h = (1 + 1/theta) log(1 + v**theta (u**-theta - 1))``, with ``x = log(-log u)`` and ``y`` likewise."""
    excess, depth = _log_expm1_exp(np.log(theta) + x), np.exp(y)
    soft = _log_softplus(excess.value - theta * depth)
    d_x, d_y = soft.slope * excess.slope, -theta * soft.slope * depth
    return Conditional(np.log1p(1 / theta) + soft.value, d_x, d_y, (d_x + d_y - 1 / (1 + theta)) / theta)


def _gumbel(x: Array, y: Array, theta: float) -> Conditional:
    """``-log h = exp(y) (exp(r) - 1) + (theta - 1) r``, with ``r = log(1 + exp(theta (x - y))) / theta``."""
    soft = _log_softplus(theta * (x - y))
    ratio = soft.value - np.log(theta)
    excess = _log_expm1_exp(ratio)
    total, first, second = _log_sum(y + excess.value, np.log(theta - 1) + ratio)
    d_ratio = first * excess.slope + second
    d_gap = d_ratio * soft.slope * theta
    return Conditional(total, d_gap, first - d_gap, (d_gap * (x - y) - d_ratio) / theta + np.exp(ratio - total))


def _joe(x: Array, y: Array, theta: float) -> Conditional:
    """``h = (1 - a) (1 + a (1 - b) / b) ** (1/theta - 1)``, with ``a = (1 - u)**theta`` and ``b`` likewise.

    Here ``x = log(-log(1 - u))``.
    """
    depth, excess = theta * np.exp(x), _log_expm1_exp(np.log(theta) + y)
    alone = _log_log(_Tails(_Curve(-depth, -depth), _log_complement(np.log(theta) + x)), complement=True)
    soft = _log_softplus(excess.value - depth)
    total, first, second = _log_sum(alone.value, np.log1p(-1 / theta) + soft.value)
    d_x, d_y = first * alone.slope - second * soft.slope * depth, second * soft.slope * excess.slope
    return Conditional(total, d_x, d_y, (d_x + d_y + np.exp(soft.value - total) / theta) / theta)


def _chain(outer: _Curve, inner: Conditional) -> Conditional:
    return Conditional(outer.value, *(outer.slope * slope for slope in inner[1:]))


def _either(where: Array, yes: _Curve, no: _Curve) -> _Curve:
    return _Curve(np.where(where, yes.value, no.value), np.where(where, yes.slope, no.slope))


def _mills_ratio(x: Array) -> Array:
    return np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2))


def _logistic_tails(x: Array) -> _Tails:
    return _Tails(_Curve(special.log_expit(x), special.expit(-x)), _Curve(special.log_expit(-x), -special.expit(x)))


def _normal_tails(x: Array) -> _Tails:
    return _Tails(_Curve(special.log_ndtr(x), 1 / _mills_ratio(-x)), _Curve(special.log_ndtr(-x), -1 / _mills_ratio(x)))


def _normal_score(p: _Tails) -> _Curve:
    upper = p.below.value > p.above.value
    depth = -special.ndtri_exp(np.minimum(p.below.value, p.above.value))
    return _Curve(np.where(upper, depth, -depth), _mills_ratio(depth) * np.where(upper, -p.above.slope, p.below.slope))


def _log_log(p: _Tails, complement: bool) -> _Curve:
    """``log(-log p)``, or the same of ``1 - p``."""
    own, other = (p.above, p.below) if complement else p
    return _either(other.value < _NEGLIGIBLE, other, _Curve(np.log(-own.value), own.slope / own.value))


def _log_sum(a: Array, b: Array) -> tuple[Array, Array, Array]:
    return np.logaddexp(a, b), special.expit(a - b), special.expit(b - a)


def _log_softplus(x: Array) -> _Curve:
    soft = np.logaddexp(0, x)
    return _either(x < _NEGLIGIBLE, _Curve(x, np.ones(x.shape)), _Curve(np.log(soft), special.expit(x) / soft))


def _log_complement(x: Array) -> _Curve:
    """``log(1 - p)`` from ``x = log(-log p)``."""
    depth = np.exp(x)
    value = np.where(depth < 1, x + np.log(special.exprel(-depth)), np.log1p(-np.exp(-depth)))
    return _Curve(value, 1 / special.exprel(depth))


def _log_expm1_exp(x: Array) -> _Curve:
    rest = _log_complement(x)
    return _Curve(np.exp(x) + rest.value, np.exp(x) + rest.slope)


def _log_sinh_ratio(t: Array) -> _Curve:
    series = t * (1 / 12 - t**2 * (1 / 720 - t**2 * (1 / 30240 - t**2 / 1209600)))
    slope = np.where(np.abs(t) < 0.1, series, 0.5 / np.tanh(t / 2) - 1 / t)
    return _Curve(np.abs(t) / 2 + np.log(special.exprel(-np.abs(t))), slope)
