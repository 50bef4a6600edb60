"""What a family predicts, in the one form on which forecasts, elasticities and emissions are built."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.base import Data
from bayeschoice.inference.parameters.space import Values

RANK = "rank"  # the dim of a household's first, second and third vehicle


@dataclass(frozen=True)
class Outcome:
    """An expected value for each unit of the data.

    Attributes
    ----------
    values : array
        (units, *dims).
    dims : dict
        The labels of each further axis, by name: "alt", "kind", "count", "period" and so on. ``vehicles`` and
        ``distance`` may have a `RANK`, from which results give the figures of each vehicle.
    unit : str
        Such as "mile" or "km".
    form : str
        A "share" is averaged over units. An "amount" is totalled too. Of "welfare", only changes have a meaning.
    per : array, optional
        A denominator, summed apart: sales of a type per sale of any, or miles per vehicle. It broadcasts to ``values``.
    adds_over : str, optional
        A dim whose entries add up; the sum is reported under the label "all".
    """

    values: Array
    dims: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    _: KW_ONLY
    unit: str = ""
    form: Literal["share", "amount", "welfare"] = "amount"
    per: Array | None = None
    adds_over: str | None = None


class Events(NamedTuple):
    """Outcomes as data show them, with each one's unit and period. An event is usually a unit itself.

    ``traits`` are further figures of each event, in which a check asks whether people differ as much as they should.
    """

    outcomes: dict[str, Outcome]
    unit: Array
    period: pd.Series | None
    traits: Mapping[str, Array] = {}


Expected = Callable[[Values, np.random.Generator], dict[str, Outcome]]


@dataclass(frozen=True)
class Predictor:
    """A model made ready to predict on some data.

    Attributes
    ----------
    data : Data
        The data, with any scenario applied. Emissions read their columns from it.
    expected : callable
        From one draw's values, and a generator, to the outcomes by name. It is called for each draw in turn, and the
        baseline and each scenario get generators in the same state.
    noisy : bool
        Whether one call holds uncertainty of its own, so that an estimate must be a mean over draws.
    for_totals : callable, optional
        A cheaper ``expected``, whose errors cancel in a sum over units.
    pooled : callable, optional
        For a family that cannot afford each unit's outcomes. From weights (groups, units) it makes an ``expected``
        whose outcomes have the groups' weighted sums in place of units.
    """

    data: Data
    expected: Expected
    noisy: bool = False
    for_totals: Expected | None = None
    pooled: Callable[[Array], Expected] | None = None
