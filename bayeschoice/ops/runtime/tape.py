"""Links a PyTensor graph into one call of C: a tape of steps, each a kernel or one of PyTensor's own small ops.

PyTensor's linker compiles a Python module for each kind of node, one after another. Here the small ops share one
library, each kernel has one of its own, and they compile side by side.
"""

import ctypes
import functools
import weakref
from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort

from bayeschoice.arrays import Array, Tensor
from bayeschoice.ops.runtime.codegen import runtime_code
from bayeschoice.ops.runtime.compiler import libraries
from bayeschoice.ops.runtime.glue import SAME, Unsupported, glue_for

_ADDRESS, _SIZE, _NDIM, _SHAPE, _WIDTH = 0, 2, 3, 4, 9  # the fields of a Value, in tape_values.hpp
_MOST_COPIED = 8192  # a smaller input is quicker to copy than to point at
_glue_code = functools.cache(functools.partial(runtime_code, "glue.cpp"))


class Step(Op):
    """An op that can be a step of a tape."""

    @abstractmethod
    def step_code(self) -> str:
        """Give the source of a library whose function ``step`` runs the op."""


class Plan:
    """A graph as steps over numbered values. It raises `Unsupported` before it compiles anything."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        self.dtypes: list[str] = []
        self.ranks: list[int] = []
        self.stored: dict[int, Tensor] = {}  # the constants and shared variables
        self._numbers: dict[Tensor, int] = {}
        self._stored_numbers: dict[tuple[Tensor, str], int] = {}
        self.inputs = [self._new(one, one.dtype) for one in inputs]
        steps = []
        for node in toposort(outputs, blockers=inputs):
            if not all(map(_fits, node.outputs)):
                raise Unsupported(str(node.op))
            if isinstance(node.op, Step):
                given = [self._number(one, one.dtype) for one in node.inputs]
                steps.append((node.op.step_code(), "step", given, [self._new(one, one.dtype) for one in node.outputs]))
                continue
            name, operands = glue_for(node)
            given = [self._number(one, "float64") for one in operands]
            if name == SAME:
                self._numbers[node.outputs[0]] = given[0]
            else:
                steps.append((_glue_code(), f"step_{name}", given, [self._new(node.outputs[0], "float64")]))
        self.outputs = [self._number(one, one.dtype) for one in outputs]
        if not set(self.dtypes) <= {"float64", "int64"}:
            raise Unsupported("a value that is not of eight bytes")

        loaded = libraries([_glue_code(), *(source for source, *_ in steps)])
        self.runtime = loaded[_glue_code()]
        self.runtime.run_tape.restype = ctypes.c_char_p
        self.steps = [
            (ctypes.cast(getattr(loaded[source], name), ctypes.c_void_p).value, given, made)
            for source, name, given, made in steps
        ]

    def _new(self, variable: Tensor, dtype: str) -> int:
        if not _fits(variable):
            raise Unsupported(str(variable))
        self.dtypes.append(dtype)
        self.ranks.append(variable.type.ndim)
        self._numbers[variable] = len(self.dtypes) - 1
        return len(self.dtypes) - 1

    def _number(self, variable: Tensor, dtype: str) -> int:
        if isinstance(variable, Constant | SharedVariable) and hasattr(variable.type, "dtype"):
            if (variable, dtype) not in self._stored_numbers:
                number = self._stored_numbers[variable, dtype] = self._new(variable, dtype)
                self.stored[number] = variable
            return self._stored_numbers[variable, dtype]
        if variable not in self._numbers or self.dtypes[self._numbers[variable]] != dtype:
            raise Unsupported(str(variable))
        return self._numbers[variable]


class Tape:
    """A plan with storage, so it serves one thread at a time. It reads shared variables when made, and in `reread`."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._values = plan, np.zeros((len(plan.dtypes), _WIDTH), np.int64)
        places = (self._values.ctypes.data + self._values.strides[0] * np.arange(len(self._values))).tolist()
        program = []
        for function, given, made in plan.steps:
            program += [function, *(places[one] for one in given), 0, *(places[one] for one in made), 0]
        self._run = functools.partial(plan.runtime.run_tape, (ctypes.c_void_p * (len(program) + 1))(*program))
        self._borrowed: dict[int, Array] = {}
        self._copies: dict[int, Array] = {}
        self._results = [_Result(self._values[number], plan.dtypes[number]) for number in plan.outputs]
        weakref.finalize(self, _release, plan.runtime, self._values).atexit = False
        self.reread()

    def __call__(self, *arrays: Array) -> list[Array]:
        """Run the graph, and give arrays that are the caller's own."""
        for number, array in zip(self._plan.inputs, arrays, strict=True):
            copy = self._copies.get(number)
            if copy is not None and copy.shape == array.shape:
                copy[...] = array
            elif array.size <= _MOST_COPIED:
                self._copies[number] = self._bind(number, np.array(array))
            else:
                self._copies.pop(number, None)
                self._bind(number, array)
        if (failure := self._run()) is not None:
            raise ValueError(failure.decode()) if failure else MemoryError()
        return [result.read() for result in self._results]

    def reread(self) -> None:
        """Take up the shared variables' values as they are now."""
        for number, one in self._plan.stored.items():
            self._bind(number, one.data if isinstance(one, Constant) else one.get_value(borrow=True))

    def copy(self) -> Self:
        """Make a tape with storage of its own, for another thread."""
        return type(self)(self._plan)

    def _bind(self, number: int, values: Array) -> Array:
        array = np.asarray(values, self._plan.dtypes[number], order="C")
        if array.ndim != self._plan.ranks[number]:  # the small ops would read past its end
            raise ValueError("an input has the wrong shape")
        array = self._borrowed[number] = array if array.flags.aligned else array.copy()
        self._values[number, : _SHAPE + array.ndim] = array.ctypes.data, 0, array.size, array.ndim, *array.shape
        return array


class _Result:
    """An array over one value's memory, which is made anew only when that moves or changes shape."""

    def __init__(self, value: Array, dtype: str) -> None:
        self._value, self._dtype, self._seen, self._array = value, dtype, b"", np.zeros(0)

    def read(self) -> Array:
        if (now := self._value.tobytes()) != self._seen:
            fields = self._value.tolist()
            memory = (ctypes.c_char * (8 * fields[_SIZE])).from_address(fields[_ADDRESS])
            self._seen, self._array = now, np.ndarray(fields[_SHAPE : _SHAPE + fields[_NDIM]], self._dtype, memory)
        return self._array.copy()


def _fits(variable: Tensor) -> bool:
    return getattr(variable.type, "ndim", _WIDTH) <= _WIDTH - _SHAPE


def _release(runtime: ctypes.CDLL, values: Array) -> None:
    runtime.release_tape(ctypes.c_void_p(values.ctypes.data), ctypes.c_int64(len(values)))
