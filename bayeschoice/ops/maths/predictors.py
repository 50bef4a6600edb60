"""Several linear predictors a case, packed for a kernel that works them out itself.

A design with one column for each good and variable is nearly all zeros, and repeats the same few household columns.
Packed, it is a list of slots: "add this coefficient times this column to that predictor".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeschoice.arrays import Array
from bayeschoice.ops.runtime.signature import Index, Real


def predictor_inputs(predictors: str) -> dict[str, Real]:
    """Declare the inputs that ``predictors.hpp`` reads, for a kernel with this many predictors."""
    return {
        "coefficients": Real("terms", wrt=True),
        "columns": Real("distinct", "cases"),
        "slot_term": Index("slots", below="terms"),
        "slot_column": Index("slots", below="distinct"),
        "slot_predictor": Index("slots", below=predictors),
    }


class Predictors(NamedTuple):
    """A packed design. Its fields are the kernel's inputs of the same names."""

    columns: Array
    slot_term: Array
    slot_column: Array
    slot_predictor: Array

    @classmethod
    def pack(cls, blocks: Sequence[tuple[int, Array]]) -> "Predictors":
        """Pack blocks, each a first predictor and a design (cases, predictors, terms). Their terms follow in order."""
        distinct: dict[bytes, int] = {}
        slots, first_term = [], 0
        for first_predictor, design in blocks:
            for predictor, term in np.argwhere(design.any(axis=0)):
                column = distinct.setdefault(design[:, predictor, term].astype(float).tobytes(), len(distinct))
                slots.append((first_term + term, column, first_predictor + predictor))
            first_term += design.shape[2]
        columns = np.frombuffer(bytearray().join(distinct)).reshape(len(distinct), len(blocks[0][1]))
        return cls(columns, *np.array(slots, dtype=np.int64).reshape(-1, 3).T.copy())

    def values(self, coefficients: Array, count: int) -> Array:
        """Work out the predictors (count, cases)."""
        loadings = np.zeros((count, len(self.columns)))
        np.add.at(loadings, (self.slot_predictor, self.slot_column), coefficients[self.slot_term])
        return loadings @ self.columns

    def adjoint(self, slopes: Array, terms: int) -> Array:
        """Carry slopes in the predictors (count, cases) back to the coefficients."""
        by_slot = (slopes @ self.columns.T)[self.slot_predictor, self.slot_column]
        return np.bincount(self.slot_term, by_slot, minlength=terms)
