"""The copula likelihood's gradient beside the same formula in plain PyTensor, on the simulated Bay Area survey."""

import numpy as np
import pytensor.tensor as pt

from bayeschoice.datasets import bay_area_copula
from benchmarks.harness import Row, microseconds, our_gradient, plain_gradient


def frank(u, z, theta):
    v = 0.5 * pt.erfc(-z / np.sqrt(2))
    return pt.exp(-theta * v) * pt.expm1(-theta * u) / (pt.expm1(-theta) + pt.expm1(-theta * u) * pt.expm1(-theta * v))


def gaussian(u, z, rho):
    score = -np.sqrt(2) * pt.erfcinv(2 * u)
    return 0.5 * pt.erfc((rho * z - score) / pt.sqrt(2 * (1 - rho**2)))


def plain_loglik(problem, conditional):
    data, blocks = problem.data, problem.space.blocks
    utility, (cases, usage) = np.ascontiguousarray(problem.design.fitted), problem.usage.seen()
    chosen, left = problem.usage.equation, problem.usage.left

    def loglik(vector):
        tastes, slopes, sd, theta = (vector[index[0] : index[-1] + 1] for index in blocks.values())
        odds = pt.exp(pt.dot(utility, tastes).reshape((len(data), len(data.alts))))
        z = (left - pt.dot(usage, slopes)) / sd[chosen]
        h = conditional(odds[cases, chosen] / odds.sum(axis=1), z, theta[chosen])
        return (pt.log(h) - z**2 / 2 - pt.log(sd * np.sqrt(2 * np.pi))[chosen]).sum()

    return loglik


def measure() -> list[Row]:
    simulated, rows = bay_area_copula(), []
    for conditional in (frank, gaussian):
        model = simulated.model.replace(copula=conditional.__name__)
        problem = model._problem(simulated.data)
        at, taus = problem.space.vector(simulated.truth), problem.space.blocks["tau"]
        at[taus] = problem.dependence.copulas[0].theta(at[taus])
        ours = our_gradient(model, simulated.data, simulated.truth)
        plain = plain_gradient(plain_loglik(problem, conditional), at)
        np.testing.assert_allclose(ours()[0], plain()[0], rtol=1e-9)
        np.testing.assert_allclose(ours()[1][: taus[0]], plain()[1][: taus[0]], rtol=1e-6, atol=1e-6)
        what = f"CopulaChoice gradient, {conditional.__name__}, 3,770 simulated purchases, against plain PyTensor"
        rows.append(Row(what, "µs", microseconds(ours), microseconds(plain), target=4))
    return rows
