"""Columns that move by independent Markov chains, such as the price of fuel and the state of the economy."""

import functools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.cells import numbers, refuse
from bayeschoice.data.formulas.expressions import Expression
from bayeschoice.errors import ModelError


class MarkovStates:
    """Every combination of the chains' values."""

    def __init__(self, chains: Mapping[str, Mapping[str, object]]) -> None:
        if not isinstance(chains, Mapping):
            raise ModelError(f"markov cannot be {chains!r}. Give a dict from each column to its chain.")
        self._chains = {name: _checked(name, chain) for name, chain in chains.items()}
        self.names = list(chains)
        self._shape = [len(values) for values, _ in self._chains.values()]
        self.size = math.prod(self._shape)

    @property
    def transitions(self) -> Array:
        """The chance that each state follows each."""
        return functools.reduce(np.kron, (matrix for _, matrix in self._chains.values()), np.ones((1, 1)))

    def table(self, changes: Mapping[str, str | float]) -> pd.DataFrame:
        """Give each state's values, after some changes to them."""
        codes = np.indices(self._shape).reshape(len(self._shape), self.size)
        columns = {name: self._chains[name][0][code] for name, code in zip(self.names, codes, strict=True)}
        table = pd.DataFrame(columns, index=range(self.size))
        return table.assign(**{name: Expression(source).numbers(table) for name, source in changes.items()})

    def nearest(self, table: pd.DataFrame) -> Array:
        """Find each row's state. A value may lie beyond its chain by no more than the chain's widest step."""
        state = np.zeros(len(table), int)
        for name, (values, _) in self._chains.items():
            gaps = np.abs(numbers(table, name)[:, None] - values)
            far = ~(gaps.min(axis=1) <= np.diff(np.sort(values)).max(initial=0.0))
            refuse(table, name, far, "is {value}, far from its Markov values,", "Check its units, or add a value.")
            state = state * len(values) + gaps.argmin(axis=1)
        return state


def _checked(name: str, chain: Mapping[str, object]) -> tuple[Array, Array]:
    try:
        values, matrix = (np.array(chain[key], dtype=float) for key in ("values", "transitions"))
        is_whole = len(chain) == 2 and values.ndim == 1 and matrix.shape == 2 * values.shape and len(values) > 0
    except (KeyError, IndexError, TypeError, ValueError):
        is_whole = False
    if not is_whole or not np.isfinite(values).all() or len(set(values)) < len(values):
        raise ModelError(
            f"markov[{name!r}] cannot be {chain!r}. Give 'values', a list of different numbers, and 'transitions', a "
            "square matrix with a row for each."
        )
    for row, chances in enumerate(matrix):
        if not (abs(chances.sum() - 1) <= 1e-6 and (chances >= 0).all()):
            raise ModelError(
                f"Row {row + 1} of the transitions in markov[{name!r}] is {chances.tolist()}, with the sum "
                f"{chances.sum():.7g}. Give chances from 0 up that sum to 1."
            )
    return values, matrix / matrix.sum(axis=1, keepdims=True)
