"""Type aliases for arrays and graphs."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Tensor: TypeAlias = Any  # a symbolic PyTensor variable
Operand: TypeAlias = Array | Tensor  # in code that runs on arrays and also builds graphs
