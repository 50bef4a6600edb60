"""The simulated California survey beside the paper's tables. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayeschoice import Scenario
from bayeschoice.datasets import california_two_stage
from bayeschoice.inference.abilities import Scenarios

pytestmark = pytest.mark.filterwarnings("ignore:The term of")


@pytest.fixture(scope="module")
def means():
    """Give the expected percentages with no vehicle and with each type, the miles on each, and the total."""
    survey = california_two_stage(10_000)
    problem = survey.model._problem(survey.data)

    def under(scenario, truth=None):
        values = problem.space.split(problem.space.vector(survey.truth | (truth or {})))
        found = (
            Scenarios.of(problem).under(survey.data, Scenario(scenario)).for_totals(values, np.random.default_rng(0))
        )
        none, owns, miles = (found[name].values.mean(axis=0) for name in ("share", "ownership", "distance"))
        labels = ["none", *survey.data.alts, *(f"miles {alt}" for alt in survey.data.alts), "miles"]
        return pd.Series([100 * none[0], *100 * owns, *miles, miles.sum()], labels)

    return under


def test_ownership_is_that_of_table_1(means):
    ours, paper = means({}), np.array([3.85, 56.25, 15.60, 14.75, 40.55, 4.30, 7.15, 13.85])
    print(ours.round(2))
    assert np.all(np.abs(ours[:8] - paper) < 2.5 * np.sqrt(paper * (100 - paper) / 2000))


def test_policies_beside_table_3(means):
    denser = 100 * (means({"dense_jobs": 1}) / means({"dense_jobs": 0}) - 1)
    shuttle = 100 * (means({"shuttle": "workers"}) / means({"shuttle": 0}) - 1)
    print(pd.DataFrame({"denser": denser, "shuttle": shuttle}).round(2))
    # Table 2 prints no coefficient that could give Table 3's falls in hybrid SUVs and vans.
    paper = {
        "none": 6.34,
        "gas_car": 4.01,
        "hybrid_car": 10.62,
        "electric_car": 10.45,
        "gas_suv": -3.79,
        "pickup": -52.46,
    }
    assert denser[list(paper)].to_dict() == pytest.approx(paper, abs=1.5)


@pytest.mark.slow
def test_a_lower_budget_constant_gives_the_levels_of_table_3(means):
    lower = {"budget.constant": -13.9}  # chosen to give the paper's 15.29; the other figures then follow
    level = means({}, lower)
    denser = 100 * (means({"dense_jobs": 1}, lower) / means({"dense_jobs": 0}, lower) - 1)
    shuttle = 100 * (means({"shuttle": "workers"}, lower) / means({"shuttle": 0}, lower) - 1)
    print(pd.DataFrame({"level": level, "denser": denser, "shuttle": shuttle}).round(2))
    found = [level["miles"], level["none"], denser["miles"], shuttle["miles"]]
    assert found == pytest.approx([15.29, 7.95, -1.60, -12.11], rel=0.1)


@pytest.mark.slow
def test_posterior_recovers_the_papers_parameters():
    survey = california_two_stage(2000)
    fit = survey.model.fit(survey.data, chains=2, seed=1, progress=False)
    truth = pd.Series(survey.truth)
    summary = fit.summary().loc[truth.index]
    covered, errors = truth.between(summary["lower"], summary["upper"]), (summary["estimate"] - truth) / summary["sd"]
    print(fit.diagnostics, f"{covered.sum()} of {len(truth)} covered", errors.abs().max(), summary.tail(2), sep="\n")
    assert fit.converged
    assert covered.sum() >= stats.binom.ppf(1e-3, len(truth), 0.95)
    assert errors.abs().max() < 4
