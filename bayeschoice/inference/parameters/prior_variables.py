"""A model's priors as PyMC variables, with their draws and their density."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from bayeschoice.arrays import Array, Tensor
from bayeschoice.errors import ModelError
from bayeschoice.inference.parameters.priors import HALF_NORMAL_SD, Parameter, UserPrior
from bayeschoice.inference.parameters.space import ParameterSpace
from bayeschoice.ops.maths.indexing import add_at

_UNCOMPILED = Mode(linker="py", optimizer=None)  # these graphs run briefly, and compiling would take longer


def add_priors(space: ParameterSpace) -> tuple[Tensor, list[tuple[Tensor, list[int]]]]:
    """Add the priors to the PyMC model in hand; give the reported vector, and each variable with its positions."""
    variables, parameters, (origins, scales) = [], space.sampled_parameters, _origins_and_scales(space)
    vector: Tensor = np.where(space.is_free, origins, space.start({}))
    for law in dict.fromkeys(parameter.law for parameter in parameters):
        if index := [i for i in space.free.tolist() if parameters[i].law == law and i not in space.priors]:
            variables.append((_standard_variable(law, [parameters[i] for i in index]), index))
    for number, form in enumerate(dict.fromkeys(prior.form for prior in space.priors.values()), start=1):
        index = [position for position, prior in space.priors.items() if prior.form == form]
        variables.append((_user_variable([space.priors[position] for position in index], number), index))
    for variable, index in variables:
        vector = add_at(vector, index, variable, scales[index])
    return space.reported_graph(vector), variables


def _origins_and_scales(space: ParameterSpace) -> Array:
    """Give what takes each entry of the variables to its sampled value."""
    rows = [
        (0, 1) if i in space.priors else (one.offset, one.variable_scale)
        for i, one in enumerate(space.sampled_parameters)
    ]
    return np.array(rows, dtype=float).T


class _Softplus(pm.distributions.transforms.LogExpM1):
    name = "softplus"  # PyMC's own name for it has underscores, which compute_log_likelihood misreads


def _standard_variable(law: str, group: Sequence[Parameter]) -> Tensor:
    """Add to the PyMC model in hand one vector for the parameters that share a law, before offset and scale."""
    dim = f"{law}_parameter"
    pm.modelcontext(None).add_coord(dim, [parameter.name for parameter in group])
    shapes = np.array([parameter.shape for parameter in group]).T
    if law == "normal":
        return pm.Normal(f"standard_{law}", 0.0, 1.0, dims=dim)
    if law == "half_normal":
        return pm.HalfNormal(f"standard_{law}", HALF_NORMAL_SD, dims=dim, default_transform=_Softplus())
    if law == "lognormal":
        return pm.LogNormal(f"standard_{law}", 0.0, shapes[0], dims=dim)
    return pm.Beta(f"standard_{law}", shapes[0], shapes[1], dims=dim)


def _user_variable(group: Sequence[UserPrior], number: int) -> Tensor:
    """Add to the PyMC model in hand one vector for the user's priors that share a form."""
    dist, keys, is_cut, has_lower, has_upper = group[0].form
    name = f"prior_{number}_{dist}"
    pm.modelcontext(None).add_coord(f"{name}_parameter", [prior.parameter.name for prior in group])
    arguments = {key: np.array([prior.arguments[key] for prior in group], dtype=float) for key in keys}
    if not is_cut:
        return getattr(pm, dist)(name, **arguments, dims=f"{name}_parameter")
    lower = np.array([prior.lower for prior in group]) if has_lower else None
    upper = np.array([prior.upper for prior in group]) if has_upper else None
    uncut = getattr(pm, dist).dist(**arguments, shape=len(group))
    return pm.Truncated(name, uncut, lower=lower, upper=upper, dims=f"{name}_parameter")


def prior_draws(space: ParameterSpace, count: int, seed: int) -> Array:
    """Give reported values (count, parameters), less any that are impossible together."""
    with pm.Model(model=None):
        vector = add_priors(space)[0]
    draw, found = pm.pytensorf.compile([], vector, random_seed=seed, mode=_UNCOMPILED), []
    for _ in range(100 * count):
        with np.errstate(all="ignore"):
            values = np.array(draw())
            found += [values] * bool(np.isfinite(space.sampled(values)).all())
        if len(found) == count:
            return np.array(found)
    raise ModelError("The priors and fixed values hardly ever give values that are possible together. Tighten them.")


class PriorVariables:
    """The free variables of the PyMC model, as they follow from reported values (..., parameters).

    ``dims`` gives each variable's dim and its labels.
    """

    def __init__(self, space: ParameterSpace) -> None:
        with pm.Model(model=None) as model:
            self._space, self._variables = space, add_priors(space)[1]
        self.dims = {name: (dim, list(model.coords[dim])) for name, (dim,) in model.named_vars_to_dims.items()}

    def values(self, reported: Array) -> dict[str, Array]:
        """Give each variable's values."""
        with np.errstate(all="ignore"):
            sampled = np.apply_along_axis(self._space.sampled, -1, reported)
        for position, prior in self._space.priors.items():
            sampled[..., position] = np.vectorize(prior.inside)(sampled[..., position])
        origins, scales = _origins_and_scales(self._space)
        values = (sampled - origins) / scales
        return {variable.name: values[..., index] for variable, index in self._variables}

    def log_densities(self, reported: Array) -> dict[str, Array]:
        """Give the log density of each variable's prior, entry by entry."""
        values = self.values(reported)
        logs = [pm.logp(variable, pt.as_tensor(values[variable.name])) for variable, _ in self._variables]
        return dict(zip(values, pytensor.function([], logs, mode=_UNCOMPILED)(), strict=True))


def log_prior(space: ParameterSpace, reported: Array) -> Array:
    """Give the priors' log density, as they are stated, at reported values (draws, parameters)."""
    return np.hstack(list(PriorVariables(space).log_densities(reported).values())).sum(axis=1)
