"""What every model can do."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from bayeschoice.data.base import Data
from bayeschoice.errors import ModelError, whole_numbers
from bayeschoice.inference import nuts
from bayeschoice.inference.likelihood import Likelihood
from bayeschoice.inference.mle import maximise
from bayeschoice.inference.posterior import build
from bayeschoice.inference.problem import Problem
from bayeschoice.inference.whitening import whitened_density
from bayeschoice.ops.kernel import allow_numba
from bayeschoice.results.estimation import from_chains, from_maximum
from bayeschoice.results.fit import Fit
from bayeschoice.serial import Saveable


class Model(Saveable, ABC):
    """A model, apart from any data.

    Parameters
    ----------
    priors : dict, optional
        Priors in place of the defaults, in the data's units: ``{"price": {"dist": "Normal", "mu": 0, "sigma": 1}}``.
    fixed : dict, optional
        Parameters to hold at a value.
    """

    data_class: ClassVar[type[Data]]

    def __init__(self, *, priors: Mapping[str, Any] | None = None, fixed: Mapping[str, float] | None = None) -> None:
        for name, given in (("priors", priors), ("fixed", fixed)):
            if not isinstance(given, Mapping | None):
                raise ModelError(f"{name} must be a dict from each parameter's name, not {given!r}.")
        self.priors = dict(priors or {})
        self.fixed = dict(fixed or {})

    @abstractmethod
    def _bind(self, data: Any) -> Problem:
        """Join the model to data of its own class."""

    @classmethod
    def study_arguments(cls, section: dict[str, Any], read: Callable[..., Any]) -> dict[str, Any]:
        """Turn a study's ``[model]`` into the constructor's arguments. ``read`` gives a table that it names."""
        return section

    def _problem(self, data: Data) -> Problem:
        if not isinstance(data, self.data_class):
            wanted = self.data_class.__name__
            raise ModelError(f"{type(self).__name__} takes {wanted}, not {type(data).__name__}. See help(bc.{wanted}).")
        return self._bind(data)

    def parameter_names(self, data: Data) -> list[str]:
        """List the names that ``priors``, ``fixed`` and ``params`` use on these data."""
        return list(self._problem(data).space.names)

    def build(self, data: Data) -> Any:
        """Write the model in PyMC.

        Parameters
        ----------
        data
            The data.

        Returns
        -------
        pymc.Model
            Its variable ``theta`` holds the parameters in the user's units, along the dimension ``parameter``.
        """
        problem = self._problem(data)
        problem.check()
        allow_numba()
        return build(problem).model

    def fit(
        self,
        data: Data,
        *,
        draws: int = 1000,
        tune: int = 400,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        target_accept: float | None = None,
    ) -> Fit:
        """Sample the posterior by NUTS, started and whitened from its mode.

        Parameters
        ----------
        data
            The data.
        draws, tune : int
            Each chain's kept draws, and its warm-up before them.
        chains : int
            They run side by side, as many at once as there are cores.
        seed : int, optional
            The same seed gives the same draws. Without one, the fit records the seed that it drew.
        progress : bool
            Show a progress bar.
        target_accept : float, optional
            Raise it towards 1 to take smaller steps, if there are divergences.

        Returns
        -------
        Fit
        """
        began = time.perf_counter()
        seed = int(np.random.SeedSequence().generate_state(1)[0]) if seed is None else seed
        draws, tune, chains, seed = whole_numbers(draws=(draws, 4), tune=(tune, 10), chains=(chains, 1), seed=(seed, 0))
        if target_accept is not None and not (isinstance(target_accept, float) and 0 < target_accept < 1):
            raise ModelError(f"target_accept cannot be {target_accept!r}. Give a number between 0 and 1, such as 0.9.")
        problem = self._problem(data)
        cautions = problem.check()
        density, other_modes = whitened_density(problem)
        settings: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "seed": seed}
        settings["target_accept"] = target_accept or problem.target_accept
        sampled = nuts.sample(density, progress=progress, **settings)
        return Fit(problem, from_chains(problem, sampled, other_modes, settings, cautions, began))

    def mle(self, data: Data, *, errors: str | None = None, seed: int = 0) -> Fit:
        """Estimate by maximum likelihood. Priors play no part.

        Parameters
        ----------
        data
            The data.
        errors : {"classical", "robust"}, optional
            Which errors the intervals use; the summary shows both. Robust errors are clustered by person. The default
            is classical, or robust when the weights differ, as classical errors are then wrong.
        seed : int
            Fixes the draws from the estimator's asymptotic distribution.

        Returns
        -------
        Fit
        """
        began = time.perf_counter()
        problem = self._problem(data)
        errors = errors or ("robust" if np.ptp(data.weights) > 0 else "classical")
        if errors not in ("classical", "robust"):
            raise ModelError(f"errors cannot be {errors!r}. Choose 'classical' or 'robust'.")
        (seed,) = whole_numbers(seed=(seed, 0))
        cautions = problem.check()
        maximum = maximise(problem, errors, np.random.default_rng(seed))
        return Fit(problem, from_maximum(problem, maximum, {"errors": errors, "seed": seed}, cautions, began))

    def loglik(self, data: Data, params: Mapping[str, float]) -> float:
        """Evaluate the log-likelihood.

        Parameters
        ----------
        data
            The data.
        params : dict or Series
            Each free parameter's value, in the user's units.

        Returns
        -------
        float
        """
        problem = self._problem(data)
        value = Likelihood(problem)(problem.space.vector(params))[0]
        if np.isnan(value):
            raise ModelError("The likelihood cannot be computed at these values. Check their units and ranges.")
        return value

    def simulate(self, data: Data, params: Mapping[str, float], *, seed: int | None = None) -> Any:
        """Draw new outcomes from the model.

        Parameters
        ----------
        data
            The data. They need no outcomes.
        params : dict or Series
            Each free parameter's value, in the user's units.
        seed : int, optional
            The same seed gives the same outcomes.

        Returns
        -------
        The data, with simulated outcomes.
        """
        problem = self._problem(data)
        simulated = problem.simulate(problem.space.split(problem.space.vector(params)), np.random.default_rng(seed))
        return simulated.with_tables({}, simulated=True)
