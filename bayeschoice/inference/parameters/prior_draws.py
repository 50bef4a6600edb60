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
    with pm.Model():
        vector = space.add_priors()[0]
    draw, found = pm.pytensorf.compile([], vector, random_seed=seed, mode=_UNCOMPILED), []
    for _ in range(100 * count):
        with np.errstate(all="ignore"):
            values = np.array(draw())
            found += [values] * bool(np.isfinite(space.sampled(values)).all())
        if len(found) == count:
            return np.array(found)
    raise ModelError("The priors and fixed values hardly ever give values that are possible together. Tighten them.")


def log_prior(space: ParameterSpace, reported: Array) -> Array:
    """Give the priors' log density, as they are stated, at reported values (draws, parameters)."""
    with pm.Model():
        variables = space.add_priors()[1]
    values = np.array([space.variable_values(space.sampled(vector)) for vector in reported])
    total = sum(pm.logp(variable, pt.as_tensor(values[:, index])).sum(axis=1) for variable, index in variables)
    return np.asarray(pytensor.function([], total, mode=_UNCOMPILED)())
