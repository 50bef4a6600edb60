"""A model bound to the data on which it is estimated: all that a family has to supply."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array, Tensor
from bayeschoice.data.base import Data
from bayeschoice.data.scenario import Scenario
from bayeschoice.errors import BayesChoiceWarning, ModelError, suggest
from bayeschoice.inference.outcomes import Events, Outcome, Predictor
from bayeschoice.inference.parameters.couplings import Coupling
from bayeschoice.inference.parameters.priors import Parameter
from bayeschoice.inference.parameters.space import ParameterSpace, Symbols, Values
from bayeschoice.ops.runtime.kernel import LogLikelihood

D = TypeVar("D", bound=Data)


class Problem(ABC, Generic[D]):
    """A model and its data.

    A subclass's ``__init__`` learns its designs and calls `declare`. It must work on data with no outcomes, which
    `simulate` may be given, and must be deterministic, because loading a fit runs it again.
    """

    space: ParameterSpace
    options: Sequence[str] = ()  # the keywords that `predictor` and `under` take from the user
    forecast_options: Sequence[str] = ()  # more, for `baseline` and `under`; the family applies any shared one here
    forecast_draws = 400  # how many draws a derived quantity uses unless told
    elasticity_step = 1e-3  # relative, each way; outcomes that are simulated and not smooth need more
    target_accept = 0.8
    forecasts_in_parts = True  # whether a large population is cut up; not if a part costs as much as the whole

    def __init__(self, model: Any, data: D) -> None:
        self.model = model
        self.data = data

    def __reduce__(self) -> tuple[Any, ...]:
        """Go to another worker as the model and the data, from which all else follows."""
        return self.model._problem, (self.data,)

    def declare(
        self,
        blocks: Mapping[str, Sequence[Parameter]],
        couplings: Iterable[Coupling] = (),
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        """Set the parameters, and any that the model's structure holds. Other methods get their values by block."""
        self.space = ParameterSpace(blocks, couplings, self.model.priors, {**(fixed or {}), **self.model.fixed})

    @abstractmethod
    def validate(self) -> list[str]:
        """Before a fit, refuse what cannot be estimated, and return any warnings."""

    @abstractmethod
    def likelihood(self, values: Symbols) -> LogLikelihood:
        """Give the log-likelihood, with any person's own effects integrated out."""

    @abstractmethod
    def simulate(self, values: Values, rng: np.random.Generator) -> D:
        """Give the data with new outcomes, drawn from the behavioural story."""

    @abstractmethod
    def observed(self, data: D) -> dict[str, Outcome]:
        """Give what the data show of some of the outcomes that `predictor` names; NaN where it is unknown."""

    @abstractmethod
    def predictor(self, data: D, **options: Any) -> Predictor:
        """Get ready to predict on these data or on new ones, which may lack outcomes."""

    def at_estimate(self, estimate: Array) -> Self:
        """Give the problem as a fit with this estimate uses it, where predictions depend on that beyond each draw."""
        return self

    def events(self, data: D) -> Events:
        """Give what a predictive check compares: what the data show, less what `simulate` does not try to reproduce."""
        period = data.settings.get("period")
        return Events(self.observed(data), np.arange(len(data)), None if period is None else data._unit_values(period))

    def forecast_units(self, data: D) -> D:
        """Give the data whose units `baseline` and `under` predict for; groups and weights are read from them."""
        return data

    def baseline(self, data: D, **options: Any) -> Predictor:
        """Get ready to forecast with no scenario."""
        return self.predictor(data, **options)

    def under(self, data: D, scenario: Scenario, **options: Any) -> Predictor:
        """Get ready to predict under a scenario."""
        return self.predictor(self.changed(data, scenario), **options)

    def changed(self, data: D, scenario: Scenario) -> D:
        """Apply a scenario, in a model that has no time."""
        if scenario.start is not None or scenario.announced:
            raise ModelError("start and announced are for dynamic models. Here, limit a scenario with where.")
        return data.changed(scenario)

    def terms(self) -> pd.DataFrame:
        """Describe each term of the pointwise likelihood: its ``person``, from 0, and its ``weight`` in the total.

        Robust errors and leave-one-out treat a person's terms as one. By default the terms are the data's units.
        """
        return pd.DataFrame({"person": self.data.people, "weight": self.data.fit_weights})

    def observations(self) -> int:
        """Count the observations, for BIC."""
        return len(self.terms())

    def scored(self) -> Array:
        """Give the observations that the likelihood scores, as numbers. Fits are compared only if these agree."""
        return np.concatenate([outcome.values.ravel() for outcome in self.observed(self.data).values()])

    def rescaling(self) -> tuple[Array, int]:
        """Give each term's log Jacobian from the likelihood's scale to that of `scored`, and the scale's parameters.

        Those are counted if they were estimated outside the parameter space, as a Box-Cox power is.
        """
        return np.zeros(len(self.terms())), 0

    def starts(self) -> list[Mapping[str, float]]:
        """Give the points from which the mode is sought, each as the values that differ from the defaults."""
        return [{}]

    def notes(self) -> list[str]:
        """Say what a reader of the fit should know before any estimate, such as rows that the model left out."""
        return []

    def cautions(self, draws: Values) -> list[str]:
        """After a fit, warn of what its draws show. Each block is (draws, parameters)."""
        return []

    def derived(self, values: Values) -> dict[str, Array]:
        """Give further rows for the summary. Each block is (draws, parameters), and each result (draws,)."""
        return {}

    def meanings(self, draws: Values) -> dict[str, str]:
        """Put some rows of the summary in words. Each block is (draws, parameters)."""
        return {}

    def willingness(self, data: D, attribute: str, cost: str, keep: Array) -> Predictor:
        """Get ready to give ``{"wtp": Outcome}`` with a single unit, for the units that ``keep`` marks."""
        raise ModelError(f"{type(self.model).__name__} has no willingness to pay. Use elasticities or a forecast.")

    def person_coefficients(self) -> Predictor:
        """Get ready to give ``{"coefficient": Outcome}`` with a single unit."""
        raise ModelError(f"{type(self.model).__name__} gives everyone the same coefficients. See summary().")

    def self_selection(self, data: D, alt: Any, versus: Any, keep: Array) -> Predictor:
        """Get ready to give ``{"distance": Outcome}`` with a single unit, for the units that ``keep`` marks."""
        raise ModelError(f"{type(self.model).__name__} does not model who selects which vehicle. Use CopulaChoice.")

    def latent(self) -> Mapping[str, Sequence[Any]] | None:
        """Give the two dims, effects and then people, of standard normal effects that NUTS should sample."""
        return None

    def conditional_likelihood(self, values: Symbols, effects: Tensor) -> LogLikelihood:
        """Give each person's log-likelihood at their effects, which come as one flat vector."""
        raise NotImplementedError

    def effect_loadings(self, values: Symbols) -> Mapping[str, Any]:
        """Give the matrix that multiplies the effects, as ``loadings`` at ``rows`` and ``columns``."""
        raise NotImplementedError

    def effect_features(self, reported: Tensor, values: Symbols) -> Tensor:
        """Give a vector in which each person's likelihood moves about linearly."""
        return reported

    def rough_likelihood(self, values: Symbols) -> LogLikelihood:
        """Give a cheaper `likelihood`, good enough to start the sampler of a model with `latent` effects."""
        return self.likelihood(values)

    def figures(self, estimate: Values) -> dict[str, Any]:
        """Draw the family's own Matplotlib figures for the report, by title."""
        return {}

    def check(self) -> list[str]:
        """Validate, and give each warning now, before the user waits for a fit."""
        cautions = self.validate()
        for caution in cautions:
            warnings.warn(caution, BayesChoiceWarning, stacklevel=4)
        return cautions

    def check_options(self, options: Mapping[str, Any], shared: Sequence[str]) -> None:
        """Refuse a keyword that this family does not take."""
        for name in options:
            if name not in self.options:
                advice = suggest(name, [*self.options, *shared])
                raise ModelError(f"{type(self.model).__name__} takes no option {name!r}. {advice}")
