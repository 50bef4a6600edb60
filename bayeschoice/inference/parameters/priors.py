"""Parameters with their default priors, and the priors that a user may give in their place."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pymc as pm

from bayeschoice.arrays import Array, Tensor
from bayeschoice.errors import ModelError, suggest

UTILITY_SPREAD = 5.0  # prior sd of the change in utility that a typical change in a column brings

# An sd that may be near 0 has a long tail and a cliff in logs. A softplus is linear above a tenth of the prior's scale.
HALF_NORMAL_SD = 10.0

_ANYWHERE = ("Normal", "StudentT", "Cauchy", "Laplace", "Logistic", "SkewNormal")
_POSITIVE = ("HalfNormal", "HalfStudentT", "HalfCauchy", "LogNormal", "Exponential", "Gamma", "InverseGamma", "Weibull")
_BOUNDED = ("Uniform", "Beta", "TruncatedNormal", "Triangular")
_SCALES = ("sigma", "tau", "lam", "nu", "alpha", "beta", "b", "s", "scale")
DISTRIBUTIONS = (*_ANYWHERE, *_POSITIVE, *_BOUNDED)


@dataclass(frozen=True)
class Parameter:
    """One number to estimate. By default it is ``offset + scale * x``, where x follows a standard ``law``.

    Make one with `real`, `positive`, `lognormal` or `bounded`.
    """

    name: str
    law: str
    offset: float
    scale: float
    start: float
    shape: tuple[float, ...] = ()

    @property
    def lower(self) -> float:
        """The lower bound."""
        return -math.inf if self.law == "normal" else self.offset

    @property
    def upper(self) -> float:
        """The upper bound."""
        return self.offset + self.scale if self.law == "beta" else math.inf

    @property
    def variable_scale(self) -> float:
        """What the PyMC variable is multiplied by."""
        return self.scale / HALF_NORMAL_SD if self.law == "half_normal" else self.scale

    def describe(self) -> str:
        """Write the default prior in the user's units."""
        if self.law == "normal":
            return f"Normal({self.offset:.3g}, {self.scale:.3g})"
        if self.law == "half_normal":
            return f"HalfNormal({self.scale:.3g})"
        if self.law == "lognormal":
            return f"LogNormal({math.log(self.scale):.3g}, {self.shape[0]:.3g})"
        return f"Beta({self.shape[0]:.3g}, {self.shape[1]:.3g}) on ({self.lower:.3g}, {self.upper:.3g})"


def real(name: str, sd: float, *, mean: float = 0.0, start: float | None = None) -> Parameter:
    """Make a parameter with a normal prior. The sd must scale with the data: it is also the optimiser's unit."""
    return Parameter(name, "normal", mean, sd, mean if start is None else start)


def positive(name: str, scale: float, *, start: float | None = None) -> Parameter:
    """Make a positive parameter with a half-normal prior, which allows values near 0."""
    return Parameter(name, "half_normal", 0.0, scale, scale / 4 if start is None else start)


def lognormal(name: str, median: float, sigma: float, *, start: float | None = None) -> Parameter:
    """Make a positive parameter with a lognormal prior, which keeps it away from 0."""
    return Parameter(name, "lognormal", 0.0, median, median if start is None else start, (sigma,))


def bounded(
    name: str, lower: float, upper: float, *, alpha: float = 2.0, beta: float = 2.0, start: float | None = None
) -> Parameter:
    """Make a parameter between two bounds, with a beta prior stretched over them."""
    middle = lower + (upper - lower) * alpha / (alpha + beta)
    return Parameter(name, "beta", lower, upper - lower, middle if start is None else start, (alpha, beta))


def coefficients(names: Sequence[str], spreads: Array, sd: float = UTILITY_SPREAD) -> list[Parameter]:
    """Make a design's coefficients, with priors that a change of units cannot alter."""
    return [real(name, sd / spread) for name, spread in zip(names, spreads, strict=True)]


class UserPrior:
    """A prior such as ``{"dist": "Normal", "mu": 0, "sigma": 1}``, cut to its parameter's range."""

    def __init__(self, parameter: Parameter, given: Any) -> None:
        self.parameter = parameter
        which = f"The prior of {parameter.name!r}"
        if not isinstance(given, Mapping) or "dist" not in given:
            raise ModelError(f"{which} must be a dict such as {{'dist': 'Normal', 'mu': 0, 'sigma': 1}}.")
        self.name, self.arguments = given["dist"], {key: value for key, value in given.items() if key != "dist"}
        if self.name not in DISTRIBUTIONS:
            raise ModelError(f"{which} has the unknown dist {self.name!r}. {suggest(self.name, DISTRIBUTIONS)}")
        signature = inspect.signature(getattr(pm, self.name).dist).parameters
        known = [key for key, one in signature.items() if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
        for key, value in self.arguments.items():
            if key not in known:
                raise ModelError(f"{which} has the unknown argument {key!r}. {suggest(key, known)}")
            if not isinstance(value, Real) or math.isnan(value):
                raise ModelError(f"{which} has {key}={value!r}. Give a number.")
        try:
            getattr(pm, self.name).dist(**self.arguments)
        except (TypeError, ValueError) as error:
            raise ModelError(f"{which} is incomplete: {error} Give {self.name} some of {known}.") from None
        for key, value in self.arguments.items():
            if value <= 0 and key in _SCALES and not (key == "alpha" and self.name in ("SkewNormal", "Cauchy")):
                raise ModelError(f"{which} has {key}={value!r}. Give a positive number.")
        low, high = self._support()
        self.lower, self.upper = max(low, parameter.lower), min(high, parameter.upper)
        self.is_cut = (self.lower, self.upper) != (low, high)
        if self.lower >= self.upper:
            raise ModelError(f"{which} allows no value between {parameter.lower:g} and {parameter.upper:g}. Move it.")

    @property
    def form(self) -> tuple[Any, ...]:
        """What priors must share to be one vector."""
        return (
            self.name,
            tuple(sorted(self.arguments)),
            self.is_cut,
            math.isfinite(self.lower),
            math.isfinite(self.upper),
        )

    def inside(self, value: float) -> float:
        """Move a starting value inside the prior's range."""
        if self.lower < value < self.upper:
            return value
        step = min(self.parameter.scale / 10, (self.upper - self.lower) / 2)
        return self.lower + step if value <= self.lower else self.upper - step

    def log_density(self, value: Tensor) -> Tensor:
        """Give PyMC's log density at a symbolic value. Cutting it to a range changes only a constant."""
        return pm.pytensorf.rewrite_pregrad(pm.logp(getattr(pm, self.name).dist(**self.arguments), value))

    def describe(self) -> str:
        """Write the prior."""
        return f"{self.name}({', '.join(f'{key}={value:g}' for key, value in self.arguments.items())})"

    def _support(self) -> tuple[float, float]:
        if self.name in _POSITIVE:
            return 0.0, math.inf
        low, high = (-math.inf, math.inf) if self.name in (*_ANYWHERE, "TruncatedNormal") else (0.0, 1.0)
        return self.arguments.get("lower", low), self.arguments.get("upper", high)
