"""The nested logit, the probit and the copula model."""

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev

from benchmarks.plain.normal import cdf, covariance_of, log_best

_STRONGEST_TAU = 0.85


def _by_alt(problem):
    """Give the design (cases, alternatives, terms), what is on offer, and each case's choice."""
    data = problem.data
    design = np.zeros((len(data), len(data.alts), len(problem.design.names)))
    design[data.case, data.alt.codes] = problem.design.fitted
    return design, data.by_alt(np.ones(len(data.table))), data.alt.codes[data.chosen]


def _utilities(design, coefficients):
    return pt.dot(design.reshape(-1, design.shape[2]), coefficients).reshape(design.shape[:2])


def nested_logit(problem, values):
    """Take one nest."""
    design, offered, chosen = _by_alt(problem)
    (members,), scale = problem.model.nests.values(), values["nests"][0]
    nested = problem.data.alts.isin(members)
    scaled = _utilities(design, values["utility"]) / pt.switch(nested, scale, 1.0)
    odds = pt.exp(scaled) * offered
    inclusive = pt.log((odds * nested).sum(axis=1))
    log_sum = pt.log(pt.exp(scale * inclusive) + (odds * ~nested).sum(axis=1))
    return (scaled * np.eye(len(nested))[chosen]).sum() + (nested[chosen] * (scale - 1) * inclusive - log_sum).sum()


def probit(problem, values):
    """Take three or four alternatives, all on offer."""
    design, _, chosen = _by_alt(problem)
    count = design.shape[1]
    covariance, shift = covariance_of(values["sd"], values["correlation"], count - 1), np.zeros((count - 1, 1))
    return sum(log_best(alt, design[chosen == alt], values["utility"], shift, covariance).sum() for alt in range(count))


def _frank(u, z, theta):
    v = cdf(z)
    return pt.exp(-theta * v) * pt.expm1(-theta * u) / (pt.expm1(-theta) + pt.expm1(-theta * u) * pt.expm1(-theta * v))


def _gaussian(u, z, rho):
    return cdf((-np.sqrt(2) * pt.erfcinv(2 * u) - rho * z) / pt.sqrt(1 - rho**2))


def _clayton270(u, z, theta):
    return (1 + cdf(-z) ** theta * (u**-theta - 1)) ** (-1 - 1 / theta)


def _theta(copula, tau):
    """Frank's theta has no closed form in tau, so it is a Chebyshev series."""
    if copula.name != "frank":
        return pt.sin(np.pi / 2 * tau) if copula.name == "gaussian" else -2 * tau / (1 + tau)
    series = chebyshev.chebinterpolate(lambda x: copula.theta(_STRONGEST_TAU * x), 41)
    return (series * pt.cos(np.arange(42) * pt.arccos(tau[:, None] / _STRONGEST_TAU))).sum(axis=1)


def copula(problem, values):
    """Take a logit margin, and a distance in every case that can have one."""
    (design, offered, chosen), (cases, usage) = _by_alt(problem), problem.usage.seen()
    odds = pt.exp(_utilities(design, values["utility"])) * offered
    share = (odds * np.eye(offered.shape[1])[chosen]).sum(axis=1) / odds.sum(axis=1)
    equation, copulas, dependent = (
        problem.usage.equation[cases],
        problem.dependence.copulas,
        problem.dependence.dependent,
    )
    z = (problem.usage.left[cases] - pt.dot(usage, values["usage"])) / values["sd"][equation]
    total, alone = -(z**2).sum() / 2, np.ones(len(chosen), bool)
    total -= (np.bincount(equation) * pt.log(values["sd"] * np.sqrt(2 * np.pi))).sum()
    for name, conditional in {"frank": _frank, "gaussian": _gaussian, "clayton270": _clayton270}.items():
        if own := [k for k in dependent if copulas[k].name == name]:
            theta, rows = (
                _theta(copulas[own[0]], values["tau"][np.searchsorted(dependent, own)]),
                np.isin(equation, own),
            )
            total += pt.log(conditional(share[cases[rows]], z[rows], theta[np.searchsorted(own, equation[rows])])).sum()
            alone[cases[rows]] = False
    return total + pt.log(share[alone]).sum()
