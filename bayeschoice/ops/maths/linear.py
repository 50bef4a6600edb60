"""A design matrix times coefficients, without BLAS, which PyTensor from pip does not find."""

from collections.abc import Mapping

import numpy as np

from bayeschoice.arrays import Array, Tensor
from bayeschoice.ops.runtime.kernel import Kernel, Results
from bayeschoice.ops.runtime.signature import Real


class Linear(Kernel):
    """``coefficients @ columns``."""

    source = "linear.cpp"
    inputs = {"columns": Real("terms", "rows"), "coefficients": Real("terms", wrt=True)}
    outputs = {"product": Real("rows")}

    def reference(self, columns: Array, coefficients: Array) -> Results:
        """Multiply in NumPy."""
        return {"product": coefficients @ columns}

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Multiply by the transpose."""
        return {"coefficients": LinearAdjoint().apply(columns=node["columns"], bar=cotangents["product"])["product"]}


class LinearAdjoint(Kernel):
    """``columns @ bar``."""

    source = "linear_adjoint.cpp"
    inputs = {"columns": Real("terms", "rows"), "bar": Real("rows")}
    outputs = {"product": Real("terms")}

    def reference(self, columns: Array, bar: Array) -> Results:
        """Multiply in NumPy."""
        return {"product": columns @ bar}


def linear(design: Array, coefficients: Tensor) -> Tensor:
    """Multiply a design matrix (rows, terms) by a symbolic vector."""
    return Linear().apply(columns=np.transpose(design), coefficients=coefficients)["product"]
