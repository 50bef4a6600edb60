"""A population's outcomes under scenarios. A large one is cut into parts, which run apart and are added up."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayeschoice import workers
from bayeschoice.arrays import Array
from bayeschoice.data.base import Data
from bayeschoice.data.scenario import Scenario
from bayeschoice.errors import ModelError
from bayeschoice.inference.abilities import Scenarios
from bayeschoice.inference.outcomes import Outcome
from bayeschoice.results.evaluation import ALL, Evaluator, Groups, grouped
from bayeschoice.workers import Executor

ROWS_A_PART = 100_000
_LONG = 300_000  # units times draws, which take some tenths of a second

_Sums = dict[str, Outcome]


@dataclass(frozen=True)
class Population:
    """Some data, in groups, and the means to predict for them."""

    evaluator: Evaluator
    data: Data
    units: Data  # what the outcomes are for
    groups: Groups
    options: Mapping[str, object]
    executor: Executor | None = None

    def outcomes(self, scenarios: Sequence[Scenario | None]) -> list[dict[str, xr.DataArray]]:
        """Give each group's outcomes under each scenario. Groups and weights are those of the unchanged data."""
        parts = self._count_parts()

        def task(number: int) -> workers.Task:
            data, weights, groups = self.data, self.units.weights, self.groups
            if parts == 1:
                return functools.partial(
                    _sums, self.evaluator, data, weights, groups, self.options, [scenarios[number]]
                )
            # People are dealt round, so that each part is like the whole however the file is sorted.
            keep, own = data.people % parts == number, self.units.people % parts == number
            narrowed = [None if one is None else data._narrowed(one, keep) for one in scenarios]
            groups = replace(groups, weights=groups.weights[:, own])
            return functools.partial(
                _sums, self.evaluator, data.take(keep), weights[own], groups, self.options, narrowed
            )

        found: list[_Sums] = []
        count, long = len(scenarios) if parts == 1 else parts, len(self.data) * self.evaluator.draws >= _LONG
        for sums, is_noisy in workers.results_of(task, count, self.executor, long=long):
            self.evaluator.is_noisy |= is_noisy
            found = found + sums if parts == 1 or not found else list(map(_added, found, sums))
        return [{name: grouped(outcome, self.groups) for name, outcome in sums.items()} for sums in found]

    def _count_parts(self) -> int:
        """Go by the data alone, so that the result is the same on any executor."""
        if not Scenarios[Data].of(self.evaluator.problem).forecasts_in_parts:
            return 1
        rows = max(len(table) for table in self.data.tables.values())
        return int(min(-(-rows // ROWS_A_PART), self.data.people.max() + 1))


def _sums(
    evaluator: Evaluator,
    data: Data,
    weights: Array,
    groups: Groups,
    options: Mapping[str, object],
    scenarios: Iterable[Scenario | None],
) -> tuple[list[_Sums], bool]:
    found, family = [], Scenarios[Data].of(evaluator.problem)
    for scenario in scenarios:
        predictor = family.baseline(data, **options) if scenario is None else family.under(data, scenario, **options)
        if not np.array_equal(predictor.data.weights, weights):
            raise ModelError("A scenario cannot change the weights. Pass the reweighted population as data=.")
        found.append(evaluator.sums(predictor, groups))
    return found, evaluator.is_noisy


def _added(one: _Sums, other: _Sums) -> _Sums:
    return {name: _added_outcome(one[name], other[name]) for name in one}


def _added_outcome(one: Outcome, other: Outcome) -> Outcome:
    """Add two parts' sums. An alternative or a kind that one of them lacks is 0 there."""
    if list(one.dims.get("period", ())) != list(other.dims.get("period", ())):
        raise ModelError("Few of these households are seen in the first or the last period. Give since= and until=.")
    dims = {
        dim: sorted(dict.fromkeys([*labels, *other.dims[dim]]), key=lambda label: label == ALL)
        for dim, labels in one.dims.items()
    }
    values = np.zeros((*one.values.shape[:2], *map(len, dims.values())))
    per = None if one.per is None else np.zeros_like(values)
    for part in (one, other):
        places = [{label: place for place, label in enumerate(labels)} for labels in dims.values()]
        own = ([place[label] for label in labels] for place, labels in zip(places, part.dims.values(), strict=True))
        cells: Any = (slice(None), slice(None), *np.ix_(*own))
        values[cells] += part.values
        if per is not None and part.per is not None:
            per[cells] += part.per
    return replace(one, values=values, dims=dims, per=per)
