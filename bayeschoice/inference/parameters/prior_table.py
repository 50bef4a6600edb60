"""The priors as the sampler meets them: a density on the line, for each free parameter.

It is the density of `prior_variables`' PyMC variables under PyMC's own transforms, less a constant.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from bayeschoice.arrays import Array, Tensor
from bayeschoice.inference.parameters.priors import Parameter, UserPrior
from bayeschoice.inference.parameters.space import ParameterSpace
from bayeschoice.ops.maths import priors as table
from bayeschoice.ops.maths.indexing import add_at, take


class _Row(NamedTuple):
    link: int
    origin: float
    width: float
    law: int
    shapes: tuple[float, ...]
    unit: float = 1.0  # a natural step on the line


class PriorTable:
    """A row for each free parameter. A user's prior that the table cannot hold goes through PyMC's own graph."""

    def __init__(self, space: ParameterSpace) -> None:
        self._space = space
        rows = [
            _users_row(space.priors[place]) if place in space.priors else _default_row(space.sampled_parameters[place])
            for place in space.free.tolist()
        ]
        self._columns = {
            name: np.array(column) for name, column in zip(_Row._fields, zip(*rows, strict=True), strict=True)
        }
        self.units = self._columns.pop("unit")

    def graph(self, unbounded: Tensor) -> tuple[Tensor, Tensor]:
        """Give the reported vector, and the log density."""
        space, found = self._space, table.Priors().apply(unbounded=unbounded, **self._columns)
        sampled = add_at(np.where(space.is_free, 0.0, space.start({})), space.free, found["values"])
        others = [(place, prior) for place, prior in space.priors.items() if _users_law(prior) is None]
        log_density = sum((prior.log_density(take(sampled, place)) for place, prior in others), found["log_density"])
        return space.reported_graph(sampled), log_density

    def unbounded(self, sampled: Array) -> Array:
        """Map sampled values to the line, after moving them inside the range of any user's prior."""
        sampled = sampled.copy()
        for place, prior in self._space.priors.items():
            sampled[place] = prior.inside(sampled[place])
        linked = (sampled[self._space.free] - self._columns["origin"]) / self._columns["width"]
        with np.errstate(all="ignore"):
            inverses = [linked, np.log(linked), linked + np.log(-np.expm1(-linked)), logit(linked)]
        return np.choose(self._columns["link"], inverses)


def _default_row(parameter: Parameter) -> _Row:
    origin, scale = parameter.offset, parameter.scale
    if parameter.law == "normal":
        return _Row(table.IDENTITY, origin, scale, table.NORMAL_UNBOUNDED, (0.0, 1.0))
    if parameter.law == "half_normal":
        width = parameter.variable_scale
        return _Row(table.SOFTPLUS, origin, width, table.NORMAL, (origin, scale), scale / width)
    if parameter.law == "lognormal":
        return _Row(table.EXP, origin, scale, table.NORMAL_UNBOUNDED, (0.0, parameter.shape[0]))
    return _Row(table.LOGISTIC, origin, scale, table.BETA, parameter.shape)


def _users_law(prior: UserPrior) -> tuple[int, tuple[float, float]] | None:
    name, given = prior.name, prior.arguments
    if name == "Uniform":
        return table.FLAT, (0.0, 1.0)
    if name == "Beta" and given.keys() == {"alpha", "beta"} and not prior.is_cut:
        return table.BETA, (given["alpha"], given["beta"])
    if given.keys() <= {"mu", "sigma", "lower", "upper"}:
        shapes = given.get("mu", 0.0), given.get("sigma", 1.0)
        if name in ("Normal", "HalfNormal", "TruncatedNormal"):
            return table.NORMAL, shapes
        if name == "LogNormal" and not prior.is_cut:
            return table.NORMAL_UNBOUNDED, shapes
    return None


def _users_row(prior: UserPrior) -> _Row:
    law = _users_law(prior) or (table.FLAT, (0.0, 1.0))
    if math.isfinite(prior.lower) and math.isfinite(prior.upper):
        return _Row(table.LOGISTIC, prior.lower, prior.upper - prior.lower, *law)
    if math.isfinite(prior.lower):
        return _Row(table.EXP, prior.lower, 1.0, *law)
    if math.isfinite(prior.upper):
        return _Row(table.EXP, prior.upper, -1.0, *law)
    return _Row(table.IDENTITY, 0.0, 1.0, *law, prior.parameter.scale)
