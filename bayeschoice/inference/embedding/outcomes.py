"""A population's outcomes as tensors, for evidence on them or for a forecast inside a user's model."""

from collections.abc import Mapping

import numpy as np

from bayeschoice.arrays import Tensor
from bayeschoice.data.base import Data
from bayeschoice.data.choices.choices import Choices
from bayeschoice.data.labels import Label
from bayeschoice.data.scenario import Scenario
from bayeschoice.errors import ModelError
from bayeschoice.inference.abilities import OutcomeTensors, Scenarios
from bayeschoice.inference.embedding.arguments import offset_vector, parameter_vector
from bayeschoice.inference.problem import Problem


def outcome_tensors(
    problem: Problem,
    params: Mapping[str, Tensor] | Tensor,
    scenario: Scenario | None,
    population: Data | None,
    where: str | None,
    kind: str | None,
    cost: str | None,
    offset: Tensor | None,
) -> dict[str, dict[Label, Tensor] | Tensor]:
    """Give weighted means over the cases: each alternative's or kind's share, and with a ``cost`` the surplus."""
    family = OutcomeTensors[Choices].of(problem)
    if not isinstance(population, Choices | None):
        raise ModelError(f"population must be Choices, not {type(population).__name__}. Make it as you did the data.")
    baseline = problem.data if population is None else population._derived_like(problem.data)
    if scenario is not None:
        baseline._warn_of_unknown_labels([scenario.where, *scenario.changes.values()])
    data = baseline if scenario is None else Scenarios[Choices].of(problem).changed(baseline, scenario)
    values = problem.space.symbols(parameter_vector(problem.space, params))
    if offset is not None:
        values["offset"] = offset_vector(problem, data, offset)
    weights = baseline.weights * baseline._selected(where)
    weights, found = weights / weights.sum(), family.outcome_tensors(values, data, baseline, cost)
    codes, labels = (np.arange(len(data.alts))[None], data.alts) if kind is None else data.kinds(kind)
    shares = {label: (found["share"] * (weights[:, None] * (codes == code))).sum() for code, label in enumerate(labels)}
    return {"share": shares} | {name: (each * weights).sum() for name, each in found.items() if name != "share"}
