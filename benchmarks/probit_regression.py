"""The probit with regressions: its gradient against a plain graph, and the sampler's yield."""

import numpy as np
import pytensor.tensor as pt

from bayeschoice.data.holdings import Holdings
from bayeschoice.families.probit_regression import ProbitRegression
from benchmarks.harness import Row, microseconds, our_gradient, plain_gradient
from tests.households import four_counts, survey, three_counts

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)  # about as many as the kernel takes at these correlations


def cdf(x):
    return pt.erfc(-x / np.sqrt(2)) / 2


def density(h, k, r):
    return pt.exp(-(h**2 + k**2 - 2 * r * h * k) / (2 * (1 - r**2))) / (2 * np.pi * pt.sqrt(1 - r**2))


def trivariate_cdf(limits, covariance):
    """Integrate Plackett's identity, as the kernel does, but with no care for the tails."""
    sd, t = pt.sqrt(pt.diag(covariance)), (NODES[:, None] + 1) / 2
    h, r = limits / sd[:, None], covariance / pt.outer(sd, sd)
    slope = cdf(h[0]) * r[1, 2] * density(h[1], h[2], t * r[1, 2])
    for a, b in [(1, 2), (2, 1)]:
        near, far, fixed = t * r[0, a], t * r[0, b], r[1, 2]
        determinant = 1 - near**2 - far**2 - fixed**2 + 2 * near * far * fixed
        third = h[b] * (1 - near**2) - h[0] * (far - near * fixed) - h[a] * (fixed - near * far)
        slope += r[0, a] * density(h[0], h[a], near) * cdf(third / pt.sqrt((1 - near**2) * determinant))
    return pt.prod(cdf(h), axis=0) + (WEIGHTS[:, None] / 2 * slope).sum(axis=0)


def plain_loglik(model: ProbitRegression, data: Holdings):
    problem = model._problem(data)
    blocks, utilities, usage = problem.space.blocks, problem._matrix(data), problem.usage.own_matrix()
    pair = np.full((6, 6), 15)
    pair[np.tril_indices(6, -1)] = pair.T[np.tril_indices(6, -1)] = np.arange(15)

    def loglik(vector):
        sd, means = pt.concatenate([[1.0], vector[blocks["sd"]]]), vector[blocks["means"]]
        covariance = pt.concatenate([vector[blocks["correlation"]], [1.0]])[pair] * pt.outer(sd, sd)
        total, errors = 0.0, np.eye(4, 3, k=-1)
        for held in range(4):
            rows, others = data.counts == held, np.arange(4) != held
            contrasts, term = errors[others] - errors[held], 0.0
            gaps = (utilities[rows][:, [held]] - utilities[rows][:, others]).transpose(1, 0, 2)
            limits = (gaps * means[: problem.split]).sum(axis=2)
            rest = contrasts @ covariance[:3, :3] @ contrasts.T
            if held:
                fitted = (usage[rows, :held].transpose(1, 0, 2) * means[problem.split :]).sum(axis=2)
                factor = pt.linalg.cholesky(covariance[3 : 3 + held, 3 : 3 + held])
                whiten = pt.linalg.inv(factor)
                scores = whiten @ (problem.values[rows, :held].T - fitted)
                loadings = contrasts @ covariance[:3, 3 : 3 + held] @ whiten.T
                term = -0.5 * (scores**2).sum(axis=0) - pt.log(pt.diag(factor) * np.sqrt(2 * np.pi)).sum()
                limits, rest = limits - loadings @ scores, rest - loadings @ loadings.T
            total += (data.fit_weights[rows] * (term + pt.log(trivariate_cdf(limits, rest)))).sum()
        return total

    return loglik


def gradients(households: int = 20_000) -> list[Row]:
    model, truth = four_counts()
    data = model.simulate(survey(households), truth, seed=0)
    ours = our_gradient(model, data, truth)
    plain = plain_gradient(plain_loglik(model, data), model._problem(data).space.vector(truth))
    for one, other in zip(ours(), plain(), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-2)
    what = f"ProbitRegression gradient, {households:,} simulated households and 4 counts, against plain PyTensor"
    return [Row(what, "µs", microseconds(ours), microseconds(plain), target=5)]


def sampler(what: str, model: ProbitRegression, truth: dict[str, float], data: Holdings) -> Row:
    fit = model.fit(model.simulate(data, truth, seed=0), chains=2, seed=1, progress=False)
    effective = 1000 * fit.diagnostics["min_ess"] / fit.diagnostics["gradients"]
    what = f"ProbitRegression, 3,000 simulated households, {what}: least effective draws"
    return Row(what, "per 1,000 gradients", effective, target=80, higher_is_better=True)


def measure() -> list[Row]:
    return [
        *gradients(),
        sampler("3 counts with vehicle types, 6 correlations", *three_counts(), survey(3000, types=True)),
        sampler("4 counts, 15 correlations", *four_counts(), survey(3000)),
    ]
