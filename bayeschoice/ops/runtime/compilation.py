"""Compiles PyTensor graphs to C."""

import contextlib
import functools
import logging
import warnings
from collections.abc import Sequence
from typing import Self, TypeAlias

import numpy as np
import pytensor
from pytensor.compile import Function
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.vm import VMLinker

from bayeschoice.arrays import Array, Tensor
from bayeschoice.ops.runtime.compiler import compiler
from bayeschoice.ops.runtime.glue import Unsupported
from bayeschoice.ops.runtime.tape import Plan, Tape


@functools.cache
def _warn_no_compiler() -> None:
    # Logged, because it is said once and a warning filter around the first compilation would lose it.
    logging.getLogger("bayeschoice").warning(
        "No C++ compiler was found, so bayeschoice runs on NumPy: the same results, many times slower. "
        "Install g++ or clang++ for full speed."
    )


@functools.cache
def _keep_scratch_space() -> None:
    """Free one large block. glibc then keeps smaller ones, so a kernel's are not paged in anew at each call."""
    np.empty(30 * 2**20, dtype=np.uint8)


def c_mode() -> Mode:
    """Give the mode in which PyTensor's own linker compiles a graph.

    Fusion stays off. Unfused elementwise ops are the same few C modules in every model, so PyTensor's cache serves
    them all; the heavy loops are in the kernels.
    """
    native = bool(pytensor.config.cxx)
    if not compiler():
        _warn_no_compiler()
    rewrites = RewriteDatabaseQuery(include=["fast_run"], exclude=["fusion", "inplace", "BlasOpt", "numba", "jax"])
    return Mode(linker=VMLinker(allow_gc=False, use_cloop=native, c_thunks=native), optimizer=rewrites)


class _Linked:
    """A graph that PyTensor's own linker compiled, with the methods of a `Tape`."""

    def __init__(self, function: Function) -> None:
        self._function, function.trust_input = function, True

    def __call__(self, *arrays: Array) -> list[Array]:
        return self._function(*arrays)

    def reread(self) -> None:
        """Do nothing, as it reads the shared variables at each call."""

    def copy(self) -> Self:
        """Make one with storage of its own, for another thread."""
        return type(self)(self._function.copy())


Compiled: TypeAlias = Tape | _Linked


def compile_graph(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Compiled:
    """Compile a function that trusts its inputs to be arrays of the right type.

    A graph of kernels and simple ops, as every family's is, becomes a tape. Any other goes to PyTensor's own linker.
    """
    _keep_scratch_space()
    if compiler():
        with contextlib.suppress(Unsupported):
            return Tape(Plan(inputs, outputs))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*BLAS.*")  # no hot path uses it
        return _Linked(pytensor.function(list(inputs), list(outputs), mode=c_mode(), on_unused_input="ignore"))
