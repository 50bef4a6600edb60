"""The outcomes of some data as one array, with a row for each independent part of the likelihood."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.base import Data
from bayeschoice.data.labels import Label, label_text
from bayeschoice.errors import ModelError
from bayeschoice.inference.abilities import CheckedEvents, LikelihoodTerms
from bayeschoice.inference.outcomes import Events
from bayeschoice.inference.problem import Problem


class Record:
    """Lays out what a predictive check compares: (rows, occasions, outcomes), less any axis of length 1.

    A row is a unit of the data, or a person where the likelihood joins their units. One of several categories is
    given as its position among them. NaN marks an outcome that is unknown, and an occasion that a person lacks.

    Attributes
    ----------
    dims : dict
        Each axis's labels. The rows come first.
    observed : array
        The data's own outcomes: integers, if they are all categories.
    categories : dict
        For each outcome that is a position, the labels.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, data = problem, problem.data
        terms = LikelihoodTerms.of(problem).terms()
        self.term_weights, people = terms["weight"].to_numpy(), terms["person"].to_numpy()
        by_unit = np.array_equal(people, data.people)
        self.term_rows = np.arange(len(data)) if by_unit else people
        self._unit_rows = np.arange(len(data)) if by_unit else data.people
        # The likelihood may be of a transformed distance, and the record holds the distance itself.
        self.jacobians = np.bincount(
            self.term_rows, self.term_weights * LikelihoodTerms.of(problem).rescaling()[0], self._unit_rows.max() + 1
        )

        events = self._events(data)
        self.categories = {
            name: _labels(*outcome.dims.values())
            for name, outcome in events.outcomes.items()
            if outcome.form == "share"
            and len(outcome.dims) == 1
            and np.isin(np.nan_to_num(outcome.values), (0, 1)).all()
        }
        dim, ids = (
            (data.unit, _labels(data.units)) if by_unit else ("person", list(map(label_text, data._person_ids())))
        )
        self._shape = (
            len(self.jacobians),
            np.bincount(self._unit_rows[events.unit]).max(),
            len(dict(self._columns(events))),
        )
        others: dict[str, Sequence[Label]] = {
            "occasion": list(range(self._shape[1])),
            "outcome": list(dict(self._columns(events))),
        }
        self.dims: dict[str, Sequence[Label]] = {
            dim: ids,
            **{name: labels for name, labels in others.items() if len(labels) > 1},
        }
        observed = self._laid_out(events)
        is_whole = self._shape[2] == len(self.categories) and not np.isnan(observed).any()
        self.observed = observed.astype(np.int64) if is_whole else observed

    def of(self, data: Data) -> Array:
        """Give the record of the same units with other outcomes."""
        return self._laid_out(self._events(data)).astype(self.observed.dtype)

    def by_row(self, pointwise: Array) -> Array:
        """Weight the likelihood's terms, and add them up to each row's log-probability."""
        parts = np.where(self.term_weights > 0, pointwise, 0.0) * self.term_weights
        return np.bincount(self.term_rows, parts, len(self.jacobians)) + self.jacobians

    def by_unit(self, record: Array) -> Array:
        """Undo the layout of a record that has one outcome for each unit."""
        return np.reshape(record, self._shape)[self._unit_rows, _turns(self._unit_rows), 0]

    def _events(self, data: Data) -> Events:
        return CheckedEvents[Data].of(self._problem).events(data)

    def _columns(self, events: Events) -> Iterator[tuple[str, Array]]:
        for name, outcome in events.outcomes.items():
            values = outcome.values.reshape(len(events.unit), -1)
            if name in self.categories:
                what = name.removesuffix("share").rstrip("_") or next(iter(outcome.dims))
                yield what, np.where(values.sum(axis=1) == 1, values.argmax(axis=1), np.nan)
            elif outcome.per is None:  # a ratio only repeats two other outcomes
                for labels, column in zip(product(*outcome.dims.values()), values.T, strict=True):
                    yield name + f"[{', '.join(map(label_text, labels))}]" * bool(labels), column

    def _laid_out(self, events: Events) -> Array:
        rows, record = self._unit_rows[events.unit], np.full(self._shape, np.nan)
        if (turns := _turns(rows)).max() >= self._shape[1]:
            raise ModelError("The simulator gave someone more occasions than the data give anyone. Use Fit.check.")
        record[rows, turns] = np.column_stack([column for _, column in self._columns(events)])
        return record.reshape([len(labels) for labels in self.dims.values()])


def _turns(rows: Array) -> Array:
    """Count each row's entries from 0, in their order."""
    return pd.Series(rows).groupby(rows).cumcount().to_numpy()


def _labels(labels: Iterable[Label]) -> list[int] | list[str]:
    """Give labels that netCDF can hold: whole numbers as they are, and all else as text."""
    index = pd.Index(list(labels), tupleize_cols=False)
    return index.tolist() if pd.api.types.is_integer_dtype(index) else list(map(label_text, index))
