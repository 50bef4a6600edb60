"""A copula by name: its range, its simulator, and the residuals and distances of those who choose an alternative."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, optimize, special

from bayeschoice.arrays import Array
from bayeschoice.errors import ModelError, suggest
from bayeschoice.families.common.interpolation import interpolated, lattice_axis
from bayeschoice.families.common.response import Response
from bayeschoice.ops.copula.families import Family
from bayeschoice.ops.copula.likelihood import CopulaConditional
from bayeschoice.ops.copula.tau import tau_of, theta_of

_LATTICE_STEP = 0.04  # in asinh(index / 2)
_KINK_STEP = 0.05  # in sds; the trapezoid rule needs short steps where a distance stops at 0
_SMALLEST_LOG_PROBABILITY = -750.0  # a probability below this is 0 in doubles, so its distance counts for nothing


@dataclass(frozen=True)
class Copula:
    """A family and its quarter turns. Tau and theta are both negative after an odd number of turns."""

    family: Family
    turns: int = 0

    @staticmethod
    def named(name: object) -> "Copula":
        """Read a name such as ``"frank"`` or ``"clayton90"``."""
        if (copula := COPULAS.get(str(name).casefold())) is None:
            raise ModelError(f"There is no copula named {name!r}. {suggest(name, COPULAS)}")
        return copula

    @property
    def name(self) -> str:
        """The name that users write."""
        return f"{self.family.name.lower()}{90 * self.turns or ''}"

    @property
    def is_one_sided(self) -> bool:
        """Whether tau can take one sign only."""
        return self.family >= Family.CLAYTON

    @property
    def tau_range(self) -> tuple[float, float]:
        """The ends of the range of Kendall's tau."""
        if self.is_one_sided:
            return (-1.0, 0.0) if self.turns % 2 else (0.0, 1.0)
        return (-2 / 9, 2 / 9) if self.family == Family.FGM else (-1.0, 1.0)

    @property
    def theta_range(self) -> tuple[float, float]:
        """The ends of the range of the copula's own parameter."""
        if self.is_one_sided:
            nearest = 0.0 if self.family == Family.CLAYTON else 1.0
            return (-np.inf, 0.0 - nearest) if self.turns % 2 else (nearest, np.inf)
        return (-np.inf, np.inf) if self.family == Family.FRANK else (-1.0, 1.0)

    def theta(self, tau: ArrayLike) -> Array:
        """Convert Kendall's tau to the copula's own parameter."""
        return theta_of(self.family, self.turns, tau)[0]

    def tau(self, theta: ArrayLike) -> Array:
        """Convert the copula's own parameter to Kendall's tau."""
        return tau_of(self.family, theta)

    def residuals(self, tau: float, u: Array, w: Array) -> Array:
        """Give standard normal residuals that are at the quantiles ``w`` of their distribution given ``u``."""
        theta = float(self.theta(tau))
        if self.family == Family.INDEPENDENT or abs(tau) < 1e-9:
            return special.ndtri(w)
        if self.family == Family.GAUSSIAN:
            return theta * special.ndtri(u) + np.sqrt(1 - theta**2) * special.ndtri(w)
        if self.family == Family.FGM:
            tilt = theta * (1 - 2 * u)
            return special.ndtri(2 * w / (1 + tilt + np.sqrt((1 + tilt) ** 2 - 4 * tilt * w)))
        if self.family == Family.FRANK:
            rest = np.log1p(-w) - theta * u
            return special.ndtri((np.logaddexp(np.log(w), rest) - np.logaddexp(np.log(w) - theta, rest)) / theta)
        reflect_u, sign = self.turns in (1, 2), -1 if self.turns >= 2 else 1
        log_u, log_rest = (np.log1p(-u), np.log(u)) if reflect_u else (np.log(u), np.log1p(-u))
        depth = -np.log(w) if sign > 0 else -np.log1p(-w)
        if self.family == Family.JOE:
            return sign * _joe_residuals(abs(theta), log_rest, depth)
        return sign * (_clayton_residuals if self.family == Family.CLAYTON else _gumbel_residuals)(
            abs(theta), log_u, depth
        )

    def selection(self, tau: float, sd: float, index: Array, *, probit: bool, in_logs: bool) -> Array:
        """Give how far those who choose an alternative lie above the others' regression.

        That is ``E[sd z | chosen]``, or with ``in_logs`` the log of ``E[exp(sd z) | chosen] / E[exp(sd z)]``. It is a
        smooth function of ``index``, the logit or probit of the choice's probability: the trapezoid rule gives it on a
        lattice, and a spline between.
        """
        if self.family == Family.INDEPENDENT:
            return np.zeros(index.shape)
        place = _stretched(index, probit) / _LATTICE_STEP
        first, last = 4 * (int(place.min() // 4) - 1), 4 * (int(place.max() // 4) + 2)
        return _selection_curve(self, float(tau), float(sd), probit, in_logs, first, last)(place)

    def users_residuals(
        self, tau: float, index: Array, probit: bool, reach: float = 0.0, longest_step: float = 1.0
    ) -> tuple[Array, Array]:
        """Give a grid of residuals, and its weights (indices, grid) among those who choose at each finite index."""
        # A rare choice can draw its households from as deep in the residual's tail as it is rare, and h turns from 0
        # to 1 over a span that narrows with that depth and with the dependence.
        depth = max(-index.min() if probit else -special.ndtri_exp(special.log_expit(index.min())), 0.0)
        step = min(0.5 * max(1 - abs(tau), 0.02) / min(max(depth, 2.0), 8.0), longest_step)
        steps = np.ceil((np.hypot(depth, 7.0) + reach) / step)
        z = step * np.arange(-steps, steps + 1)
        copula = {"family": self.family, "turns": self.turns, "tau": tau, "probit": probit}
        log_density = CopulaConditional().evaluate(**copula, index=index, residual=z)["log_h"] - z**2 / 2
        return z, special.softmax(log_density, axis=1)


@dataclass(frozen=True)
class CopulaSelection:
    """The choice of an alternative, as its regression sees it. ``index`` is the logit or probit of its probability."""

    copula: Copula
    tau: float
    index: Array
    probit: bool

    def distance(self, response: Response, mean: Array, sd: float) -> Array:
        """Give the choosers' expected distance."""
        if self.copula.family == Family.INDEPENDENT:
            return response.mean_distance(mean, sd)
        if response.is_exponential or response.is_signed:
            scale, in_logs = response.growth or 1.0, bool(response.growth)
            shift = self.copula.selection(self.tau, scale * sd, self.index, probit=self.probit, in_logs=in_logs)
            return response.mean_distance(mean + shift / scale, sd)
        z, weights, place = self._residuals(min(sd, 4.0) * (response.power < 0.5), _KINK_STEP)
        step = max(sd * max(1 - abs(self.tau), 0.2) / 4, np.ptp(mean) / 1000)
        first, count = lattice_axis(mean, step)
        means = step * (first + np.arange(count))
        table = weights @ response.distance(means + sd * z[:, None])
        # Past the grid's last residual the table would drop to 0, and a spline of its log would ring.
        table += 1e-10 * response.mean_distance(means, 2 * sd)
        return interpolated(table, [place, mean / step - first])

    def _residuals(self, reach: float, longest_step: float) -> tuple[Array, Array, Array]:
        """Give a grid of residuals, its weights along a lattice of indices, and each unit's place on that."""
        stretched = _stretched(self.index, self.probit)
        first, count = lattice_axis(stretched, _LATTICE_STEP)
        indices = 2 * np.sinh(_LATTICE_STEP * (first + np.arange(count)))
        z, weights = self.copula.users_residuals(self.tau, indices, self.probit, reach, longest_step)
        return z, weights, stretched / _LATTICE_STEP - first


def _stretched(index: Array, probit: bool) -> Array:
    """Put an index on the scale along which the lattice is even."""
    limit = np.sqrt(-2 * _SMALLEST_LOG_PROBABILITY) if probit else -_SMALLEST_LOG_PROBABILITY
    return np.arcsinh(np.clip(index, -limit, limit) / 2)


@functools.lru_cache(maxsize=4096)  # scenarios put the same draws through it again
def _selection_curve(
    copula: Copula, tau: float, sd: float, probit: bool, in_logs: bool, first: int, last: int
) -> interpolate.CubicSpline:
    lattice = np.arange(first, last + 1)
    z, weights = copula.users_residuals(tau, 2 * np.sinh(lattice * _LATTICE_STEP), probit, reach=sd * in_logs)
    return interpolate.CubicSpline(
        lattice, np.log(weights @ np.exp(sd * z - sd**2 / 2)) if in_logs else sd * weights @ z
    )


COPULAS = {
    copula.name: copula
    for family in Family
    for copula in (Copula(family, turns) for turns in range(4 if family >= Family.CLAYTON else 1))
}


def _clayton_residuals(theta: float, log_u: Array, depth: Array) -> Array:
    """Solve ``-log dC/du = depth`` for ``v``, and give its probit; so do the next two."""
    return special.ndtri_exp(-np.logaddexp(0, np.log(np.expm1(depth * theta / (1 + theta))) - theta * log_u) / theta)


def _gumbel_residuals(theta: float, log_u: Array, depth: Array) -> Array:
    # In r = log(log C / log u) the equation is convex, so Newton's method falls to the root from above.
    r = optimize.newton(
        lambda r: (theta - 1) * r - log_u * np.expm1(r) - depth,
        np.log1p(-depth / log_u),
        lambda r: theta - 1 - log_u * np.exp(r),
        maxiter=200,
    )
    return special.ndtri_exp(log_u * np.exp(r + np.log(-np.expm1(-theta * r)) / theta))


def _joe_residuals(theta: float, log_rest: Array, depth: Array) -> Array:
    # Convex likewise, in t = logit((1 - v) ** theta).
    shift = -theta * log_rest
    t = optimize.newton(
        lambda t: np.logaddexp(0, t) + (theta - 1) * np.logaddexp(0, t + shift) - theta * depth,
        np.log(np.expm1(depth)),
        lambda t: special.expit(t) + (theta - 1) * special.expit(t + shift),
        maxiter=200,
    )
    return -special.ndtri_exp(special.log_expit(t) / theta)
