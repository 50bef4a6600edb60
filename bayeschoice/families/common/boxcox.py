"""The shifted Box-Cox transformation of a distance, and the choice of its power and shift by profile likelihood."""

import ast
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize, special

from bayeschoice.arrays import Array
from bayeschoice.data.formulas.expressions import literal, quoted
from bayeschoice.errors import DataError, FormulaError

_ARGUMENTS = ("power", "shift", "typical", "estimated")
_LOG_SHIFTS = (np.log(1e-5), np.log(10.0))  # the search's range, in typical distances


class Sample(NamedTuple):
    """The distances that a likelihood scores, each with its equation, its weight and its row of the design."""

    distances: Array
    equation: Array
    weights: Array
    design: Array

    def basis(self) -> Array:
        """Give orthonormal columns that span the design, once its rows are scaled by the roots of the weights."""
        scaled = self.design * np.sqrt(self.weights)[:, None]
        return linalg.orth(scaled / np.linalg.norm(scaled, axis=0).clip(1e-300), rcond=1e-10)

    def equation_means(self, values: Array) -> Array:
        """Give each equation's weighted mean."""
        totals = np.bincount(self.equation, self.weights)
        return np.bincount(self.equation, self.weights * values) / np.where(totals > 0, totals, 1.0)


def zero_band(distances: Array) -> float:
    """Give the distance below which a 0 is taken to lie: the band from 0 to it holds as many others as there are zeros.

    A root's slope at 0 is infinite, and a shifted log's grows without limit as the shift falls, so a density at 0 would
    favour them whatever the other distances say. The mean slope over a band does not (a grouped likelihood).
    """
    positive = distances[distances > 0]
    rank = min(max(int(np.count_nonzero(distances == 0)), 1), len(positive)) - 1
    return float(np.partition(positive, rank)[rank]) if len(positive) else 1.0


@dataclass(frozen=True)
class BoxCox:
    """``boxcox(column, power, shift, typical)``, which is 0 at the typical distance and there has the slope of its log.

    What is None is left for the data to choose. ``estimated`` counts how many of the power and the shift they chose.
    """

    column: str
    power: float | None = None
    shift: float | None = None
    typical: float | None = None
    estimated: int = 0

    @classmethod
    def read(cls, call: ast.Call, text: str) -> Self:
        """Read the call as a formula has it."""
        named = [*zip(_ARGUMENTS, call.args[1:], strict=False), *((one.arg, one.value) for one in call.keywords)]
        given = {str(name): literal(node) for name, node in named}
        are_numbers = all(type(value) in (int, float) and 0 <= value < 1e300 for value in given.values())
        is_whole = len(given) == len(call.args) + len(call.keywords) - 1 and set(given) <= set(_ARGUMENTS)
        if not (call.args and isinstance(call.args[0], ast.Name) and are_numbers and is_whole):
            raise FormulaError(
                f"{text!r} cannot be read. Write boxcox(miles) around the column alone; its unit makes no difference. "
                "To hold the form, add numbers from 0 up: boxcox(miles, power=0.3, shift=500, typical=12000)."
            )
        if given.get("power", 0) > 1 or given.get("typical") == 0 or given.get("estimated", 0) not in (0, 1, 2):
            raise FormulaError(
                f"{text!r} is out of range. Give a power from 0 (the log) to 1 (the distance itself), a typical "
                "distance above 0, and 0, 1 or 2 as estimated."
            )
        return cls(call.args[0].id, **given)

    @property
    def is_fixed(self) -> bool:
        """Whether nothing is left to choose."""
        return None not in (self.power, self.shift, self.typical)

    @property
    def text(self) -> str:
        """The call, as a formula has it."""
        given = {name: value for name in _ARGUMENTS if (value := getattr(self, name)) is not None}
        numbers = [f"{name}={value:.15g}" for name, value in given.items() if value or name != "estimated"]
        return f"boxcox({', '.join([self.column if self.column.isidentifier() else quoted(self.column), *numbers])})"

    def chosen(self, sample: Sample) -> Self:
        """Fill in what is open. The regression is by weighted least squares, with an sd for each equation."""
        if len(np.unique(sample.distances)) < 3:
            raise DataError(
                f"{self.text} takes its form from the known distances, and these data have too few. To simulate "
                f"without them, hold it all, as in {replace(self, power=0.3, shift=500, typical=12000).text}. A "
                "fit's own model, fit.model, does so."
            )
        typical = self.typical or _rounded(np.average(sample.distances, weights=sample.weights))
        power, shift = self.power, self.shift
        if open_ones := (power is None) + (shift is None):
            relative = sample._replace(distances=sample.distances / typical)
            power, shift = _search(relative, power, shift and shift / typical)
            shift = _rounded(shift * typical) if self.shift is None else self.shift
        return replace(self, power=power, shift=shift, typical=typical, estimated=min(self.estimated + open_ones, 2))


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _search(sample: Sample, power: float | None, shift: float | None) -> tuple[float, float]:
    """Maximise the profile likelihood over those of the two that are None. Distances are in typical ones."""
    distances, weights, basis = sample.distances, sample.weights, sample.basis()
    roots, zeros, band = np.sqrt(weights), distances == 0, zero_band(distances)
    shares, zero_share = np.bincount(sample.equation, weights) / weights.sum(), weights[zeros].sum() / weights.sum()
    positive_shares = np.where(zeros, 0.0, weights) / weights.sum()

    def form(point: Array) -> tuple[float, float]:
        return float(point[0]) if power is None else power, float(np.exp(point[-1])) if shift is None else shift

    def loss(point: Array) -> float:
        exponent, added = form(point)
        scaled = roots * special.boxcox(distances + added, exponent)
        if not np.isfinite(scaled).all():
            return 1e6  # the log of 0
        variances = sample.equation_means((scaled - basis @ (basis.T @ scaled)) ** 2 / weights)
        at_zero = np.diff(special.boxcox([added, added + band], exponent))[0] / band if zero_share else 1.0
        slopes = (exponent - 1) * positive_shares @ np.log(np.where(zeros, 1.0, distances + added))
        # An equation that its few distances fit exactly must not decide the matter.
        spread = shares @ np.log(variances + 1e-6 * (shares @ variances) + 1e-300) / 2
        return float(spread - slopes - zero_share * np.log(at_zero))

    bounds = [(0.0, 1.0)] * (power is None) + [_LOG_SHIFTS] * (shift is None)
    grids = [(0.1, 0.4, 0.8)] * (power is None) + [(-7.0, -4.0, -2.0, 0.0)] * (shift is None)
    start = min(map(np.array, itertools.product(*grids)), key=loss)
    point = optimize.minimize(loss, start, method="SLSQP", jac="3-point", bounds=bounds, tol=1e-11).x
    # Rounding keeps the last digits of a flat maximum, which differ with the unit and the machine, out of the result.
    exponent, added = form(point)
    return round(exponent, 3) if power is None else power, float(f"{added:.3g}")
