"""The likelihood of a choice and a regression that a copula joins, and the conditional distribution on a grid."""

import numpy as np
from scipy import special

from bayeschoice.arrays import Array
from bayeschoice.ops.copula.families import Family, conditional
from bayeschoice.ops.copula.tau import theta_of
from bayeschoice.ops.maths.predictors import Predictors
from bayeschoice.ops.maths.shifts import Shifts, shift_arrays, shift_inputs
from bayeschoice.ops.runtime.kernel import Kernel, LikelihoodKernel, Results
from bayeschoice.ops.runtime.signature import Index, Offsets, Real

_TILE = 16


class CopulaLikelihood(LikelihoodKernel):
    """``log(pdf(z) / sd * h(P(chosen), cdf(z)))`` for each case, from the coefficients. ``pack`` lays out the data.

    The cases of a tile share their chosen alternative and their regression, so a tile meets one copula. A tile whose
    ``equation`` is -1 has no outcome, and gives ``log P(chosen)``.
    """

    source = "likelihood.cpp"
    inputs = {
        "coefficients": Real("terms", wrt=True),
        "sd": Real("equations", wrt=True),
        "tau": Real("equations", wrt=True),
        "family": Index("equations", below=len(Family)),
        "turns": Index("equations", below=4),
        "probit": Index(below=2),
        "weights": Real("cases"),
        "columns": Real("tiles", "distinct", _TILE),
        "closed": Real("tiles", "alts", _TILE),  # minus infinity where an alternative is not available
        "outcome": Real("tiles", _TILE),
        "members": Index("tiles", _TILE, lowest=-1, below="cases"),  # -1 pads the end of a tile
        "chosen": Index("tiles", below="alts"),
        "equation": Index("tiles", lowest=-1, below="equations"),
        "slot_column": Index("slots", below="distinct"),
        "slot_term": Index("slots", below="terms"),
        "slot_starts": Offsets("alts + equations + 1", upto="slots"),  # the utilities, then the regressions
        **shift_inputs("alts"),
    }

    def reference(self, **given: Array) -> Results:
        """Work through the cases that share an alternative and a regression."""
        filled, alts, counts = given["members"] >= 0, given["closed"].shape[1], np.diff(given["slot_starts"])
        cases, tile, probit = given["members"][filled], np.nonzero(filled)[0], bool(given["probit"])
        chosen, equation, outcome = given["chosen"][tile], given["equation"][tile], given["outcome"][filled]
        columns, predictor = given["columns"].transpose(1, 0, 2)[:, filled], np.repeat(np.arange(len(counts)), counts)
        design = Predictors(columns, given["slot_term"], given["slot_column"], predictor)
        shifts = Shifts(given["offsets"], given["shifted_predictor"], cases)
        values, weights = shifts.added_to(design.values(given["coefficients"], len(counts))), given["weights"][cases]

        is_chosen = np.arange(alts)[:, None] == chosen
        utilities = values[:alts] + given["closed"].transpose(1, 0, 2)[:, filled]
        rivals = np.where(is_chosen, -np.inf, utilities)
        log_sum = special.logsumexp(rivals, axis=0)
        rivalled = log_sum != -np.inf
        index = np.where(rivalled, utilities[chosen, np.arange(len(cases))] - log_sum, 0.0)

        terms, d_index, _, _ = conditional(Family.INDEPENDENT, 0, probit, index, np.zeros(1), 0.0)
        terms, pull = np.where(rivalled, terms, 0.0), weights * rivalled
        d_values, d_sd, d_tau = np.zeros(values.shape), np.zeros(len(given["sd"])), np.zeros(len(given["sd"]))
        for k in np.unique(equation[equation >= 0]):
            rows, sd, family, turns = equation == k, given["sd"][k], int(given["family"][k]), int(given["turns"][k])
            z = (outcome[rows] - values[alts + k, rows]) / sd
            theta, d_theta = theta_of(family, turns, given["tau"][k])
            h = conditional(family, turns, probit, index[rows], z, np.float64(theta))
            terms[rows] = np.where(rivalled[rows], h.value, 0.0) - 0.5 * z**2 - np.log(sd * np.sqrt(2 * np.pi))
            d_z = pull[rows] * h.d_v - weights[rows] * z
            d_index[rows], d_values[alts + k, rows] = h.d_u, -d_z / sd
            d_sd[k], d_tau[k] = -np.sum(weights[rows] + d_z * z) / sd, pull[rows] @ h.d_theta * d_theta
        d_values[:alts] = pull * d_index * (is_chosen - np.exp(rivals - np.where(rivalled, log_sum, 0.0)))

        pointwise = np.zeros(given["weights"].shape)
        pointwise[cases] = terms
        slopes = {"d_coefficients": design.adjoint(d_values, len(given["coefficients"])), "d_sd": d_sd, "d_tau": d_tau}
        return {"total": weights @ terms, "pointwise": pointwise, "d_offsets": shifts.adjoint(d_values), **slopes}


def pack(
    design: Predictors, predictors: int, available: Array, chosen: Array, equation: Array, outcome: Array
) -> dict[str, Array]:
    """Sort the cases into tiles for ``CopulaLikelihood``, with no offsets.

    Parameters
    ----------
    design, predictors
        The utilities of the alternatives, then the means of the regressions; and how many those are.
    available
        (cases, alts).
    chosen, equation, outcome
        Each case's alternative, its regression (-1 where it has no outcome), and its outcome.
    """
    tiles, filled = [], []
    for own, k in np.unique(np.column_stack([chosen, equation]), axis=0):
        cases = np.flatnonzero((chosen == own) & (equation == k))
        tiles.append(np.pad(cases, (0, -len(cases) % _TILE), mode="edge"))
        filled.append(np.arange(len(tiles[-1])) < len(cases))
    rows = np.concatenate(tiles).reshape(-1, _TILE)
    slots = np.argsort(design.slot_predictor, kind="stable")
    return {
        "columns": np.ascontiguousarray(design.columns[:, rows].transpose(1, 0, 2)),
        "closed": np.ascontiguousarray(np.where(available, 0.0, -np.inf)[rows].transpose(0, 2, 1)),
        "outcome": outcome[rows],
        "members": np.where(np.concatenate(filled).reshape(rows.shape), rows, -1),
        "chosen": chosen[rows[:, 0]],
        "equation": equation[rows[:, 0]],
        "slot_column": design.slot_column[slots],
        "slot_term": design.slot_term[slots],
        "slot_starts": np.searchsorted(design.slot_predictor[slots], np.arange(predictors + 1)),
        **shift_arrays(len(chosen)),
    }


class CopulaConditional(Kernel):
    """``log h`` at every pair of an index (the logit or probit of a choice's probability) and a standard residual."""

    source = "conditional.cpp"
    inputs = {
        "family": Index(below=len(Family)),
        "turns": Index(below=4),
        "probit": Index(below=2),
        "tau": Real(),
        "index": Real("indices"),
        "residual": Real("residuals"),
    }
    outputs = {"log_h": Real("indices", "residuals")}

    def reference(self, family: int, turns: int, probit: int, tau: float, index: Array, residual: Array) -> Results:
        """Evaluate the formulas in NumPy."""
        theta = np.float64(theta_of(int(family), int(turns), tau)[0])
        return {"log_h": conditional(family, turns, bool(probit), index[:, None], residual, theta).value}
