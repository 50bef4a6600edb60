"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

from collections.abc import Sequence
from typing import Any

import pytensor
from pytensor.link.c.op import COp

from bayeschoice.arrays import Tensor

PYMC_6 = int(pytensor.__version__.split(".")[0]) >= 3


class DifferentiableCOp(COp):
    """A C op whose reverse-mode derivative is ``backward``, whatever PyTensor calls it."""

    def backward(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Any]:
        """Carry the outputs' cotangents back to the inputs."""
        raise NotImplementedError

    def _backward(self, *graph: Sequence[Tensor]) -> list[Any]:
        return self.backward(*graph)

    if PYMC_6:
        pullback = _backward
    else:
        L_op = _backward
