"""How the quick tests run graphs that are PyMC's and not ours."""

import functools

import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.basic import WalkingGraphRewriter, node_rewriter

from bayeschoice.ops.runtime.compilation import c_mode


@node_rewriter([pt.add, pt.mul])
def in_pairs(fgraph, node):
    """PyTensor 2 gives NumPy a sum or a product of two arrays, but works through one of three an element at a time."""
    return [functools.reduce(node.op, node.inputs)] if node.op in (pt.add, pt.mul) and len(node.inputs) > 2 else None


# PyTensor's small ops run in Python, which saves compiling each of them. Our kernels are still the compiled ones.
QUICK_TO_BUILD = Mode("py", c_mode().provided_optimizer).register((WalkingGraphRewriter(in_pairs), 99))
