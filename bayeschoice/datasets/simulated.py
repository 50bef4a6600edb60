"""Data sets that are simulated from a paper's design and estimates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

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


Maker = TypeVar("Maker", bound=Callable[..., Simulated])
SIMULATORS: dict[str, Callable[..., Simulated]] = {}


def simulator(function: Maker) -> Maker:
    """Let a study name this function in ``[data] simulate``."""
    SIMULATORS[function.__name__] = function
    return function
