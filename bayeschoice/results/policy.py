"""Forecasts, elasticities and hold-out errors, for every family: change raw columns, and predict again."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.data.base import Data
from bayeschoice.data.expressions import quoted
from bayeschoice.data.labels import locate
from bayeschoice.data.scenario import Scenario, as_scenario
from bayeschoice.errors import BayesChoiceWarning, ModelError
from bayeschoice.inference.problem import Problem
from bayeschoice.results.evaluation import ALL, Evaluator, Groups, aligned, grouped, pool, stacked
from bayeschoice.results.quantity import Quantity

BASELINE = "baseline"
_MOST_CHANGED = 30


@dataclass(frozen=True)
class Population:
    """Some data, in groups, and the means to predict for them."""

    problem: Problem
    evaluator: Evaluator
    data: Data
    units: Data  # what the outcomes are for
    groups: Groups
    options: Mapping[str, Any]

    def outcomes(self, scenario: Scenario | None) -> dict[str, xr.DataArray]:
        """Give each group's outcomes. Groups are those of the unchanged data; weights too."""
        if scenario is None:
            predictor = self.problem.baseline(self.data, **self.options)
        else:
            predictor = self.problem.under(self.data, scenario, **self.options)
        if not np.array_equal(predictor.data.weights, self.units.weights):
            raise ModelError("A scenario cannot change the weights. Pass the reweighted population as data=.")
        return self.evaluator.by_group(predictor, self.groups)


def forecast(population: Population, scenarios: Mapping[str, Any], baseline: Any) -> Quantity:
    """Give levels under the baseline and each scenario, and the changes between them."""
    if not isinstance(scenarios, Mapping) or BASELINE in scenarios:
        raise ModelError(
            f"scenarios must be a dict from a name, other than {BASELINE!r}, to changes: "
            "{'rebate': {'price': 'price - 5000 * ev'}}."
        )
    wanted = {name: as_scenario(given) for name, given in scenarios.items()}
    for scenario in wanted.values():
        population.data.warn_of_unknown_labels([scenario.where, *scenario.changes.values()])
    levels = {BASELINE: population.outcomes(None if baseline is None else as_scenario(baseline))}
    for name, scenario in wanted.items():
        levels[name] = population.outcomes(scenario)
        if all(values.equals(levels[BASELINE][outcome]) for outcome, values in levels[name].items()):
            message = f"The scenario {name!r} changes nothing. Check its labels, and that the model uses its columns."
            warnings.warn(message, BayesChoiceWarning, stacklevel=3)

    units, notes = population.units, []
    has_totals = any("basis" in values.dims and "period" not in values.dims for values in levels[BASELINE].values())
    if has_totals and units.people.max() + 1 < len(units):
        notes.append(f"A total adds up every {units.unit}, so a person counts once for each of theirs.")
    results = {}
    for outcome, first in levels[BASELINE].items():
        level = stacked({name: found[outcome] for name, found in levels.items()}, "scenario")
        if first.attrs["form"] != "welfare" and level.shape[2:] != first.shape[1:]:
            level = level.fillna(0.0)  # a kind that only a scenario has
        before = level.isel(scenario=0, drop=True)
        change = (level - before).where(xr.DataArray(np.arange(len(levels)) > 0, dims="scenario"))
        measures = {"level": level, "change": change, "percent": 100 * change / before.where(before != 0)}
        if first.attrs["form"] == "welfare":
            measures = {**{name: np.nan * change for name in measures}, "change": change}
        results[outcome] = (
            stacked(measures, "measure").transpose("draw", "scenario", ..., "measure").assign_attrs(first.attrs)
        )
    return population.evaluator.quantity(results, "Forecast", notes)


def elasticities(population: Population, columns: Sequence[str], changed: Any, kind: str | None) -> Quantity:
    """Give each outcome's percentage change for 1% in each column, by central differences."""
    step, before = population.problem.elasticity_step, population.outcomes(None)
    found: dict[str, dict[str, dict[Any, xr.DataArray]]] = {}
    for column in columns:
        is_idle = True
        for label, rows in _parts(population.data, column, changed, kind).items():
            up, down = (
                population.outcomes(Scenario({column: f"{quoted(column)} * {factor!r}"}, where=rows))
                for factor in (1 + step, 1 - step)
            )
            for outcome in (name for name, values in up.items() if values.attrs["form"] != "welfare"):
                high, low, middle = (_means(side[outcome]) for side in (up, down, before))
                elasticity = (high - low) / (step * (high + low)).where(high + low != 0)
                bend = abs((high + low - 2 * middle) / (step * middle.where(middle != 0))).isel(draw=-1)
                if ((bend > 0.2) & (bend > abs(elasticity).isel(draw=-1))).any():
                    raise ModelError(
                        f"{outcome!r} jumps when {column!r} moves, as rows lie on a threshold: it has no elasticity. "
                        f"Forecast a finite change instead, such as {{'{column}': '1.1 * {column}'}}."
                    )
                found.setdefault(outcome, {}).setdefault(column, {})[label] = elasticity.drop_attrs()
                is_idle &= high.equals(low)
        if is_idle:
            message = f"Nothing changes with {column!r}. Check that the model uses it, as a number."
            warnings.warn(message, BayesChoiceWarning, stacklevel=3)
    results = {
        outcome: stacked({column: stacked(parts, "changed") for column, parts in by_column.items()}, "column")
        for outcome, by_column in found.items()
    }
    return population.evaluator.quantity(results, "Elasticities")


def _means(values: xr.DataArray) -> xr.DataArray:
    return values.isel(basis=0, drop=True, missing_dims="ignore")


def _parts(data: Data, column: str, changed: Any, kind: str | None) -> dict[Any, Any]:
    """Give the rows that change together, by label; None stands for every row."""
    parts: dict[Any, Any] = data.parts(column, kind)
    if changed is None or changed == []:
        if len(parts) > _MOST_CHANGED:
            raise ModelError(
                f"{column!r} has {len(parts)} alternatives. Say whose to change, as in changed=['a', 'b']."
            )
        return parts or {ALL: None}
    if not parts:
        return {ALL: None}
    labels = [*parts, ALL]
    wanted = locate(changed if isinstance(changed, list | tuple) else [changed], labels, "an alternative or kind")
    return {labels[position]: parts.get(labels[position]) for position in wanted}


def holdout_errors(population: Population, level: float) -> pd.DataFrame:
    """Set predictions beside what the data show, over the cells that they show."""
    problem, groups = population.problem, population.groups
    observed = population.evaluator.arranged(population.data, problem.observed(population.data))
    known = {name: ~np.isnan(outcome.values) for name, outcome in observed.items()}
    predicted = population.evaluator.by_group(problem.predictor(population.data, **population.options), groups, known)

    quantity = population.evaluator.quantity({name: _means(predicted[name]) for name in observed}, "Hold-out")
    seen = aligned(
        {name: _means(grouped(pool(one, groups, known[name])[None], groups, one)) for name, one in observed.items()}
    )
    seen = seen.reindex_like(quantity.estimate).where(quantity.estimate.notnull())
    keep = seen.isel(draw=0).notnull()
    table = Quantity(quantity.draws, quantity.estimate.where(keep), "").summary(level)
    shown = Quantity(seen, seen.isel(draw=0), "").summary(level)["estimate"]
    table.insert(table.columns.get_loc("estimate"), "observed", shown)
    table["error"] = table["estimate"] - table["observed"]
    parts = table[~(table.iloc[:, : table.columns.get_loc("observed")] == ALL).any(axis=1)]
    sums = parts[["error", "observed"]].abs().groupby(parts["outcome"]).sum()
    return table.assign(wape=table["outcome"].map(100 * sums["error"] / sums["observed"]))
