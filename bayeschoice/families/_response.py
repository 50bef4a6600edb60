"""The left side of a regression of distance, and the way back from it to the distance."""

import ast

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.cells import numbers, refuse
from bayeschoice.data.expressions import Expression, function_name, literal
from bayeschoice.errors import FormulaError

_LOGS = {"log": (1.0, 0.0), "log1p": (1.0, 1.0), "log10": (np.log(10), 0.0)}  # exp(y * first) - second undoes each


class Response:
    """A column, perhaps scaled and shifted, perhaps under a log: ``miles``, ``log(miles / 1000)``, ``log1p(miles)``.

    Attributes
    ----------
    column : str
        The distance.
    growth : float
        The log of the log's base, or 0 where there is no log.
    """

    def __init__(self, left: Expression) -> None:
        self.left, inner = left, left.tree
        self.growth, added = _LOGS.get(str(function_name(inner)), (0.0, 0.0))
        if self.growth and isinstance(inner, ast.Call):
            inner = inner.args[0]
        line = _line(inner)
        if line is None or line[1] == 0 or len(left.columns) != 1:
            raise FormulaError(
                f"No distance can be forecast from the left side {left.text!r}. Use one column or its log, as in "
                "'log(miles / 1000)'; make any other form a column of the data first."
            )
        (self.column,) = left.columns
        self._shift, self._scale = line[0] + added, line[1]

    def values(self, rows: pd.DataFrame) -> Array:
        """Evaluate the left side, with NaN where the distance is missing."""
        distances = numbers(rows, self.column)
        refuse(rows, self.column, np.isinf(distances), "is {value}", "Correct it, or leave the cell empty.")
        if self.growth:
            remedy = f"Leave those cases out, declare the value in missing=, or use log1p({self.column})."
            bad = self._shift + self._scale * distances <= 0
            refuse(rows, self.column, bad, f"is {{value}}, for which {self.left.text} does not exist,", remedy)
        return self.left.numbers(rows)

    def distance(self, left: Array) -> Array:
        """Undo the left side."""
        return ((np.exp(self.growth * left) if self.growth else left) - self._shift) / self._scale

    def mean_distance(self, mean: Array, sd: Array | float) -> Array:
        """Give the expected distance when the left side is normal."""
        return self.distance(mean + self.growth * sd**2 / 2)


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
