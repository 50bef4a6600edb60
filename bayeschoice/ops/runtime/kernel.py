"""The base of every op: a C++ kernel with a NumPy reference."""

import functools
import hashlib
import inspect
import threading
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable

from bayeschoice.arrays import Array, Tensor
from bayeschoice.compat import DifferentiableCOp
from bayeschoice.ops.runtime.codegen import kernel_code, runtime_code
from bayeschoice.ops.runtime.compilation import Compiled, compile_graph
from bayeschoice.ops.runtime.compiler import compiler
from bayeschoice.ops.runtime.signature import Real, check_arrays
from bayeschoice.ops.runtime.tape import Step

Results: TypeAlias = Mapping[str, ArrayLike]  # a reference's outputs, by name


def as_shared(values: ArrayLike, dtype: str = "float64") -> Tensor:
    """Put data in a graph as a shared variable; a constant would put its values or its size in the generated code."""
    return pytensor.shared(np.asarray(values, dtype=dtype, order="C"), borrow=True)


class Kernel(DifferentiableCOp, Step):
    """An op that is declared by its arrays.

    A subclass named ``Foo`` sets ``inputs``, ``outputs`` and ``source``, a file beside its module. That defines
    ``void bayeschoice::Foo::run() const``, in which every array and every named size is a member. Shapes and indices
    have been checked by then, the outputs are zero, and the interpreter lock is released. ``reference`` is the same
    function in NumPy: tests compare the two, and it serves users who have no compiler.

    ``most_lanes`` narrows the vectors, to 4 or 2, for a kernel that has too few things to put side by side.
    """

    __props__ = ("most_lanes",)
    source: ClassVar[str]
    inputs: ClassVar[Mapping[str, Real]]
    outputs: ClassVar[Mapping[str, Real]]
    releases_lock: ClassVar[bool] = True  # not worth its cost in a kernel that takes a microsecond

    def __init__(self, most_lanes: int = 8) -> None:
        self.most_lanes = most_lanes

    def reference(self, *args: Any, **arrays: Any) -> Results:
        """Compute the outputs in NumPy, by name, from the inputs, which arrive as keywords."""
        raise NotImplementedError

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Give the cotangent of each ``wrt`` input, from the node's inputs and outputs and those outputs in use."""
        return {}

    def apply(self, **inputs: ArrayLike | Tensor) -> dict[str, Tensor]:
        """Add the op to a graph. Each input is a symbolic variable or an array."""
        return dict(zip(self.outputs, self.make_node(*(inputs[name] for name in self.inputs)).outputs, strict=True))

    def evaluate(self, **arrays: ArrayLike) -> dict[str, Array]:
        """Run the compiled op on arrays."""
        return dict(zip(self.outputs, _own_copy(self)(*self._typed(arrays).values()), strict=True))

    def evaluate_reference(self, **arrays: ArrayLike) -> dict[str, Array]:
        """Run the NumPy reference on arrays."""
        typed = self._typed(arrays)
        check_arrays(self.inputs, typed)
        with np.errstate(all="ignore"):  # infinities mask alternatives and mark impossible parameters
            results = self.reference(**typed)
        return {name: np.array(results[name], dtype=spec.dtype, order="C") for name, spec in self.outputs.items()}

    def _typed(self, arrays: Mapping[str, ArrayLike]) -> dict[str, Array]:
        return {name: np.asarray(arrays[name], dtype=spec.dtype, order="C") for name, spec in self.inputs.items()}

    def make_node(self, *inputs: ArrayLike | Tensor) -> Apply:
        """Check the inputs' ranks and make the node."""
        variables = []
        for given, (name, spec) in zip(inputs, self.inputs.items(), strict=True):
            variable = pt.cast(given, spec.dtype) if isinstance(given, Variable) else as_shared(given, spec.dtype)
            if variable.ndim != len(spec.dims):
                raise ValueError(f"{name} has the wrong shape")
            variables.append(variable)
        return Apply(self, variables, [_variable(spec) for spec in self.outputs.values()])

    def perform(self, node: Apply, inputs: Sequence[Array], output_storage: list[list[Array]]) -> None:
        """Run the op for a backend that cannot link C++: compiled if there is a compiler, and otherwise in NumPy."""
        results = (self.evaluate if compiler() else self.evaluate_reference)(
            **dict(zip(self.inputs, inputs, strict=True))
        )
        for slot, result in zip(output_storage, results.values(), strict=True):
            slot[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Connect the ``wrt`` inputs to the outputs."""
        return [[spec.wrt] * len(self.outputs) for spec in self.inputs.values()]

    def backward(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        """Call ``gradient`` with names in place of positions."""
        node = dict(zip([*self.inputs, *self.outputs], [*inputs, *outputs], strict=True))
        named = zip(self.outputs, cotangents, strict=True)
        found = self.gradient(node, {name: bar for name, bar in named if not isinstance(bar.type, DisconnectedType)})
        return [
            found.get(name, grad_not_implemented(self, position, node[name])) if spec.wrt else DisconnectedType()()
            for position, (name, spec) in enumerate(self.inputs.items())
        ]

    def step_code(self) -> str:
        """Give the kernel's C++ for a tape."""
        return _step_code(self)

    def c_support_code(self, **kwargs: object) -> str:
        """Give the kernel's C++ for PyTensor's own linker."""
        return _code(self, "python_arrays.hpp")

    def c_code(self, node: Apply, name: str, inputs: list[str], outputs: list[str], sub: dict[str, str]) -> str:
        """Give the C++ that calls the kernel."""
        arguments = f"{{{', '.join(inputs)}}}, {{{', '.join(f'&{output}' for output in outputs)}}}"
        return (
            f"if (!bayeschoice::call_from_python<bayeschoice::{type(self).__name__}>({arguments})) {{ {sub['fail']} }}"
        )

    def c_compile_args(self, **kwargs: object) -> list[str]:
        """Ask for C++17, which aligns containers of vectors."""
        return ["-std=c++17", "-ffp-contract=fast", "-Wno-psabi", "-g0"]

    def c_no_compile_args(self, **kwargs: object) -> list[str]:
        """Undo PyMC's flags against exceptions, by which a kernel refuses bad input."""
        return ["-fno-exceptions", "-fno-unwind-tables", "-fno-asynchronous-unwind-tables"]

    def c_code_cache_version(self) -> tuple[int, ...]:
        """Tie the cached module to the source."""
        return (int(hashlib.sha256(self.c_support_code().encode()).hexdigest()[:15], 16),)


class LogLikelihood(NamedTuple):
    """A symbolic log-likelihood: the weighted ``total``, and each unit's unweighted term in ``pointwise``."""

    total: Tensor
    pointwise: Tensor


class LikelihoodKernel(Kernel):
    """A kernel that gives a log-likelihood and its gradient in one pass.

    It has an input ``weights``, one for each unit. Its outputs follow from its inputs: ``total``, ``pointwise``,
    and for each ``wrt`` input ``x`` the derivative of the total, ``d_x``.
    """

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        slopes = {f"d_{name}": Real(*spec.dims) for name, spec in cls.inputs.items() if spec.wrt}
        cls.outputs = {"total": Real(), "pointwise": Real(*cls.inputs["weights"].dims), **slopes}

    def log_likelihood(self, **inputs: ArrayLike | Tensor) -> LogLikelihood:
        """Add the op to a graph."""
        outputs = self.apply(**inputs)
        return LogLikelihood(outputs["total"], outputs["pointwise"])

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Scale the derivatives that came with the value. Only the total has a gradient."""
        if set(cotangents) != {"total"}:
            return {}
        return {name: cotangents["total"] * node[f"d_{name}"] for name, spec in self.inputs.items() if spec.wrt}


def _variable(spec: Real) -> Tensor:
    return pt.tensor(dtype=spec.dtype, shape=(None,) * len(spec.dims))


@functools.cache
def _code(op: Kernel, binding: str) -> str:
    source = Path(inspect.getfile(type(op))).parent / op.source
    code = runtime_code(binding) + kernel_code(
        type(op).__name__, source, op.inputs, op.outputs, unlock=op.releases_lock
    )
    return code if op.most_lanes == 8 else f"#define BAYESCHOICE_MOST_LANES {op.most_lanes}\n{code}"


@functools.cache
def _step_code(op: Kernel) -> str:
    return f"{_code(op, 'tape_values.hpp')}BAYESCHOICE_STEP(step, {type(op).__name__}().call(in, out))\n"


@functools.cache
def _compiled(op: Kernel) -> Compiled:
    inputs = [_variable(spec) for spec in op.inputs.values()]
    return compile_graph(inputs, op.make_node(*inputs).outputs)


_threads = threading.local()
_copying = threading.Lock()


def _own_copy(op: Kernel) -> Compiled:
    """Give each thread its own function, as a function keeps its arrays between calls."""
    functions = vars(_threads)
    if op not in functions:
        with _copying:
            is_main = threading.current_thread() is threading.main_thread()
            functions[op] = _compiled(op) if is_main else _compiled(op).copy()  # type: ignore[index]
    return functions[op]  # type: ignore[index]


@functools.cache
def allow_numba() -> None:
    """Let graphs that PyMC compiles through Numba, as PyMC 6 and nutpie do, call the kernels without a warning."""
    from pytensor.link.numba.dispatch import basic  # here, because importing Numba takes a second

    @basic.numba_funcify.register(Kernel)
    def call_compiled(op: Kernel, node: Apply, **kwargs: object) -> object:
        _compiled(op)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*object mode.*")
            return basic.generate_fallback_impl(op, node)
