"""Amounts added to some of each case's linear predictors, for a kernel that gives its slopes in them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayeschoice.arrays import Array, Operand
from bayeschoice.ops.runtime.signature import Index, Real


def shift_inputs(predictors: str) -> dict[str, Real]:
    """Declare the inputs that ``shifts.hpp`` reads, for a kernel with this many predictors."""
    return {"offsets": Real("shifted", "cases", wrt=True), "shifted_predictor": Index("shifted", below=predictors)}


def shift_arrays(cases: int, offsets: Operand | None = None, predictors: ArrayLike = ()) -> dict[str, Operand]:
    """Name those inputs. Each row of ``offsets`` goes to one of ``predictors``; with none, the kernel does no work."""
    if offsets is None:
        offsets, predictors = np.empty((0, cases)), ()
    return {"offsets": offsets, "shifted_predictor": np.asarray(predictors, dtype=np.int64)}


class Shifts(NamedTuple):
    """Those inputs in a NumPy reference. ``cases`` is the case of each column of its predictors."""

    offsets: Array
    shifted_predictor: Array
    cases: Array | slice = slice(None)

    def added_to(self, values: Array) -> Array:
        """Add the offsets to the predictors, in place."""
        np.add.at(values, self.shifted_predictor, self.offsets[:, self.cases])
        return values

    def adjoint(self, slopes: Array) -> Array:
        """Carry slopes in the predictors back to the offsets."""
        d_offsets = np.zeros(self.offsets.shape)
        d_offsets[:, self.cases] = slopes[self.shifted_predictor]
        return d_offsets
