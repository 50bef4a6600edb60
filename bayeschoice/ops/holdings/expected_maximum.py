"""The expected maximum of normal variables in NumPy: the reference for ``expected_maximum.hpp``."""

import numpy as np
from scipy import linalg, special

from bayeschoice.arrays import Array
from bayeschoice.ops.normal.rectangle_numpy import MOST_EXACT, log_pdf, log_rectangle, positive_definite

METHODS = ("exact", "logsum", "simulation")
MOST_ALTERNATIVES = 5  # of the exact method


def expected_maximum(means: Array, covariance: Array, method: str, normals: Array) -> tuple[Array, Array]:
    """Give ``E max`` over means (alternatives, cases), and its slopes in each mean and then for each pair.

    The covariance is that of each error less the first. `d_covariance` reads the pairs' slopes.
    """
    count = len(means)
    slopes = np.zeros((count * (count + 1) // 2, means.shape[1]))
    if not positive_definite(covariance):
        return np.full(means.shape[1], np.nan), slopes
    if method == "exact":
        return _by_formula(means, np.pad(covariance, (1, 0)))
    if method == "logsum":
        scale = np.sqrt(covariance[0, 0] / 2)
        value = scale * special.logsumexp(means / scale, axis=0)
        slopes[:count] = special.softmax(means / scale, axis=0)
        slopes[count] = (slopes[:count] * (value - means)).sum(axis=0) / (2 * covariance[0, 0])
        return value, slopes
    if not len(normals) or normals.shape[1] != count - 1:
        raise ValueError("normals has the wrong shape")
    value, (rows, columns) = np.zeros(means.shape[1]), np.tril_indices(count, -1)
    for normal in normals:
        utilities = means + np.append(0, np.linalg.cholesky(covariance) @ normal)[:, None]
        won = np.arange(count)[:, None] == utilities.argmax(axis=0)
        value += utilities.max(axis=0)
        slopes += np.vstack([won, won[rows] * normal[columns, None]])
    return value / len(normals), slopes / len(normals)


def d_covariance(covariance: Array, method: str, by_pair: Array) -> Array:
    """Turn slopes in the variances of the pairs' differences, or in a simulation's factor, into the covariance's."""
    size = len(covariance)
    rows, columns = np.tril_indices(size + 1, -1)
    if method != "simulation":
        contrasts = (np.eye(size + 1)[rows] - np.eye(size + 1)[columns])[:, 1:]
        return contrasts.T * by_pair @ contrasts
    d_factor = np.zeros((size, size))
    if not positive_definite(covariance):
        return d_factor
    d_factor[rows - 1, columns], factor = by_pair, np.linalg.cholesky(covariance)
    middle, inverse = np.tril(factor.T @ d_factor), linalg.solve_triangular(factor, np.eye(size), lower=True)
    return inverse.T @ (middle + np.tril(middle, -1).T) @ inverse / 2


def _by_formula(means: Array, covariance: Array) -> tuple[Array, Array]:
    count = len(means)
    if count > MOST_ALTERNATIVES:
        raise ValueError("the exact expected maximum takes at most five alternatives")
    value, chances, by_pair = means[0].copy(), [], []
    for j in range(count):
        contrasts = np.delete(np.eye(count) - np.eye(count)[j], j, axis=0)
        leads, gaps = -contrasts @ means, contrasts @ covariance @ contrasts.T
        chances.append(_orthant(leads, gaps))
        value += (means[j] - means[0]) * chances[j]
        for k in range(j):
            density = _face(leads, gaps, k, leads[k])
            value += gaps[k, k] * density
            by_pair.append(density / 2)
    return value, np.array(chances + by_pair)


def _face(limits: Array, covariance: Array, on: int, at: Array) -> Array:
    """Give the density of one variable at a value, times the probability that the rest are then below their limits."""
    rest, sd = np.arange(len(limits)) != on, np.sqrt(covariance[on, on])
    loadings = covariance[rest, on] / sd**2
    given = covariance[np.ix_(rest, rest)] - np.outer(loadings, covariance[on, rest])
    return np.exp(log_pdf(at / sd)) / sd * _orthant(limits[rest] - np.outer(loadings, at), given)


def _orthant(limits: Array, covariance: Array) -> Array:
    dims, cases = limits.shape
    if not dims:
        return np.ones(cases)
    if dims <= MOST_EXACT:
        lower = np.full(limits.shape, -np.inf)
        return np.exp(log_rectangle(lower, limits, covariance, np.empty((0, 0)), np.zeros(cases)).log_p)
    nodes, weights = special.roots_sh_legendre(64)
    near, above = np.abs(limits[0]), limits[0] > 0
    width = np.sqrt(near**2 + 60 * covariance[0, 0]) - near
    at = np.where(above, 1, -1) * (near + np.outer(nodes, width))
    tail = width * (weights @ _face(np.tile(limits, len(nodes)), covariance, 0, at.ravel()).reshape(at.shape))
    return np.where(above, _orthant(limits[1:], covariance[1:, 1:]) - tail, tail)
