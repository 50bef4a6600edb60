"""The NumPy reference for rectangle.hpp. Limits are (dims, units) throughout."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayeschoice.arrays import Array

MOST_EXACT = 3
_NEGLIGIBLE = 36.0  # how far below its peak the log of an integrand stops mattering
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_CHUNK = 2**20  # the most numbers in one working array


class Rectangles(NamedTuple):
    """Each unit's log probability, and the derivatives of their weighted sum."""

    log_p: Array
    d_lower: Array
    d_upper: Array
    d_covariance: Array


def log_rectangle(lower: Array, upper: Array, covariance: Array, uniforms: Array, weights: Array) -> Rectangles:
    """Give ``log P(lower < x < upper)`` for ``x ~ Normal(0, covariance)``, with its derivatives."""
    dims, units = upper.shape
    found = Rectangles(
        np.full(units, -np.inf), np.zeros((dims, units)), np.zeros((dims, units)), np.zeros((dims, dims))
    )
    if not positive_definite(covariance):
        return found
    if dims > MOST_EXACT and (not len(uniforms) or uniforms.shape[1] < dims - 1):
        raise ValueError("uniforms has the wrong shape")
    filled = np.flatnonzero(~np.any(lower >= upper, axis=0))
    for part in _chunks(filled, len(uniforms) * dims):
        limits = lower[:, part], upper[:, part], covariance, weights[part]
        some = _exact(*limits) if dims <= MOST_EXACT else _ghk(*limits, uniforms)
        found.log_p[part], found.d_lower[:, part], found.d_upper[:, part] = some[:3]
        found.d_covariance[:] += some.d_covariance
    return found


def positive_definite(covariance: Array) -> bool:
    """Tell whether a matrix has a finite Cholesky factor."""
    try:
        return bool(np.all(np.isfinite(np.linalg.cholesky(covariance))))
    except np.linalg.LinAlgError:
        return False


def log_pdf(x: Array) -> Array:
    """Give the log density of the standard normal."""
    return -0.5 * x**2 - 0.5 * np.log(2 * np.pi)


def _chunks(units: Array, numbers_each: int) -> list[Array]:
    size = max(1, _CHUNK // max(1, numbers_each))
    return [units[first : first + size] for first in range(0, len(units), size)]


def _finite(x: Array) -> Array:
    return np.where(np.isfinite(x), x, 0.0)


def _log_interval(lower: Array, upper: Array) -> Array:
    mirrored = lower > -upper  # the lower tail is where the digits are
    near = special.log_ndtr(np.where(mirrored, -lower, upper))
    far = special.log_ndtr(np.where(mirrored, -upper, lower))
    return np.where(far >= near, -np.inf, near + np.log1p(-np.exp(far - near)))


def _given(on: int, x: Array, lower: Array, upper: Array, covariance: Array) -> tuple[Array, Array, Array, Array]:
    """Give the log density of one variable at ``x``, then the limits and covariance of the others given it."""
    rest = np.arange(len(covariance)) != on
    slope, sd = covariance[rest, on] / covariance[on, on], np.sqrt(covariance[on, on])
    shift = np.outer(slope, _finite(x))
    remaining = covariance[np.ix_(rest, rest)] - np.outer(slope, covariance[on, rest])
    return log_pdf(x / sd) - np.log(sd), lower[rest] - shift, upper[rest] - shift, remaining


def _composite(panels: int) -> tuple[Array, Array]:
    """Give the nodes and weights of Gauss-Legendre panels on [0, 1]."""
    return (np.arange(panels)[:, None] + (_NODES + 1) / 2).ravel() / panels, np.tile(_WEIGHTS, panels) / (2 * panels)


def _orthant(limit: Array, correlation: Array) -> Array:
    """Give the cdf by Plackett's identity, growing the first variable's correlations from zero."""
    if len(limit) == 1:
        return special.ndtr(limit[0])
    total = special.ndtr(limit[0]) * _orthant(limit[1:], correlation[1:, 1:])
    multiple = np.sqrt(correlation[0, 1:] @ np.linalg.solve(correlation[1:, 1:], correlation[0, 1:]))
    end = np.arctanh(np.minimum(multiple, 1 - 1e-16))
    for node, weight in zip(*_composite(int(np.ceil(end / 0.9))), strict=True):
        grown, fraction = correlation.copy(), np.tanh(node * end) / multiple
        grown[0, 1:] = grown[1:, 0] = fraction * correlation[0, 1:]
        log_first, _, rest, remaining = _given(0, limit[0], limit, limit, grown)
        for other in range(len(rest)):
            log_second, _, last, variance = _given(other, rest[other], rest, rest, remaining)
            below = special.ndtr(last / np.sqrt(np.diag(variance))[:, None]).prod(axis=0)
            step = weight * end / np.cosh(node * end) ** 2 * correlation[0, 1 + other] / multiple
            total += step * np.exp(log_first + log_second) * below
    return total


def _log_box(lower: Array, upper: Array, covariance: Array, log_yardstick: Array | float = -np.inf) -> Array:
    """Give log P in up to three dimensions, with an error that is small beside P or beside the yardstick."""
    sd = np.sqrt(np.diag(covariance))
    lower, upper, correlation = lower / sd[:, None], upper / sd[:, None], covariance / np.outer(sd, sd)
    if len(sd) <= 1:
        return _log_interval(lower, upper).sum(axis=0)
    sides = [[(1, high)] + [(-1, low)] * bool(np.any(low != -np.inf)) for low, high in zip(lower, upper, strict=True)]
    probability = np.zeros(upper.shape[1])
    for corner in itertools.product(*sides):
        signs, limit = zip(*corner, strict=True)
        probability += np.prod(signs) * _orthant(np.clip(limit, -40, 40), correlation)  # 40 is as good as infinite
    result = np.log(np.maximum(probability, 1e-300))
    if len(sd) == 2 and np.any(sure := (probability > 1 - 1e-6) & np.all(lower == -np.inf, axis=0)):
        beyond = np.maximum(-upper[:, sure], -40)  # the digits of such a log are in the complement
        result[sure] = np.log1p(_orthant(beyond, correlation) - special.ndtr(beyond).sum(axis=0))
    size = np.maximum(result, log_yardstick)
    margins = special.log_ndtr(upper[0]) + special.log_ndtr(upper[1:]).min(axis=0)  # the error goes with its root
    doubtful = (2 * size < np.log(1e-11) + margins) | (size < np.log(1e-140))
    panels = int(np.clip(2 / np.sqrt(np.linalg.eigvalsh(correlation)[0]), 4, 400))
    tightest = _log_interval(lower, upper).argmin(axis=0)
    for on in range(len(sd)):
        for part in _chunks(np.flatnonzero(doubtful & (tightest == on)), panels * len(_NODES)):
            result[part] = _integrate_out(on, lower[:, part], upper[:, part], correlation, panels)
    return result


def _integrate_out(on: int, lower: Array, upper: Array, correlation: Array, panels: int) -> Array:
    def log_f(x: Array) -> Array:  # (units, nodes)
        repeated = np.repeat(lower, x.shape[1], axis=1), np.repeat(upper, x.shape[1], axis=1)
        log_density, *rest = _given(on, x.ravel(), *repeated, correlation)
        return (log_density + _log_box(*rest)).reshape(x.shape)

    start, end = _narrow(log_f, lower[on], upper[on])
    nodes, weights = _composite(panels)
    return special.logsumexp(log_f(start[:, None] + np.outer(end - start, nodes)), b=weights, axis=1) + np.log(
        end - start
    )


def _narrow(log_f: Callable[[Array], Array], lower: Array, upper: Array) -> tuple[Array, Array]:
    """Find where a log-concave function under the normal density matters."""
    reach = np.sqrt(2 * (_NEGLIGIBLE - log_f(np.clip(0.0, lower, upper)[:, None])[:, 0]))
    start, end, size = np.maximum(lower, -reach), np.minimum(upper, reach), 16
    for _ in range(60):
        grid = np.linspace(start, end, size, axis=1)
        values = log_f(grid)
        matters = values >= values.max(axis=1, keepdims=True) - _NEGLIGIBLE
        first = np.maximum(matters.argmax(axis=1) - 1, 0)
        last = np.minimum(size - matters[:, ::-1].argmax(axis=1), size - 1)
        start, end = grid[np.arange(len(grid)), first], grid[np.arange(len(grid)), last]
        if np.all(last - first >= size // 2):
            break
    return start, end


def _faces(on: int, lower: Array, upper: Array, covariance: Array) -> Iterator[tuple[int, Array, Array, Array, Array]]:
    for sign, limit in [(-1, lower[on]), (1, upper[on])]:
        if np.any(np.isfinite(limit)):
            yield sign, *_given(on, limit, lower, upper, covariance)


def _exact(lower: Array, upper: Array, covariance: Array, weights: Array) -> Rectangles:
    log_p = _log_box(lower, upper, covariance)
    d_limit, crossed = {-1: np.zeros(lower.shape), 1: np.zeros(lower.shape)}, np.zeros(covariance.shape)
    for on in range(len(covariance) if np.any(weights) else 0):
        for sign, log_face, low, high, remaining in _faces(on, lower, upper, covariance):
            d_limit[sign][on] = (
                sign * weights * np.exp(log_face - log_p + _log_box(low, high, remaining, log_p - log_face))
            )
            for other in range(on):
                for second, log_edge, *last in _faces(other, low, high, remaining):
                    crossed[on, other] += (
                        sign * second * weights @ np.exp(log_face + log_edge - log_p + _log_box(*last))
                    )
    crossed += crossed.T
    # Scaling a variable together with its limits changes nothing, which gives the derivatives of the variances.
    stretch = (d_limit[-1] * _finite(lower) + d_limit[1] * _finite(upper)).sum(axis=1) + (crossed * covariance).sum(
        axis=1
    )
    return Rectangles(log_p, d_limit[-1], d_limit[1], (crossed - np.diag(stretch / np.diag(covariance))) / 2)


def _ghk(lower: Array, upper: Array, covariance: Array, weights: Array, uniforms: Array) -> Rectangles:
    dims, factor = len(covariance), np.linalg.cholesky(covariance)
    padded = np.column_stack([uniforms[:, : dims - 1], np.full(len(uniforms), 0.5)]).T[:, :, None]
    low, high, log_step, value = np.zeros((4, dims, len(uniforms), upper.shape[1]))
    for i, u in enumerate(padded):
        shift = np.tensordot(factor[i, :i], value[:i], axes=1)
        low[i], high[i] = (lower[i] - shift) / factor[i, i], (upper[i] - shift) / factor[i, i]
        log_step[i] = _log_interval(low[i], high[i])
        side = np.where(low[i] > -high[i], -1, 1)
        log_below = np.logaddexp(
            np.log1p(-u) + special.log_ndtr(side * low[i]), np.log(u) + special.log_ndtr(side * high[i])
        )
        value[i] = side * special.ndtri_exp(log_below)
    log_paths = log_step.sum(axis=0)

    share = weights * special.softmax(log_paths, axis=0)
    d_lower, d_upper, d_value, d_factor = (
        np.zeros(lower.shape),
        np.zeros(lower.shape),
        np.zeros(value.shape),
        0 * factor,
    )
    for i in reversed(range(dims)):
        by_low, by_high = (
            sign * share * np.exp(log_pdf(limit) - log_step[i])
            + d_value[i] * u * np.exp(log_pdf(limit) - log_pdf(value[i]))
            for sign, limit, u in [(-1, low[i], 1 - padded[i]), (1, high[i], padded[i])]
        )
        d_lower[i], d_upper[i] = by_low.sum(axis=0) / factor[i, i], by_high.sum(axis=0) / factor[i, i]
        d_factor[i, i] = -np.sum(by_low * _finite(low[i]) + by_high * _finite(high[i])) / factor[i, i]
        d_shift = -(by_low + by_high) / factor[i, i]
        d_factor[i, :i] = np.tensordot(value[:i], d_shift)
        d_value[:i] += factor[i, :i, None, None] * d_shift
    middle = np.tril(factor.T @ d_factor) / 2
    inverse = linalg.solve_triangular(factor, np.eye(dims), lower=True)
    d_covariance = inverse.T @ (middle + np.tril(middle, -1).T) @ inverse
    return Rectangles(special.logsumexp(log_paths, axis=0) - np.log(len(uniforms)), d_lower, d_upper, d_covariance)
