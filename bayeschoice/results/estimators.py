"""NUTS and maximum likelihood as functions of a problem and a seed, with their settings checked beforehand."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bayeschoice import workers
from bayeschoice.errors import ModelError, suggest, whole_numbers
from bayeschoice.inference import nuts
from bayeschoice.inference.mle import maximise
from bayeschoice.inference.problem import Problem
from bayeschoice.inference.whitening import whiten
from bayeschoice.results.estimation import Estimation, from_chains, from_maximum

_DEFAULTS: dict[str, dict[str, Any]] = {
    "nuts": {"draws": 1000, "tune": 400, "chains": 4, "target_accept": None},
    "mle": {"errors": None},
}


def estimator(method: str, **given: Any) -> Callable[..., Estimation]:
    """Give a function of a problem and a seed, which can go to another worker."""
    if method not in tuple(_DEFAULTS):
        raise ModelError(f"method cannot be {method!r}. Choose 'nuts' or 'mle'.")
    for name in given.keys() - _DEFAULTS[method].keys():
        raise ModelError(f"The method {method!r} has no setting {name!r}. {suggest(name, _DEFAULTS[method])}")
    settings = _DEFAULTS[method] | given
    if method == "mle":
        if settings["errors"] not in (None, "classical", "robust"):
            raise ModelError(f"errors cannot be {settings['errors']!r}. Choose 'classical' or 'robust'.")
        return functools.partial(_maximum, **settings)
    least = {"draws": 4, "tune": 10, "chains": 1}
    settings |= zip(least, whole_numbers(**{name: (settings[name], low) for name, low in least.items()}), strict=True)
    accept = settings.pop("target_accept")
    if accept is not None and not (isinstance(accept, float) and 0 < accept < 1):
        raise ModelError(f"target_accept cannot be {accept!r}. Give a number between 0 and 1, such as 0.9.")
    return functools.partial(_posterior, settings=settings, accept=accept)


def _posterior(
    problem: Problem,
    seed: int,
    *,
    settings: dict[str, Any],
    accept: float | None,
    progress: bool = False,
    executor: Any = None,
) -> Estimation:
    began, (seed,) = time.perf_counter(), whole_numbers(seed=(seed, 0))
    workers.check_executor(executor)
    cautions = problem.check()
    with workers.one_thread():
        density, whitened, other_modes = whiten(problem)
        settings = {**settings, "seed": seed, "target_accept": accept or problem.target_accept}
        elsewhere = None if executor is None else (executor, whitened.density)
        sampled = nuts.sample(density, progress=progress, elsewhere=elsewhere, **settings)
    return from_chains(problem, sampled, other_modes, settings, cautions, began)


def _maximum(problem: Problem, seed: int, *, errors: str | None) -> Estimation:
    began, (seed,) = time.perf_counter(), whole_numbers(seed=(seed, 0))
    errors = errors or ("robust" if np.ptp(problem.data.weights) > 0 else "classical")
    cautions = problem.check()
    maximum = maximise(problem, errors, np.random.default_rng(seed))
    return from_maximum(problem, maximum, {"errors": errors, "seed": seed}, cautions, began)
