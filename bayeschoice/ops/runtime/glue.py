"""Which of PyTensor's own ops a tape can run, and by which step of ``glue.cpp``."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant
from pytensor.tensor.basic import Alloc, MakeVector, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape
from pytensor.tensor.subtensor import Subtensor, indices_from_subtensor

from bayeschoice.arrays import Tensor

_ELEMENTWISE = {"Neg", "Abs", "Sqr", "Sqrt", "Reciprocal", "Exp", "Log", "Log1p", "Tanh", "Sigmoid", "Softplus"}
_ELEMENTWISE |= {"Add", "Sub", "Mul", "TrueDiv", "Pow", "Maximum", "Second", "EQ", "LT", "LE", "GT", "GE", "Switch"}
SAME = ""  # in place of a step: the output is the input


class Unsupported(Exception):
    """A graph has a node that no tape can run."""


class Glue(NamedTuple):
    """A step's name and its inputs."""

    name: str
    inputs: list[Tensor]


def glue_for(node: Apply) -> Glue:
    """Find the step that does what a node does."""
    op, inputs, output = node.op, node.inputs, node.outputs[0]
    if isinstance(op, ViewOp | SpecifyShape | ScalarFromTensor | TensorFromScalar):
        return Glue(SAME, inputs[:1])
    if isinstance(op, Elemwise):
        name = type(op.scalar_op).__name__.removeprefix("Scalar")
        if name == "Identity" or (name == "Cast" and np.can_cast(inputs[0].dtype, output.dtype)):
            return Glue(SAME, inputs)
        if name in _ELEMENTWISE and all(_is_one(one) or one.broadcastable == output.broadcastable for one in inputs):
            return Glue(name, inputs)
    elif isinstance(op, DimShuffle):
        order = [-1 if axis == "x" else axis for axis in op.new_order]
        if (kept := [axis for axis in order if axis >= 0]) == sorted(kept):
            return Glue("DimShuffle", [inputs[0], pt.constant(np.array(order, dtype=float))])
    elif isinstance(op, Subtensor):
        index = indices_from_subtensor(inputs[1:], op.idx_list)
        if inputs[0].ndim == 1 and output.ndim == 0 and isinstance(index[0], Constant):
            return Glue("Subtensor", [inputs[0], index[0]])
    elif (
        isinstance(op, Shape | Reshape | MakeVector)
        or (isinstance(op, Sum) and output.ndim == 0)
        or (isinstance(op, Alloc) and _is_one(inputs[0]))
    ):
        return Glue(type(op).__name__, inputs)
    raise Unsupported(str(op))


def _is_one(variable: Tensor) -> bool:
    return all(variable.broadcastable)
