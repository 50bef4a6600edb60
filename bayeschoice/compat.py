"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import functools
import importlib
import sys
import types
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pytensor
import xarray as xr
from pytensor.link.c.op import COp

from bayeschoice.arrays import Array, Tensor

PYMC_6 = int(pytensor.__version__.split(".")[0]) >= 3


def _on_first_use(name: str) -> types.ModuleType:
    """Make a stand-in for a module, which imports it when one of its names is first wanted."""

    def forward(attribute: str) -> object:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return getattr(importlib.import_module(name), attribute)

    module = types.ModuleType(name)
    vars(module)["__getattr__"] = forward
    return module


arviz = _on_first_use("arviz")


@functools.cache
def import_nutpie() -> types.ModuleType:
    """Import nutpie without ArviZ, which takes as long as many a fit, and which its raw traces do not need."""
    stands_in = sys.modules.setdefault("arviz", arviz) is arviz
    try:
        importlib.import_module("nutpie.compiled_pyfunc")
    finally:
        if stands_in:
            del sys.modules["arviz"]
    return sys.modules["nutpie"]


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


InferenceData: TypeAlias = Any  # an xarray.DataTree, or in ArviZ 0 a class of its own


def inference_data(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """Gather groups in the container that this ArviZ uses."""
    return xr.DataTree.from_dict(groups) if PYMC_6 else arviz.InferenceData(**groups)


def set_groups(idata: InferenceData, groups: Mapping[str, xr.Dataset]) -> None:
    """Add groups to that container, in place of any of the same names."""
    if PYMC_6:
        idata.update({name: xr.DataTree(group) for name, group in groups.items()})
    else:
        idata.extend(inference_data(groups), join="right")


def groups_of(idata: object) -> dict[str, xr.Dataset]:
    """Give the groups of either container. A bare dataset is a posterior."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()} or {"posterior": idata.to_dataset()}
    if isinstance(idata, xr.Dataset):
        return {"posterior": idata}
    return dict(idata) if isinstance(idata, Mapping) else {}


def smoothed_log_weights(log_likelihood: Array) -> tuple[Array, Array]:
    """Give ArviZ's leave-one-out log weights (units, draws), normalised, and each unit's Pareto k."""
    if PYMC_6:
        from arviz_stats.base import array_stats

        return array_stats.psislw(log_likelihood, axis=-1)
    return arviz.psislw(-log_likelihood)
