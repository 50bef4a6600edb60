"""A regression's error among those who make some choice, and their expected distance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeschoice.arrays import Array
from bayeschoice.families.common.response import Response

_TILTS = (1e-3, 8.0)  # the least and the most, in sds; below the least, rounding would swamp the variance
_VARIANCES = (1e-3, 4.0)  # only rounding, in an event that is all but impossible, reaches these


@dataclass(frozen=True)
class NormalSelection:
    """An event of other equations, whose errors are jointly normal with the regression's.

    ``tilted(t)`` is the log of the event's probability when their means move by t times their covariances with the
    standardised error. With ``t ** 2 / 2``, and less its value at 0, that is the error's cumulant generating function
    in the event. The distance is that under a normal error with the same mean, and the same value of that function at
    the one t for which the error's skewness cancels. This is exact for a line and for an exponential, and close for
    a root or a distance that is cut off at 0.
    """

    log_probability: Array
    error_mean: Array
    tilted: Callable[[Array], Array]

    @classmethod
    def above_zero(cls, index: Array, correlation: float) -> "NormalSelection":
        """Make the event that an index plus a standard normal error is above 0."""
        mills = np.sqrt(2 / np.pi) / special.erfcx(-index / np.sqrt(2))
        return cls(special.log_ndtr(index), correlation * mills, lambda t: special.log_ndtr(index + t * correlation))

    @property
    def probability(self) -> Array:
        """The event's."""
        return np.exp(self.log_probability)

    def distance(self, response: Response, mean: Array, sd: float) -> Array:
        """Give the expected distance, where the regression has this mean (..., units) and sd."""
        centre = mean + sd * self.error_mean
        bend = response.bend(centre.reshape(-1, centre.shape[-1]).mean(axis=0), sd)
        return response.mean_distance(centre, sd * np.sqrt(self._variance(bend)))

    def _variance(self, tilt: Array) -> Array:
        tilt = np.copysign(np.clip(np.abs(tilt), *_TILTS), tilt + _TILTS[0] / 2)
        with np.errstate(invalid="ignore"):
            excess = self.tilted(tilt) - self.log_probability - tilt * self.error_mean
        return np.clip(np.nan_to_num(1 + 2 * excess / tilt**2, nan=1.0), *_VARIANCES)
