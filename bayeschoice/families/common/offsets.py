"""A user's offset, which arrives as (units, labels) flattened, turned to the (labels, units) of the kernels."""

import numpy as np

from bayeschoice.arrays import Array, Tensor
from bayeschoice.inference.parameters.space import Symbols, Values
from bayeschoice.ops.maths.indexing import take


def offset_array(values: Values, labels: int) -> Array:
    """Give the offset, or a column of zeros if there is none."""
    return values["offset"].reshape(-1, labels).T if "offset" in values else np.zeros((labels, 1))


def offset_tensor(values: Symbols, labels: int, units: Array) -> Tensor | None:
    """Give any offset symbolically, for the units at these positions."""
    return take(values["offset"], units * labels + np.arange(labels)[:, None]) if "offset" in values else None
