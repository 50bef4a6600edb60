"""Draws from a model's priors, and their density."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from bayeschoice.arrays import Array
from bayeschoice.errors import ModelError
from bayeschoice.inference.parameters.space import ParameterSpace

_UNCOMPILED = Mode(linker="py", optimizer=None)  # these graphs run briefly, and compiling would take longer


def prior_draws(space: ParameterSpace, count: int, seed: int) -> Array:
    """Give reported values (count, parameters), less any that are impossible together."""
    with pm.Model(model=None):
        vector = space.add_priors()[0]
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
            self._space, self._variables = space, space.add_priors()[1]
        self.dims = {name: (dim, list(model.coords[dim])) for name, (dim,) in model.named_vars_to_dims.items()}

    def values(self, reported: Array) -> dict[str, Array]:
        """Give each variable's values."""
        space = self._space
        with np.errstate(all="ignore"):
            values = np.apply_along_axis(lambda vector: space.variable_values(space.sampled(vector)), -1, reported)
        return {variable.name: values[..., index] for variable, index in self._variables}

    def log_densities(self, reported: Array) -> dict[str, Array]:
        """Give the log density of each variable's prior, entry by entry."""
        values = self.values(reported)
        logs = [pm.logp(variable, pt.as_tensor(values[variable.name])) for variable, _ in self._variables]
        return dict(zip(values, pytensor.function([], logs, mode=_UNCOMPILED)(), strict=True))


def log_prior(space: ParameterSpace, reported: Array) -> Array:
    """Give the priors' log density, as they are stated, at reported values (draws, parameters)."""
    return np.hstack(list(PriorVariables(space).log_densities(reported).values())).sum(axis=1)
