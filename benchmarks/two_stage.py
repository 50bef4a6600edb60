"""The two-stage gradient beside the paper's sum over subsets in plain PyTensor, and its growth with the goods."""

import itertools

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import gammaln

from bayeschoice.data.allocations import Allocations
from bayeschoice.datasets import california_two_stage
from bayeschoice.families.two_stage import TwoStageMDCEV
from benchmarks.harness import Row, microseconds, our_gradient, plain_gradient


def subset_sum_loglik(problem):
    """Write equations 3 and 10 to 12. Households with the same number of goods share a table of subsets."""
    data, blocks = problem.data, problem.space.blocks
    totals, uses = data.quantities.sum(axis=1), data.quantities > 0

    def product(design, coefficients):
        # As a modeller would write it: one short product for each good, not one over a matrix of mostly zeros.
        terms = [np.flatnonzero(one.any(axis=0)) for one in design.transpose(1, 0, 2)]
        return pt.stack([pt.dot(design[:, k, own], coefficients[own]) for k, own in enumerate(terms)], axis=1)

    def loglik(theta):
        kappa = theta[blocks["kappa"][0]]
        spread = kappa * theta[blocks["lambda"][0]] * theta[blocks["sigma"][0]]
        v = product(problem.baseline_terms.grid(data), theta[blocks["baseline"]])
        log_g = product(problem.satiation_terms.grid(data), theta[blocks["satiation"]])
        z = log_g + v / kappa + ((pt.dot(problem.budget.fitted, theta[blocks["budget"]]) - totals) / spread)[:, None]
        value = -pt.softplus(z).sum() + (np.sign(totals) * pt.log(pt.sigmoid(z).sum(axis=1) / spread)).sum()
        for used in set(uses.sum(axis=1).tolist()) - {0}:
            rows = np.flatnonzero(uses.sum(axis=1) == used)
            flat = np.argsort(~uses[rows], axis=1) + rows[:, None] * uses.shape[1]
            own, other = flat[:, :used], flat[:, used:]
            g = pt.exp(log_g.ravel()[own])
            widths = data.quantities.ravel()[own] / totals[rows, None] + g
            log_a = (pt.log(widths / g) - v.ravel()[own]) / kappa
            subsets = np.array(list(itertools.product([0.0, 1.0], repeat=other.shape[1])))
            sums = pt.exp(log_a).sum(axis=1)[:, None] + pt.dot(pt.exp(-v.ravel()[other] / kappa), subsets.T)
            value += pt.log(((-1.0) ** subsets.sum(axis=1) / sums**used).sum(axis=1)).sum() + log_a.sum()
            value += pt.log(widths.sum(axis=1)).sum() - pt.log(widths).sum()
            value += len(rows) * (gammaln(used) - (used - 1) * pt.log(kappa))
        return value

    return loglik


def _gradient_with(goods: int):
    model = TwoStageMDCEV("each(1)")
    data = Allocations.from_wide(pd.DataFrame({"one": np.ones(2000)}), alts=list(range(goods)), quantity=None)
    params = dict.fromkeys(model.parameter_names(data), 0.0) | {"kappa": 0.76, "lambda": 10.0, "sigma": 1.0}
    return our_gradient(model, model.simulate(data, params, seed=0), params)


def measure() -> list[Row]:
    survey = california_two_stage(2000)
    problem = survey.model._problem(survey.data)
    ours = our_gradient(survey.model, survey.data, survey.truth)
    plain = plain_gradient(subset_sum_loglik(problem), problem.space.vector(survey.truth))
    np.testing.assert_allclose(np.hstack(ours()), np.hstack(plain()), rtol=1e-6, atol=1e-6)
    twenty, eighty = (microseconds(_gradient_with(goods)) for goods in (20, 80))
    return [
        Row("two-stage gradient, 7 goods, against the subset sum", "µs", microseconds(ours), microseconds(plain), 5),
        Row("two-stage gradient, 80 goods, against 16 times that of 20", "µs", eighty, 16 * twenty, 1),
    ]
