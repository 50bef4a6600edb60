"""The probit with regressions, the ordered probit with a tobit, and the recursive probit."""

import itertools

import numpy as np
import pytensor.tensor as pt

from benchmarks.plain.normal import cdf, conditioned, covariance_of, joint_cdf, log_best


def _residuals(problem, coefficients, rows, equations):
    design = problem.usage.own_matrix()[rows][:, equations].transpose(1, 0, 2)
    fitted = pt.dot(design.reshape(-1, design.shape[2]), coefficients).reshape(design.shape[:2])
    return problem.values[rows][:, equations].T - fitted


def probit_regression(problem, values):
    """Take three or four counts."""
    data, design, total = problem.data, problem._matrix(problem.data), 0.0
    top, tastes, slopes = design.shape[1] - 1, values["means"][: problem.split], values["means"][problem.split :]
    covariance = covariance_of(values["sd"], values["correlation"], 2 * top)
    for held in range(top + 1):
        rows, seen = np.minimum(data.counts, top) == held, np.arange(held)
        density, shift, rest = conditioned(covariance, top, top + seen, _residuals(problem, slopes, rows, seen))
        total += (data.fit_weights[rows] * (density + log_best(held, design[rows], tastes, shift, rest))).sum()
    return total


def ordered_tobit(problem, values):
    """Take two kinds and three counts. A rectangle is a sum over its corners."""
    design, codes, total = problem._matrix(problem.data), problem._codes(), 0.0
    tastes, slopes = values["means"][: problem.split], values["means"][problem.split :]
    covariance = covariance_of(values["sd"], values["correlation"], 4)
    for seen in map(np.array, ([], [0], [1], [0, 1])):
        rows, seen = ((codes > 0) == np.isin([0, 1], seen)).all(axis=1), seen.astype(int)
        density, shift, rest = conditioned(covariance, 2, 2 + seen, _residuals(problem, slopes, rows, seen))
        mean = pt.stack([pt.dot(design[rows, kind], tastes) for kind in (0, 1)]) + shift
        # Counts above 0 are reflected, so that an open end is always the lower one and needs no corner.
        signs, own, chance = np.where(np.isin([0, 1], seen), -1.0, 1.0), codes[rows].T, 0.0
        for lower in itertools.product(*([0, 1] if kind in seen else [0] for kind in (0, 1))):
            is_lower = np.array(lower)[:, None] == 1
            cuts = values["cuts"][:, None] * (is_lower | (own == 2))
            corner = joint_cdf(signs[:, None] * (cuts - mean), rest * np.outer(signs, signs), 2)
            chance += (-1) ** sum(lower) * (~is_lower | (own == 1)).all(axis=0) * corner
        total += (density + pt.log(chance)).sum()
    return total


def recursive_probit(problem, values):
    """Take the binary model of `_designs.recursive`, on a balanced panel."""
    data, model = problem.data, problem.model
    shape = (-1, len(data.periods))
    income, fuel = (data.households[name].to_numpy().reshape(shape) for name in ("income", "fuel"))
    held, miles = np.minimum(data.counts, 1).reshape(shape), np.bincount(data.owner, data.distances, len(data))
    asc, by_income, by_fuel, switching, *usage = (values["means"][k] for k in range(7))

    gain = 0.0  # in what follows, from holding a vehicle now
    for ahead in range(model.horizon, -1, -1):
        then = np.minimum(np.arange(1, shape[1]) + ahead, shape[1] - 1)
        lead = asc + by_income * income[:, then] + by_fuel * fuel[:, then] + model.discount * gain
        without, with_one = (
            d * cdf(d) + pt.exp(-(d**2) / 2) / np.sqrt(2 * np.pi) for d in (lead - switching, lead + switching)
        )
        gain = with_one - switching - without
    lead, holds = lead + switching * (2 * held[:, :-1] - 1), held[:, 1:] == 1

    sd, rho, driven = values["sd"][0], values["correlation"][0], miles.reshape(shape)[:, 1:][holds]
    z = (np.log(driven / 1000) - usage[0] - usage[1] * income[:, 1:][holds] - usage[2] * fuel[:, 1:][holds]) / sd
    owners = pt.log(cdf((lead[holds] + rho * z) / pt.sqrt(1 - rho**2))) - z**2 / 2 - pt.log(sd * np.sqrt(2 * np.pi))
    return owners.sum() + pt.log(cdf(-lead[~holds])).sum()
