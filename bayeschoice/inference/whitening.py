"""Finds the posterior's mode, and from it coordinates in which the posterior is close to a standard normal."""

import numpy as np
import pytensor.tensor as pt

from bayeschoice.arrays import Array
from bayeschoice.inference.optimise import differences, find_modes, inverse_root
from bayeschoice.inference.posterior import Density, build
from bayeschoice.inference.problem import Problem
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
        density.whiten_effects(theta, *_EffectsPosterior(problem, density.effects_shape).approximate(theta))
    return density, other_modes


class _EffectsPosterior:
    """Each person's effects, given the population's parameters. People are independent, so all move at once."""

    def __init__(self, problem: Problem, shape: tuple[int, ...]) -> None:
        self._space, self._shape = problem.space, shape
        theta, effects = pt.dvector(), pt.dvector()
        total, pointwise = problem.conditional_likelihood(problem.space.symbols(theta), effects)
        self._function = compile_graph([theta, effects], [pointwise, pt.grad(total, effects)])

    def approximate(self, theta: Array) -> tuple[Array, Array, Array]:
        """Give each person's mode, its slopes in theta, and the root of the inverse curvature there."""
        effects = self._modes(theta)
        sizes, directions = self._curvatures(theta, effects)
        steps = np.array([parameter.scale for parameter in self._space.parameters]) * self._space.is_free
        pulls = differences(lambda move: self._at(theta + steps * move, effects)[1], 0 * theta)
        pulls /= np.where(steps > 0, steps, 1.0)[:, None, None]
        slopes = np.einsum("nij,nj,nkj,pkn->pin", directions, 1 / sizes, directions, pulls, optimize=True)
        blocks = np.einsum("nij,nj,nkj->ikn", directions, sizes**-0.5, directions)
        return effects.ravel(), np.nan_to_num(slopes).reshape(len(theta), -1), blocks

    def _at(self, theta: Array, effects: Array) -> tuple[Array, Array]:
        pointwise, gradient = self._function(theta, effects.ravel())
        return pointwise - 0.5 * np.sum(effects**2, axis=0), gradient.reshape(self._shape) - effects

    def _curvatures(self, theta: Array, effects: Array) -> tuple[Array, Array]:
        hessians = differences(lambda move: self._at(theta, effects + move[:, None])[1], np.zeros(len(effects)))
        sizes, directions = np.linalg.eigh(-(hessians + hessians.transpose(1, 0, 2)).transpose(2, 0, 1) / 2)
        return np.maximum(sizes, 1.0), directions  # never wider than the prior

    def _modes(self, theta: Array) -> Array:
        effects, reach = np.zeros(self._shape), np.ones(self._shape[1])
        for _ in range(30):
            values, gradients = self._at(theta, effects)
            sizes, directions = self._curvatures(theta, effects)
            moves = np.einsum("nij,nj,nkj,kn->in", directions, 1 / sizes, directions, gradients, optimize=True)
            if np.abs(moves).max() < 1e-3:
                break
            better = self._at(theta, effects + reach * moves)[0] >= values
            effects = np.where(better, effects + reach * moves, effects)
            reach = np.where(better, np.minimum(2 * reach, 1.0), reach / 4)
        return effects
