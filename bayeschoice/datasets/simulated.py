"""Data sets that are simulated from a paper's design and estimates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bayeschoice.data.base import Data
from bayeschoice.families.base import Model


@dataclass(frozen=True)
class Simulated:
    """Simulated data, with the model and the values that made them.

    Attributes
    ----------
    data
        The data.
    model : Model
        The model.
    truth : dict of str to float
        Its parameters.
    """

    data: Any
    model: Model
    truth: dict[str, float]


def answered(model: Model, data: Data, truth: dict[str, float], rng: np.random.Generator) -> Simulated:
    """Let a model give a survey its outcomes."""
    return Simulated(model.simulate(data, truth, seed=int(rng.integers(2**32))), model, truth)


def terms_and_truth(table: Mapping[str, tuple[str, float]]) -> tuple[dict[str, str], dict[str, float]]:
    """Split a paper's table, of each coefficient's term and value, into a formula and its parameters."""
    return {name: term for name, (term, _) in table.items()}, {name: value for name, (_, value) in table.items()}


Maker = TypeVar("Maker", bound=Callable[..., Simulated])
SIMULATORS: dict[str, Callable[..., Simulated]] = {}


def simulator(function: Maker) -> Maker:
    """Let a study name this function in ``[data] simulate``."""
    SIMULATORS[function.__name__] = function
    return function
