"""A small matrix for each person, times that person's vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeschoice.arrays import Array, Tensor
from bayeschoice.ops.kernel import Kernel
from bayeschoice.ops.signature import Real


class BlockProduct(Kernel):
    """Multiply by symmetric blocks. People lie along the last axis, so that the loop over them is vectorised."""

    source = "blocks.cpp"
    releases_lock = False
    inputs = {"blocks": Real("size", "size", "people"), "vectors": Real("size * people", wrt=True)}
    outputs = {"product": Real("size * people")}

    def reference(self, blocks: Array, vectors: Array) -> Mapping[str, Any]:
        """Multiply in NumPy."""
        return {"product": np.einsum("ijn,jn->in", blocks, vectors.reshape(blocks.shape[1:])).ravel()}

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Multiply again: the blocks are their own transposes."""
        return {"vectors": self.apply(blocks=node["blocks"], vectors=cotangents["product"])["product"]}
