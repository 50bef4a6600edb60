"""Finds the posterior's mode, and from it coordinates in which the posterior is close to a standard normal."""

import numpy as np
import pytensor.tensor as pt

from bayeschoice.arrays import Array
from bayeschoice.inference.optimise import differences, find_modes, inverse_root
from bayeschoice.inference.posterior import Density, build
from bayeschoice.inference.problem import Problem
from bayeschoice.inference.sobol import sobol_normals
from bayeschoice.ops.compilation import compile_graph


def whitened_density(problem: Problem) -> tuple[Density, list[tuple[float, Array]]]:
    """Compile and whiten the posterior. Also give any other modes: how far below the best, and their values."""
    density = Density(problem, build(problem))
    marginal = density if problem.latent() is None else Density(problem, build(problem, rough=True))
    units = marginal.units()
    marginal.whiten(0 * units, np.diag(units))
    mode, others = find_modes(marginal, [marginal.start(guesses) / units for guesses in problem.starts()], 1e-3)
    other_modes = [(value - mode.value, marginal.reported(point)) for value, point in others]
    theta = marginal.reported(mode.point)

    # No direction is wider than the priors allow, whatever the curvature at one point says.
    root = inverse_root(mode.curvature)[0]
    directions, widths, _ = np.linalg.svd(root)
    if widths[0] > 2:
        root = (directions * np.minimum(widths, 2)) @ directions.T
    density.whiten(units * mode.point, units[:, None] * root)
    if problem.latent() is not None:
        density.whiten_effects(*_EffectsPosterior(problem, density.effects_shape).approximate(theta))
    return density, other_modes


class _EffectsPosterior:
    """Each person's effects, given the population's parameters. People are independent, so all move at once."""

    def __init__(self, problem: Problem, shape: tuple[int, ...]) -> None:
        self._space, (self._size, self._people) = problem.space, shape
        theta, effects = pt.dvector(), pt.dvector()
        values = problem.space.symbols(theta)
        self._slopes = compile_graph(
            [theta, effects], [pt.grad(problem.conditional_likelihood(values, effects).total, effects)]
        )
        loadings = problem.effect_loadings(values)
        self._loadings, self._entries = (
            compile_graph([theta], [loadings["loadings"]]),
            (loadings["rows"], loadings["columns"]),
        )
        # Pairs of opposite points with exactly unit covariance make the fit exact for a normal likelihood.
        half = sobol_normals(max(32, 4 * self._size), self._size)
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
        self._points = np.vstack([half, -half])

    def approximate(self, theta: Array) -> tuple[Array, Array, Array]:
        """Give what `Effects` needs: each person's precision and pull, and the pulls' slopes in theta."""
        precisions, pulls, points = self._fit(theta)
        factor = np.zeros((self._size, self._size))
        factor[self._entries] = self._loadings(theta)[0]
        unload = np.linalg.pinv(factor / (scales := np.abs(factor).max(axis=1, keepdims=True) + 1e-300)) / scales.T
        unload[:, scales.ravel() <= 1e-300] = 0

        # What acts through the loadings is followed exactly; the rest pulls linearly.
        steps = np.array([parameter.scale for parameter in self._space.parameters])
        is_loading = differences(lambda move: self._loadings(theta + steps * move)[0], 0 * theta).any(axis=1)
        pulling = np.flatnonzero(self._space.is_free & ~is_loading)
        moves, few = np.eye(len(theta))[pulling] * steps, points[:: max(1, len(points) // 32)]
        slopes = np.zeros((len(theta), self._people, self._size))
        if len(pulling):
            found = differences(lambda move: self._gradients(theta + move @ moves, few).mean(axis=0), 0.0 * pulling)
            slopes[pulling] = np.nan_to_num(found) / steps[pulling, None, None]
        pulls = pulls - np.tensordot(theta, slopes, 1)
        precisions = (unload.T @ precisions @ unload).transpose(1, 2, 0)
        return precisions, (pulls @ unload).T.ravel(), (slopes @ unload).transpose(0, 2, 1).reshape(len(theta), -1)

    def _gradients(self, theta: Array, points: Array) -> Array:
        """Give the log-likelihood's gradient at points (points, people, effects)."""
        return np.array([self._slopes(theta, point.T.ravel())[0].reshape(self._size, -1).T for point in points])

    def _fit(self, theta: Array) -> tuple[Array, Array, Array]:
        """Match each likelihood's mean slope and curvature over the posterior that the match itself implies.

        The curvature at the mode would not do: someone who never buys has a likelihood that is flat on one side.
        """
        precisions = np.zeros((self._people, self._size, self._size))
        pulls = np.zeros((self._people, self._size))
        for rate in (0.2, 0.3, 0.4, *[0.5] * 9):
            factors = np.linalg.cholesky(np.eye(self._size) + precisions)
            centres = np.linalg.solve(np.eye(self._size) + precisions, pulls[..., None])[..., 0]
            points = centres + (self._points @ np.linalg.inv(factors)).transpose(1, 0, 2)
            gradients = np.nan_to_num(self._gradients(theta, points), posinf=0.0, neginf=0.0)
            # Stein's lemma gives the mean curvature from the gradients alone.
            curvatures = -(gradients.transpose(1, 2, 0) @ self._points / len(points)) @ factors.transpose(0, 2, 1)
            sizes, directions = np.linalg.eigh((curvatures + curvatures.transpose(0, 2, 1)) / 2)
            curvatures = (directions * np.maximum(sizes, 0.0)[:, None]) @ directions.transpose(0, 2, 1)
            precisions += rate * (curvatures - precisions)
            pulls += rate * (gradients.mean(axis=0) + (curvatures @ centres[..., None])[..., 0] - pulls)
        return precisions, pulls, points
