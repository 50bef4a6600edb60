"""A log-likelihood term by term, as PyMC wants it, with the gradient that a kernel gives only for their total."""

from collections.abc import Mapping

from bayeschoice.arrays import Array, Tensor
from bayeschoice.ops.runtime.kernel import Kernel
from bayeschoice.ops.runtime.signature import Real


class Terms(Kernel):
    """Gives ``terms``, which add up to ``total`` but for a constant, and sends their gradient through ``total``."""

    source = "terms.cpp"
    releases_lock = False
    inputs = {"terms": Real("rows"), "total": Real(wrt=True)}
    outputs = {"result": Real("rows")}

    def reference(self, terms: Array, total: Array) -> Mapping[str, Array]:
        """Copy in NumPy."""
        return {"result": terms}

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Give the total the cotangent that every term has."""
        return {"total": CommonValue().apply(values=cotangents["result"])["result"]}


class CommonValue(Kernel):
    """The one value that all of ``values`` have. It refuses any others, for which that gradient would be wrong."""

    source = "common_value.cpp"
    releases_lock = False
    inputs = {"values": Real("rows")}
    outputs = {"result": Real()}

    def reference(self, values: Array) -> Mapping[str, Array]:
        """Compare in NumPy."""
        if ((values < values[:1]) | (values > values[:1])).any():
            raise ValueError(
                "the log-probability has a gradient only as a sum: to weight its terms, give the data weight="
            )
        return {"result": values[-1:].sum()}
