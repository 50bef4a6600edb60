"""How a kernel declares its arrays, and the checks of shapes and indices that follow, in Python and in C++."""

import re
from collections.abc import Mapping

import numpy as np

from bayeschoice.arrays import Array

Dim = int | str  # a size, a name, or arithmetic on names met earlier, such as "cases + 1"


class Real:
    """An array of doubles. ``wrt`` marks an input that the op is differentiated with respect to."""

    dtype = "float64"
    c_type = "double"

    def __init__(self, *dims: Dim, wrt: bool = False) -> None:
        self.dims = dims
        self.wrt = wrt

    def c_check(self, name: str) -> str:
        """Write the C++ that checks the array's values."""
        return ""

    def check(self, name: str, array: Array, sizes: Mapping[str, int]) -> None:
        """Check the array's values as the C++ does."""


class Integer(Real):
    """An array of integers that are never used as positions, or that the kernel checks for itself."""

    dtype = "int64"
    c_type = "Int"

    def __init__(self, *dims: Dim) -> None:
        super().__init__(*dims)


class Index(Integer):
    """An array of integers from ``lowest`` up to, but not including, ``below``."""

    def __init__(self, *dims: Dim, below: Dim, lowest: int = 0) -> None:
        super().__init__(*dims)
        self.below = below
        self.lowest = lowest

    def c_check(self, name: str) -> str:
        """Write the C++ that checks the range."""
        return f'require(within({name}, {self.lowest}, {self.below}), "{name} is out of range");'

    def check(self, name: str, array: Array, sizes: Mapping[str, int]) -> None:
        """Check the range."""
        if np.any((array < self.lowest) | (array >= size_of(self.below, sizes))):
            raise ValueError(f"{name} is out of range")


class Offsets(Integer):
    """Where each segment starts: a vector that rises from 0 to ``upto`` and never falls."""

    def __init__(self, dim: Dim, *, upto: Dim) -> None:
        super().__init__(dim)
        self.upto = upto

    def c_check(self, name: str) -> str:
        """Write the C++ that checks the segments."""
        return f'require(rises_to({name}, {self.upto}), "{name} is out of range");'

    def check(self, name: str, array: Array, sizes: Mapping[str, int]) -> None:
        """Check the segments."""
        if not array.size or array[0] != 0 or array[-1] != size_of(self.upto, sizes) or np.any(np.diff(array) < 0):
            raise ValueError(f"{name} is out of range")


def size_of(dim: Dim, sizes: Mapping[str, int]) -> int:
    """Work out a dimension: a sum of products of names and numbers."""
    total = 0
    for term in str(dim).replace(" ", "").replace("-", "+-1*").split("+"):
        product = 1
        for factor in term.split("*"):
            product *= sizes[factor] if factor.isidentifier() else int(factor)
        total += product
    return total


def definitions(inputs: Mapping[str, Real]) -> dict[str, tuple[str, int, int]]:
    """Find the input, axis and surplus from which each named size is read: ``"n + 1"`` can define ``n``."""
    found: dict[str, tuple[str, int, int]] = {}
    for name, spec in inputs.items():
        for axis, dim in enumerate(spec.dims):
            if match := re.fullmatch(r"([A-Za-z_]\w*)(?: *\+ *(\d+))?", str(dim)):
                found.setdefault(match[1], (name, axis, int(match[2] or 0)))
    return found


def check_arrays(inputs: Mapping[str, Real], arrays: Mapping[str, Array]) -> None:
    """Refuse arrays that the C++ would refuse."""
    sizes = {size: arrays[name].shape[axis] - surplus for size, (name, axis, surplus) in definitions(inputs).items()}
    for name, spec in inputs.items():
        if arrays[name].shape != tuple(size_of(dim, sizes) for dim in spec.dims):
            raise ValueError(f"{name} has the wrong shape")
    for name, spec in inputs.items():
        spec.check(name, arrays[name], sizes)
