"""The left side of a regression of distance, and the way back from it to the distance."""

import ast
import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from bayeschoice.arrays import Array
from bayeschoice.data.base import Data
from bayeschoice.data.cells import refuse
from bayeschoice.data.formulas.expressions import Expression, function_name, literal, parse
from bayeschoice.data.formulas.parsing import Formula, split_regression
from bayeschoice.errors import FormulaError
from bayeschoice.families.base import Model
from bayeschoice.families.common.boxcox import BoxCox, Sample, zero_band
from bayeschoice.families.common.interpolation import on_lattice
from bayeschoice.ops.runtime.kernel import LogLikelihood, as_shared

M = TypeVar("M", bound=Model)

# For each function: the power, and the `origin` and `stretch` of `Response`, and what it adds to its argument.
_FUNCTIONS = {
    "log": (0.0, 0.0, 1.0, 0.0),
    "log1p": (0.0, 0.0, 1.0, 1.0),
    "log10": (0.0, 0.0, 1 / np.log(10), 0.0),
    "sqrt": (0.5, 1.0, 0.5, 0.0),
}
_SIMULATED_WITH = "simulated_left_side"  # the setting in which simulated data keep a form that other data chose
_REACH = 6.5  # in sds: how much of a normal error the quadrature covers
_LATTICE_STEPS = (0.25, 0.08)  # of the mean, in sds, and of the log of the sd


class Response:
    """A distance, perhaps scaled and shifted, under no function, a root, a log or a Box-Cox transformation.

    All are ``origin + stretch * (u ** power - 1) / power``, with ``u = intercept + slope * distance``.

    Attributes
    ----------
    column : str
        The distance.
    boxcox : BoxCox or None
        The form, if it is that one. Until it is fixed, `settled` must come before any arithmetic.
    is_signed : bool
        Whether the column has values below 0. It is then no distance, and a line or a log is not cut off at 0.
    """

    def __init__(self, text: str) -> None:
        self.text, self.is_signed, tree = text, False, parse(text)
        self.boxcox = None
        if isinstance(tree, ast.Call) and function_name(tree) == "boxcox":
            self.boxcox = form = BoxCox.read(tree, text)
            shift, typical = form.shift or 0.0, form.typical or 1.0
            self.column, self.power = form.column, form.power or 0.0
            self._origin, self._stretch = 0.0, 1 + shift / typical
            self._intercept, self._slope = shift / (typical + shift), 1 / (typical + shift)
            return
        columns, name = Expression(text).columns, str(function_name(tree))
        self.power, self._origin, self._stretch, added = _FUNCTIONS.get(name, (1.0, 1.0, 1.0, 0.0))
        line = _line(tree.args[0] if name in _FUNCTIONS and isinstance(tree, ast.Call) else tree)
        if line is None or line[1] == 0 or len(columns) != 1:
            raise FormulaError(
                f"No distance can be forecast from the left side {text!r}. Use one column, its root, its log or "
                "boxcox(...), as in 'log(miles / 1000)'; make any other form a column of the data first."
            )
        (self.column,) = columns
        self._intercept, self._slope = line[0] + added, line[1]

    def settled(self, sample: Callable[[], Sample], data: Data) -> "Response":
        """Let the data choose what the formula leaves open. Simulated data keep the form that made them."""
        if self.boxcox is None or self.boxcox.is_fixed:
            return self
        if data.settings.get(_SIMULATED_WITH) and (made := Response(data.settings[_SIMULATED_WITH])).boxcox:
            given = {name: value for name, value in vars(self.boxcox).items() if value is not None}
            given["estimated"] = made.estimated
            if replace(made.boxcox, **given) == made.boxcox:
                return made
        return Response(self.boxcox.chosen(sample()).text)

    def written_into(self, model: M, usage: str | Mapping[str, Formula]) -> M:
        """Give the model with this form written into its ``usage``, so that parameters mean the same on any data."""
        left, right = split_regression(usage)
        if self.boxcox is None or left == self.text:
            return model
        is_dict = isinstance(usage, Mapping)
        return model.replace(usage={self.text: right} if is_dict else f"{self.text} ~{right}")

    def simulated_settings(self, data: Data) -> dict[str, str | None]:
        """Give the settings by which data that are simulated from these remember a form that was estimated."""
        is_needed = self.estimated or _SIMULATED_WITH in data.settings
        return {_SIMULATED_WITH: self.text if self.estimated else None} if is_needed else {}

    @property
    def estimated(self) -> int:
        """How many numbers of the form were estimated, apart from the model's parameters."""
        return self.boxcox.estimated if self.boxcox else 0

    @property
    def growth(self) -> float:
        """The log of the log's base, or 0 where there is no log."""
        return 1 / self._stretch if self.power == 0 else 0.0

    @property
    def is_exponential(self) -> bool:
        """Whether the distance is a constant plus an exponential of the left side, and is never cut off."""
        return self.power == 0 and self._floor == -np.inf and (self._slope > 0 or self.is_signed)

    def notes(self) -> list[str]:
        """Report a form that the data chose."""
        if not (self.boxcox and self.estimated):
            return []
        return [
            f"The left side is {replace(self.boxcox, estimated=0).text}. Its form was chosen by profile likelihood and "
            f"then held, which counts as {self.estimated} more in BIC. Near the typical distance, coefficients read as "
            "those of a log."
        ]

    def __call__(self, distances: Array) -> Array:
        """Evaluate the left side."""
        inner = self._intercept + self._slope * distances
        if self.power == 1:
            return self._origin - self._stretch + self._stretch * inner
        return self._origin + self._stretch * special.boxcox(inner, self.power)

    def require_defined(self, rows: pd.DataFrame, column: str, bad: Array) -> None:
        """Refuse the marked rows, whose distances have no left side."""
        remedy = f"Leave those out, declare the value in missing=, or use boxcox({self.column}), which allows 0."
        if bad.any():
            refuse(rows, column, bad, f"is {{value}}, for which {self.text} does not exist,", remedy)

    def uncut(self, left: Array) -> Array:
        """Undo the left side, even where that gives less than 0."""
        scaled = (left - self._origin) / self._stretch
        if self.power == 0:
            inner = np.exp(scaled)
        else:
            inner = 1 + scaled if self.power == 1 else np.maximum(1 + self.power * scaled, 0) ** (1 / self.power)
        return (inner - self._intercept) / self._slope

    def distance(self, left: Array) -> Array:
        """Undo the left side. A distance stops at 0."""
        return self.uncut(left) if self.is_signed else np.maximum(self.uncut(left), 0)

    def cut_notes(self, left: Array) -> list[str]:
        """Say how many simulated values fell below that of a distance of 0."""
        below = np.count_nonzero(np.sign(self._slope) * (left - self._floor) < 0) if np.isfinite(self._floor) else 0
        return [f"{below:,} simulated distances fell below 0, and were set to 0."] if below else []

    def scoring(self, likelihood: LogLikelihood, distances: Array, weights: Array) -> LogLikelihood:
        """Put a Box-Cox likelihood on the scale of the distances (terms, equations): the data set its own scale."""
        if self.boxcox is None:
            return likelihood
        slopes = self.log_slopes(distances).sum(axis=1)
        return LogLikelihood(likelihood.total + as_shared(weights @ slopes), likelihood.pointwise + as_shared(slopes))

    def rescaling(self, distances: Array) -> tuple[Array, int]:
        """Give the Jacobian that `scoring` leaves out, and how many numbers of the form were estimated."""
        return np.zeros(len(distances)) if self.boxcox else self.log_slopes(distances).sum(axis=1), self.estimated

    def log_slopes(self, distances: Array) -> Array:
        """Give the log of the Jacobian, which turns a density of the left side into one of the distance."""
        with np.errstate(all="ignore"):
            inner = self._intercept + self._slope * distances
            slopes = np.log(abs(self._stretch * self._slope)) + special.xlogy(self.power - 1, inner)
            band = zero_band(distances)
            at_zero = np.log(abs(np.diff(self(np.array([0.0, band]))))[0] / band)
        return np.where(np.isnan(distances), 0.0, np.where((distances == 0) & (self.power != 1), at_zero, slopes))

    def mean_distance(self, mean: Array, sd: Array | float) -> Array:
        """Give the expected distance when the left side is normal."""
        if self.is_exponential:
            return self.uncut(mean + self.growth * sd**2 / 2)
        if self.power == 1 and self.is_signed:
            return self.uncut(mean + 0 * sd)
        if self.power == 1:
            spread = sd / abs(self._stretch * self._slope)
            score = self.uncut(mean) / spread
            return spread * np.maximum(score * special.ndtr(score) + np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi), 0)
        steps = _LATTICE_STEPS[0] * float(np.min(sd)), _LATTICE_STEPS[1]
        return on_lattice(lambda mean, log_sd: self._moments(mean, np.exp(log_sd))[0], mean, np.log(sd), steps)

    def bend(self, mean: Array, sd: float) -> Array:
        """Give the ratio of the expected distance's third derivative to its second, by the mean in sds."""
        if self.is_exponential:
            return np.full(mean.shape, self.growth * sd)
        grid = np.linspace(mean.min(), mean.max(), int(np.clip(8 * np.ptp(mean) / sd, 2, 200)))
        level, second, third = self._moments(grid, sd, (0, 2, 3))
        return np.interp(mean, grid, third * second / (second**2 + (1e-5 * level) ** 2 + 1e-300))

    @property
    def _floor(self) -> float:
        """The left side at a distance of 0, or minus infinity if nothing is cut off."""
        is_reached = not self.is_signed and (self.power == 1 or self._intercept >= 0)
        return float(self(np.zeros(()))) if is_reached else -np.inf

    def _moments(self, mean: Array, sd: Array | float, orders: tuple[int, ...] = (0,)) -> Array:
        """Integrate the distance times Hermite polynomials of a normal error, over the side where it is above 0."""
        mean, sd = (one[..., None] for one in np.broadcast_arrays(mean, sd))
        side, (nodes, weights) = np.sign(self._slope), _legendre()
        edge = side * (self._floor - mean) / sd if np.isfinite(self._floor) else np.full(mean.shape, -np.inf)
        lowest = np.maximum(edge, -_REACH)
        width = np.hypot(np.maximum(edge, 0), _REACH) + min(1.0, 1 / self._stretch) * sd * (self.power < 0.5) - lowest
        z = side * (lowest + width * nodes)
        parts = width * weights * self.distance(mean + sd * z) * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return np.array([(parts * special.eval_hermitenorm(n, z) if n else parts).sum(axis=-1) for n in orders])


@functools.cache
def _legendre() -> tuple[Array, Array]:
    """Give Gauss-Legendre nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    return (nodes + 1) / 2, weights / 2


def _line(node: ast.expr) -> tuple[float, float] | None:
    """Give the intercept and the slope of an expression that is linear in a column."""
    if isinstance(literal(node), int | float):
        return literal(node), 0.0
    if isinstance(node, ast.Name):
        return 0.0, 1.0
    if isinstance(node, ast.Call) and function_name(node) == "I":
        return _line(node.args[0])
    if not isinstance(node, ast.BinOp) or (left := _line(node.left)) is None or (right := _line(node.right)) is None:
        return None
    (a, b), (c, d) = left, right
    match node.op:
        case ast.Add():
            return a + c, b + d
        case ast.Sub():
            return a - c, b - d
        case ast.Mult() if not (b and d):
            return a * c, a * d + b * c
        case ast.Div() if c and not d:
            return a / c, b / c
    return None
