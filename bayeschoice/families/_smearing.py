"""The factor that keeps predicted totals of distance right when a regression's errors are not normal (Duan 1983).

Undoing a transformation under normal theory misses the mean if the errors have another shape. Least squares on the
fitted data measures that miss. Selection also bends the errors' shape, and predictions already allow for it, so the
miss that the model itself implies is taken out again. Neither part follows a draw's level or sd, and so the factor
leaves the draws as far apart as they were.
"""

from collections.abc import Sequence

import numpy as np

from bayeschoice.arrays import Array
from bayeschoice.families._boxcox import Sample
from bayeschoice.families._response import Response
from bayeschoice.families._selection import Selection

_LEAST_MISS, _LEAST_SCORE = 0.005, 3.0  # a miss counts from this size, and from this many standard errors
_LEAST_LIFT = 1e-6  # a line's own total is right, so whatever the cut at 0 adds to it is a miss
_FEWEST_DISTANCES = 30
_MOST_UNITS = 400


class Smearing:
    """The factors of some regressions.

    Attributes
    ----------
    misses : array
        Each equation's observed total over its normal-theory total; exactly 1 unless the data show otherwise.
    """

    def __init__(self, response: Response, sample: Sample, labels: Sequence[object]) -> None:
        self._response, self._labels, self.misses = response, labels, np.ones(len(labels))
        if response.is_signed or len(sample.distances) < _FEWEST_DISTANCES:
            return
        if not np.isfinite(left := response(sample.distances)).all():
            return  # such data serve only as a design to simulate on
        roots, basis = np.sqrt(sample.weights), sample.basis()
        residuals = left - basis @ (basis.T @ (roots * left)) / roots
        for k in np.flatnonzero(np.bincount(sample.equation) >= _FEWEST_DISTANCES):
            own = sample.equation == k
            self.misses[k] = _miss(response, sample.distances[own], residuals[own], sample.weights[own])

    @property
    def is_needed(self) -> bool:
        """Whether any factor differs from 1."""
        return bool((self.misses != 1).any())

    def factors(self, events: Sequence[Sequence[Selection]], means: Array, sds: Array, weights: Array) -> Array:
        """Give the factors at one draw, from the events in which `some_units` drive under each equation."""
        equations = zip(self.misses, events, means, sds, strict=True)
        return np.array([1.0 if miss == 1 else miss / self._implied_miss(*own, weights) for miss, *own in equations])

    def _implied_miss(self, events: Sequence[Selection], mean: Array, sd: float, weights: Array) -> float:
        chances = np.array([event.probability for event in events])
        centres, variances = np.moveaxis([event.moments() for event in events], 1, 0)
        mass, centre = weights * chances, (chances * centres).sum(axis=0) / chances.sum(axis=0).clip(1e-300)
        if not mass.sum() > 0:
            return 1.0
        variance = np.sum(mass * (variances + (centres - centre) ** 2)) / mass.sum()
        normal = mass.sum(axis=0) @ self._response.mean_distance(mean + sd * centre, sd * np.sqrt(variance))
        selected = np.sum(mass * [event.distance(self._response, mean, sd) for event in events])
        return float(selected / normal) if min(selected, normal) > 0 and selected + normal < np.inf else 1.0

    def notes(self) -> list[str]:
        """Report the misses."""
        excesses = zip(self._labels, 1 / self.misses - 1, strict=True)
        found = [f"{excess:+.1%} ({label})" for label, excess in excesses if abs(excess) >= _LEAST_MISS]
        if not found:
            return []
        advice = "" if self._response.boxcox else f" boxcox({self._response.column}) may fit better."
        return [
            f"The errors of the distances are not normal: taken as normal, they would miss the totals by "
            f"{', '.join(found)}. Predictions correct for that by smearing; simulations do not.{advice}"
        ]


def some_units(weights: Array) -> tuple[Array, Array]:
    """Give a systematic sample of units, by weight, and how many times it takes each."""
    mass = np.cumsum(weights)
    return np.unique(np.searchsorted(mass, (np.arange(_MOST_UNITS) + 0.5) / _MOST_UNITS * mass[-1]), return_counts=True)


def _miss(response: Response, distances: Array, residuals: Array, weights: Array) -> float:
    weights = weights / weights.sum()
    residuals = residuals - weights @ residuals
    if not (sd := np.sqrt(weights @ residuals**2)) > 1e-9 * np.abs(response(distances)).max():
        return 1.0
    expected = response.mean_distance(response(distances) - residuals, sd)
    gaps = (distances - expected) / (weights @ expected)
    # The fit has matched the residuals' mean and variance, so what goes with those is no part of the miss's noise.
    matched = np.vander(residuals / sd, 3)
    noise = gaps - matched @ np.linalg.lstsq(matched * np.sqrt(weights)[:, None], gaps * np.sqrt(weights))[0]
    miss = weights @ gaps
    least = _LEAST_LIFT if response.power == 1 else max(_LEAST_MISS, _LEAST_SCORE * np.linalg.norm(weights * noise))
    return 1 + miss if abs(miss) > least else 1.0
