"""Compiles PyTensor graphs to C."""

import functools
import logging
import warnings
from collections.abc import Sequence

import numpy as np
import pytensor
from pytensor.compile import Function
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.vm import VMLinker

from bayeschoice.arrays import Tensor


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
    """Give the mode in which graphs are compiled.

    Fusion stays off. Unfused elementwise ops are the same few C modules in every model, so PyTensor's cache serves
    them all; the heavy loops are in the kernels.
    """
    native = bool(pytensor.config.cxx)
    if not native:
        _warn_no_compiler()
    rewrites = RewriteDatabaseQuery(include=["fast_run"], exclude=["fusion", "inplace", "BlasOpt", "numba", "jax"])
    return Mode(linker=VMLinker(allow_gc=False, use_cloop=native, c_thunks=native), optimizer=rewrites)


def compile_graph(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Function:
    """Compile a function that trusts its inputs to be arrays of the right type."""
    _keep_scratch_space()
    mode = c_mode()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*BLAS.*")  # no hot path uses it
        function = pytensor.function(list(inputs), list(outputs), mode=mode, on_unused_input="ignore")
    function.trust_input = True
    return function
