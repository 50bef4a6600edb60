"""How far conclusions move with the priors, by raising the priors to a power and reweighting the draws.

The method is that of Kallioinen, Paananen, Bürkner and Vehtari (2023).
"""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.compat import smoothed_log_weights
from bayeschoice.errors import BayesChoiceWarning, ModelError
from bayeschoice.inference.prior_draws import log_prior
from bayeschoice.inference.problem import Problem
from bayeschoice.results.comparison import UNRELIABLE_K
from bayeschoice.results.estimation import Estimation
from bayeschoice.results.quantity import Quantity

_POWERS = {"weaker": 0.5, "stronger": 2.0}
_MATTERS = 0.2  # posterior sds


def prior_sensitivity(problem: Problem, estimation: Estimation, results: Sequence[Quantity]) -> pd.DataFrame:
    """Tabulate the free parameters, and then each value of each result."""
    if estimation.method != "nuts":
        raise ModelError("Priors play no part in maximum likelihood. Ask this of a fit by NUTS.")
    space, flat = problem.space, estimation.draws.reshape(-1, len(estimation.estimate))
    tables = {"parameter": _shifts(np.array(space.names)[space.free], flat[:, space.free], log_prior(space, flat))}
    for result in results:
        own = getattr(result, "_parameters", None)
        if own is None or not np.array_equal(own, estimation.some(len(own))):
            raise ModelError("sensitivity takes forecasts, elasticities and the like that this same fit gave.")
        tables[result.title] = _shifts(*result._named_draws(), log_prior(space, own))
    return pd.concat(tables, names=["part"]).reset_index(level=0).reset_index(drop=True)


def _shifts(names: Sequence[str] | Array, draws: Array, log_density: Array) -> pd.DataFrame:
    if len(draws) < 50:
        raise ModelError("Reweighting needs 50 draws or more. Ask for more, with draws=.")
    mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    table = pd.DataFrame({"name": names, "estimate": mean, "sd": sd})
    weights = np.full((len(_POWERS), len(draws)), 1 / len(draws))
    if np.ptp(log_density) > 1e-10:
        with np.errstate(over="ignore"):
            log_weights, shapes = smoothed_log_weights(np.outer(1 - np.array(list(_POWERS.values())), log_density))
        weights = np.exp(log_weights)
        if shapes.max() > UNRELIABLE_K:
            message = "The priors matter too much for reweighting to say how much. Fit again with other priors=."
            warnings.warn(message, BayesChoiceWarning, stacklevel=4)
    with np.errstate(all="ignore"):
        scores = np.nan_to_num((draws - mean) / sd)
    shifts = weights @ scores
    errors = np.sqrt((weights - 1 / len(draws)) ** 2 @ scores**2)  # a shift that chance alone would give
    table = table.assign(**dict(zip(_POWERS, weights @ draws, strict=True)))
    largest = np.abs(shifts).max(axis=0)
    return table.assign(shift_in_sd=largest, sensitive=(np.abs(shifts) > np.maximum(_MATTERS, 3 * errors)).any(axis=0))
