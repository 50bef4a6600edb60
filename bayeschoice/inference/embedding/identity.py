"""What a likelihood was made from, as whole numbers that reach any sampler's trace among its constant data."""

import json
import zlib
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.base import Data
from bayeschoice.inference.problem import Problem
from bayeschoice.serial import encode

MODEL_ID = "model_id"
_NOT_IN_THE_LIKELIHOOD = ("priors", "fixed", "points")


class Identity(NamedTuple):
    """A checksum of the model, whether it had an offset, and the checksum of each column under that of its name."""

    model: int
    has_offset: bool
    columns: dict[int, int]

    @classmethod
    def of(cls, problem: Problem, has_offset: bool = False) -> Self:
        """Sum up the model's class, the arguments that shape its likelihood, and the data's numbers."""
        model = problem.model
        shaping = {key: one for key, one in sorted(model._all_arguments().items()) if key not in _NOT_IN_THE_LIKELIHOOD}
        text = json.dumps([type(model).__name__, encode(shaping)], default=str)
        return cls(_checksum(text.encode()), has_offset, dict(_columns(problem.data).values()))

    @classmethod
    def read(cls, numbers: Array) -> Self:
        """Undo `numbers`."""
        model, has_offset, *rest = map(int, np.ravel(numbers))
        return cls(model, bool(has_offset), dict(zip(rest[::2], rest[1::2], strict=True)))

    def numbers(self) -> Array:
        """Give it all as one vector."""
        return np.array([self.model, self.has_offset, *(one for pair in self.columns.items() for one in pair)])

    def changed_columns(self, data: Data) -> list[str]:
        """Name the columns that hold other numbers in these data. One that was added or dropped is no change."""
        return [name for (_, name), (key, own) in _columns(data).items() if self.columns.get(key, own) != own]


def _columns(data: Data) -> dict[tuple[str, str], tuple[int, int]]:
    return {
        (owner, name): (
            _checksum(f"{owner} {name}".encode()),
            _checksum(np.nan_to_num(values.to_numpy(float, na_value=np.nan), nan=np.pi).tobytes()),  # NaNs' bits differ
        )
        for owner, table in data.tables.items()
        for name, values in table.items()
        if pd.api.types.is_numeric_dtype(values)
    }


def _checksum(content: bytes) -> int:
    return zlib.crc32(content) >> 1  # PyMC keeps whole numbers in 32 bits, with a sign
