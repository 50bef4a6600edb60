"""A problem as a PyMC model, and that model's density in the coordinates that the sampler sees."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace

from bayeschoice.arrays import Array, Tensor
from bayeschoice.data.labels import label_text
from bayeschoice.inference.abilities import PersonEffects, sampled_effects
from bayeschoice.inference.mle import require_free
from bayeschoice.inference.problem import Problem
from bayeschoice.inference.sampling.effects import Approximation
from bayeschoice.ops.choice.effects import Effects
from bayeschoice.ops.maths.indexing import Take, take
from bayeschoice.ops.maths.linear import Linear
from bayeschoice.ops.runtime.compilation import compile_graph
from bayeschoice.ops.runtime.kernel import as_shared

EFFECTS = "standard_effects"


@dataclass(frozen=True)
class Built:
    """A PyMC model, its population variables with their positions in the reported vector, and its latent effects."""

    model: pm.Model
    variables: list[tuple[Tensor, list[int]]]
    effects: Tensor | None


def build(problem: Problem, *, rough: bool = False) -> Built:
    """Write the PyMC model that `fit` samples. A ``rough`` one integrates latent effects out, cheaply.

    It has the density of the model that users get, from the likelihood's total alone, which is quicker.
    """
    space, latent, effects = problem.space, sampled_effects(problem), None
    require_free(space)
    with pm.Model(coords={"parameter": space.names}, model=None) as model:
        vector, variables = space.add_priors()
        values = space.symbols(pm.Deterministic("theta", vector, dims="parameter"))
        if latent is None or rough:
            likelihood = PersonEffects.of(problem).rough_likelihood(values) if rough else problem.likelihood(values)
        else:
            effects = add_effects(problem)
            likelihood = PersonEffects.of(problem).conditional_likelihood(values, effects.flatten())
        pm.Potential("likelihood", likelihood.total)
    return Built(model, variables, effects)


def effect_coords(problem: Problem) -> dict[str, list[str]]:
    """Label the effects that NUTS samples, and then the people; nothing if there are none."""
    return {dim: list(map(label_text, labels)) for dim, labels in (sampled_effects(problem) or {}).items()}


def add_effects(problem: Problem, prefix: str = "") -> Tensor:
    """Add each person's standard normal effects to the PyMC model in hand."""
    coords = {prefix + dim: labels for dim, labels in effect_coords(problem).items()}
    pm.modelcontext(None).add_coords(coords)
    return pm.Normal(prefix + EFFECTS, 0.0, 1.0, dims=tuple(coords))


class Density:
    """A model's log density, compiled, behind a change of variables that can be set without compiling again.

    PyMC's own unbounded values are ``centre + root @ x``. Each person's effects are standardised by `Effects`, from
    an `Approximation`. The Jacobian is counted, so the posterior is the model's own however these are chosen; the
    choice changes only the sampler's speed.
    """

    def __init__(self, problem: Problem, built: Built) -> None:
        self._space, self._built = problem.space, built
        model = built.model
        self.population = sum(len(index) for _, index in built.variables)
        self.effects_shape = (
            (0, 0) if built.effects is None else tuple(map(len, (sampled_effects(problem) or {}).values()))
        )
        effects, people = self.effects_shape
        self.size = self.population + effects * people
        self._unbounded, self._precisions = _Affine(self.population), as_shared(np.zeros((effects, effects, people)))
        self._pulls, self._log_stretch = _Affine(effects * people), _Affine(effects)
        self._standardised = _Affine(0)
        self._unbounded.set(np.zeros(self.population), np.eye(self.population))
        x = pt.dvector()
        unbounded = self._unbounded(x)

        replacements, first = {}, 0
        for variable, index in built.variables:
            value = model.rvs_to_values[variable]
            part = take(unbounded, first + np.arange(len(index)))
            replacements[value] = value.type.filter_variable(part)
            first += len(index)
        # The effects' prior comes with their change of variables.
        terms = [variable for variable, _ in built.variables] + model.potentials
        logp, theta = model.logp(vars=terms), model.replace_rvs_by_values([model["theta"]])[0]
        theta = graph_replace(theta, replacements, strict=False)
        if built.effects is not None:
            values, family = problem.space.symbols(theta), PersonEffects.of(problem)
            features, loadings = family.effect_features(theta, values), dict(family.effect_loadings(values))
            features = pt.tanh(self._standardised(features))
            loadings["loadings"] *= take(pt.exp(self._log_stretch(features)), loadings["rows"])
            tail = take(x, np.arange(self.population, self.size))
            own = Effects().apply(x=tail, pulls=self._pulls(features), precisions=self._precisions, **loadings)
            value = model.rvs_to_values[built.effects]
            replacements[value] = value.type.filter_variable(own["effects"].reshape(self.effects_shape))
            logp += own["log_density"]
        logp = graph_replace(logp, replacements, strict=False)
        logp = pm.pytensorf.rewrite_pregrad(logp)
        self._density = compile_graph([x], [logp, pt.grad(logp, x)])
        self._theta = compile_graph([x], [theta])

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Give the log density and its gradient."""
        value, gradient = self._density(x)
        return float(value), gradient

    def reported(self, x: Array) -> Array:
        """Give the parameters in the user's units. ``x`` may stop short of the people's effects."""
        return np.asarray(self._theta(x)[0])

    def whiten(self, centre: Array, root: Array) -> None:
        """Set the population's change of variables."""
        self._unbounded.set(centre, root.T)

    def whiten_effects(self, approximation: Approximation) -> None:
        """Set the people's change of variables."""
        self._precisions.set_value(np.ascontiguousarray(approximation.precisions))
        self._standardised.set(-approximation.middles / approximation.widths, np.diag(1 / approximation.widths))
        self._pulls.set(approximation.pulls, approximation.slopes)
        self._log_stretch.set(approximation.log_stretch, approximation.stretch_slopes)

    def start(self, guesses: Mapping[str, float]) -> Array:
        """Give PyMC's unbounded values for a family's starting point."""
        values = self._space.variable_values(self._space.start(guesses))
        parts = []
        for variable, index in self._built.variables:
            part = pt.as_tensor(values[index])
            transform = self._built.model.rvs_to_transforms[variable]
            parts.append(part if transform is None else transform.forward(part, *variable.owner.inputs))
        return np.hstack(pytensor.function([], parts, mode=Mode(linker="py", optimizer=None))())

    def units(self) -> Array:
        """Give a natural step for each unbounded value. Only a user's prior with no bounds is not standardised."""
        steps = []
        for variable, index in self._built.variables:
            raw = index[0] in self._space.priors and self._built.model.rvs_to_transforms[variable] is None
            for parameter in (self._space.sampled_parameters[position] for position in index):
                standard = 1.0 if index[0] in self._space.priors else parameter.scale / parameter.variable_scale
                steps.append(parameter.scale if raw else standard)
        return np.array(steps)

    def copy(self) -> Self:
        """Make a density with storage of its own, for another thread."""
        other = copy.copy(self)
        other._density, other._theta = self._density.copy(), self._theta.copy()
        return other


class _Affine:
    """``intercepts + inputs @ slopes``, to be set after compiling. Inputs with no slopes, or none left, are skipped."""

    def __init__(self, size: int) -> None:
        self._intercepts, self._slopes = as_shared(np.zeros(size)), as_shared(np.zeros((0, size)))
        self._used, self._ones = as_shared([], "int64"), as_shared([])

    def __call__(self, inputs: Tensor) -> Tensor:
        used = Take().apply(values=inputs, index=self._used, scales=self._ones)["result"]
        return self._intercepts + Linear().apply(columns=self._slopes, coefficients=used)["product"]

    def set(self, intercepts: Array, slopes: Array) -> None:
        used = np.flatnonzero(slopes.any(axis=1))
        self._intercepts.set_value(np.ascontiguousarray(intercepts))
        self._slopes.set_value(np.ascontiguousarray(slopes[used]))
        self._used.set_value(used)
        self._ones.set_value(np.ones(len(used)))
