"""Picking and placing the entries of a vector. PyTensor's own slices would compile once for each size."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayeschoice.arrays import Array, Operand, Tensor
from bayeschoice.ops.runtime.kernel import Kernel, Results, as_shared
from bayeschoice.ops.runtime.signature import Index, Real


class Take(Kernel):
    """``scales * values[index]``."""

    source = "take.cpp"
    releases_lock = False
    inputs = {"values": Real("size", wrt=True), "index": Index("picked", below="size"), "scales": Real("picked")}
    outputs = {"result": Real("picked")}

    def reference(self, values: Array, index: Array, scales: Array) -> Results:
        """Index in NumPy."""
        return {"result": scales * values[index]}

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Put each cotangent back where its value came from."""
        shared = {"index": node["index"], "scales": node["scales"]}
        zeros = Zeros().apply(like=node["values"])["result"]
        return {"values": AddAt().apply(base=zeros, values=cotangents["result"], **shared)["result"]}


class AddAt(Kernel):
    """``base``, with ``scales * values`` added at ``index``."""

    source = "add_at.cpp"
    releases_lock = False
    inputs = {
        "base": Real("size", wrt=True),
        "values": Real("picked", wrt=True),
        "index": Index("picked", below="size"),
        "scales": Real("picked"),
    }
    outputs = {"result": Real("size")}

    def reference(self, base: Array, values: Array, index: Array, scales: Array) -> Results:
        """Add in NumPy."""
        return {"result": base + np.bincount(index, scales * values, len(base))}

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Read each value's cotangent where it was added."""
        bar = cotangents["result"]
        return {"base": bar, "values": Take().apply(values=bar, index=node["index"], scales=node["scales"])["result"]}


class Zeros(Kernel):
    """A vector of zeros as long as another."""

    source = "zeros.cpp"
    releases_lock = False
    inputs = {"like": Real("size")}
    outputs = {"result": Real("size")}

    def reference(self, like: Array) -> Results:
        """Make zeros in NumPy."""
        return {"result": np.zeros_like(like)}


def take(values: Tensor, index: ArrayLike, scales: ArrayLike = 1.0) -> Tensor:
    """Pick entries of a symbolic vector, and scale them. The result has the shape of ``index``."""
    index = np.asarray(index, dtype=np.int64)
    flat = Take().apply(values=values, index=index.ravel(), scales=np.broadcast_to(scales, index.shape).ravel())[
        "result"
    ]
    if index.ndim == 0:
        return flat.sum()
    return flat if index.ndim == 1 else flat.reshape(as_shared(index.shape, "int64"), ndim=index.ndim)


def add_at(base: Operand, index: Array | Sequence[int], values: Tensor, scales: ArrayLike = 1.0) -> Tensor:
    """Add a symbolic vector, scaled, to some entries of a vector."""
    return AddAt().apply(base=base, values=values, index=index, scales=np.broadcast_to(scales, len(index)))["result"]
