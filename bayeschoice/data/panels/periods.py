"""Periods of any type as whole steps, past the end of the data too."""

import datetime
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.cells import complete, refuse
from bayeschoice.data.labels import Label, factorize, positions
from bayeschoice.errors import DataError, ModelError, listing, plain

_TOLERANCE = 0.02  # of a step, so that months may be written 2014.083
_MOST_STEPS_A_PERIOD = 3
_ADVICE = "Give evenly spaced numbers or dates, such as 1, 2, 3 or 2014, 2014.5, 2015."

_Scale = tuple[Callable[[Collection[Label]], Array], Callable[[Array], pd.Index]]  # labels to numbers, and back


class Calendar:
    """The steps of a column of periods. Step 0 is the earliest, and a step is the shortest distance between two."""

    def __init__(self, table: pd.DataFrame, name: str) -> None:
        values = complete(table, name)
        self._to_numbers, self._to_labels = _scale(values, name)
        labels = factorize(values)[1]
        numbers = self._to_numbers(labels)
        distinct = np.unique(numbers)
        self._origin, self._size = distinct[0], 1.0
        if len(distinct) > 1:
            gaps = np.diff(distinct)
            self._size = gaps.sum() / np.rint(gaps / gaps.min()).sum()
        steps = self._nearest(labels)
        if np.isnan(steps).any() or steps.max() >= _MOST_STEPS_A_PERIOD * len(distinct):
            raise DataError(f"The periods in {name!r} are not evenly spaced: {listing(labels, 8)}. {_ADVICE}")
        self._own = dict(zip(steps.astype(int).tolist(), labels, strict=True))

    def steps(self, table: pd.DataFrame, name: str) -> Array:
        """Give each row's step."""
        codes, labels = factorize(complete(table, name))
        steps = self._nearest(labels)[codes]
        refuse(table, name, np.isnan(steps), "is {value}, which is out of step with the fitted periods,", _ADVICE)
        return steps.astype(int)

    def step(self, label: Label, argument: str) -> int:
        """Give the step of one period that a user names."""
        step = self._nearest([label])[0]
        if np.isnan(step):
            examples = listing(self.labels(np.arange(3)))
            raise ModelError(f"{argument}={plain(label)!r} is not a period. The periods run {examples} and so on.")
        return int(step)

    def labels(self, steps: Array) -> pd.Index:
        """Name some steps, as the data do where they can."""
        distinct, inverse = np.unique(steps, return_inverse=True)
        made = self._to_labels(self._origin + self._size * distinct)
        return pd.Index([self._own.get(step, label) for step, label in zip(distinct, made, strict=True)])[inverse]

    def _nearest(self, labels: Collection[Label]) -> Array:
        try:
            steps = (self._to_numbers(labels) - self._origin) / self._size
        except (TypeError, ValueError):
            return np.full(len(labels), np.nan)
        return np.where((np.abs(steps) < 1e9) & (np.abs(steps % 1 - 0.5) > 0.5 - _TOLERANCE), np.rint(steps), np.nan)


def _scale(values: pd.Series, name: str) -> _Scale:
    labels = factorize(values)[1]
    if isinstance(labels, pd.PeriodIndex):
        return (
            lambda given: pd.PeriodIndex(given, freq=labels.freq).asi8.astype(float),
            lambda numbers: pd.PeriodIndex.from_ordinals(np.rint(numbers).astype(int), freq=labels.freq),
        )
    if all(isinstance(label, datetime.date) for label in labels):
        return _date_scale(pd.DatetimeIndex(labels))
    numbers = pd.to_numeric(labels.astype(object), errors="coerce").to_numpy(dtype=float)
    if np.isfinite(numbers).all():
        whole = (numbers % 1 == 0).all()
        return (
            lambda given: np.array(list(given), dtype=float),
            lambda numbers: pd.Index(np.rint(numbers).astype(int) if whole else np.round(numbers, 6)),
        )
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        return _category_scale(values.cat.categories)
    dates = pd.to_datetime(labels.astype(str), format="ISO8601", errors="coerce")
    if dates.notna().all():
        return _date_scale(dates)
    raise DataError(f"The periods in {name!r} have no order: {listing(labels)}. {_ADVICE}")


def _date_scale(dates: pd.DatetimeIndex) -> _Scale:
    """Count in months, whose lengths differ, unless two of the dates share one; then in days."""
    first = dates.min()

    def read(given: Collection[Label]) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([pd.Timestamp(str(label)).tz_localize(None) for label in given])

    def months(given: Collection[Label]) -> Array:
        read_dates = read(given)
        return (12.0 * (read_dates.year - first.year) + read_dates.month - first.month).to_numpy()

    if len(set(months(dates))) < len(dates):
        return (
            lambda given: ((read(given) - first.tz_localize(None)) / pd.Timedelta(days=1)).to_numpy(),
            lambda days: first + pd.to_timedelta(np.round(days, 6), unit="D"),
        )
    offset = pd.offsets.MonthEnd if dates.is_month_end.all() else lambda count: pd.DateOffset(months=count)
    return months, lambda counts: pd.DatetimeIndex([first + offset(round(count)) for count in counts])


def _category_scale(categories: pd.Index) -> _Scale:
    """Count through the categories; the periods after the last are named "last +1" and so on."""
    last = len(categories) - 1

    def number(label: Label) -> float:
        stem, _, more = str(label).rpartition(" +")
        position = positions([label], categories)[0]
        return position if position >= 0 else last + int(more) if stem == str(categories[-1]) else np.nan

    return (
        lambda given: np.array([number(label) for label in given], dtype=float),
        lambda numbers: pd.Index(
            [categories[one] if one <= last else f"{categories[-1]} +{one - last}" for one in map(round, numbers)]
        ),
    )
