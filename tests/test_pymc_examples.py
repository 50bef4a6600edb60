"""The worked examples of docs/pymc.md."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

from tests.support.fits import at_values
from tests.support.modes import QUICK_TO_BUILD

PAGE = (Path(__file__).parents[1] / "docs" / "pymc.md").read_text(encoding="utf-8")
SETUP, POOLED, HYBRID, MARKET = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
EXAMPLES = {"town_forecast": POOLED, "hybrid_forecast": HYBRID, "market_forecast": MARKET}


def electric(forecast, measure):
    return forecast.sel("share", scenario="rebate", alt="electric", measure=measure).summary()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("forecast", EXAMPLES)
def test_an_example_ends_in_a_forecast(forecast, monkeypatch):
    sample = pm.sample
    brief = {"draws": 10, "tune": 40, "chains": 1, "max_treedepth": 4, "compute_convergence_checks": False}
    brief |= {"nuts_sampler": "pymc", "compile_kwargs": {"mode": QUICK_TO_BUILD}, "progressbar": False}
    monkeypatch.setattr(pm, "sample", lambda **settings: sample(**settings | brief))
    exec(SETUP + EXAMPLES[forecast], names := {})
    assert (electric(names[forecast], "change")["estimate"] > 0).all()


@pytest.fixture(scope="module")
def page():
    exec(SETUP + POOLED + HYBRID + MARKET, names := {})
    return names


def assert_recovers(fit, truth):
    summary = fit.summary()
    print(summary.assign(truth=pd.Series(truth)), fit.diagnostics)
    assert fit.converged
    assert set(truth) == set(summary.index)
    assert ((summary["estimate"] - pd.Series(truth)).abs() < 3 * summary["sd"]).all()


def pooled_by_importance_sampling(model, surveys, draws=200_000):
    """Give the mean and the sd of the town's tastes, with the logit written out and the shared mean integrated out."""
    rng, tastes, logs = np.random.default_rng(0), [], 0.0
    for data in surveys.values():
        alone = model.mle(data)
        proposal = stats.multivariate_normal(list(alone.params.values()), 1.5 * np.diag(alone.summary()["sd"] ** 2))
        own, table = proposal.rvs(draws, random_state=rng), data.table
        design = np.column_stack([table["price"], table["alt"] == "electric", table["alt"] == "hybrid"])
        cases = (special.logsumexp(case @ own.T, axis=0) for case in design.reshape(-1, 3, 3))
        logs += own @ design[data.chosen].sum(axis=0) - sum(cases) - proposal.logpdf(own)
        tastes.append(own)
    (state, town), spread = tastes, rng.lognormal(np.log(0.2), 0.5, (draws, 1))
    prior = stats.norm.logpdf(town - state, 0, 2**0.5 * spread) + stats.norm.logpdf(
        town + state, 0, np.sqrt(16 + 2 * spread**2)
    )
    weights = special.softmax(logs + prior.sum(axis=1))
    return weights @ town, np.sqrt(weights @ (town - weights @ town) ** 2)


@pytest.mark.slow
@pytest.mark.xdist_group("pymc examples")
class TestAsWritten:
    def test_the_small_survey_borrows_strength(self, page):
        assert_recovers(page["town"], page["truth"] | {"asc[electric]": -0.5})
        alone = page["model"].mle(page["surveys"]["town"]).summary()
        found, (mean, sd) = page["town"].summary(), pooled_by_importance_sampling(page["model"], page["surveys"])
        print(alone, mean, sd)
        assert (abs(found["estimate"] - mean) < 0.1 * sd).all()
        np.testing.assert_allclose(found["sd"], sd, rtol=0.07)  # over three Monte Carlo errors
        assert (found["sd"] < alone["sd"]).all()

    def test_the_attitude_is_recovered_and_stays_in_the_forecast(self, page):
        truth = page["truth"] | {"young[electric]": 1.2 * 0.8, "sd(green)": 1.2}
        assert_recovers(page["with_attitudes"], truth)
        for name, value in {"slope": 0.8, "effect": 1.2, "loadings": [1.5, 1, 2], "cuts": [-1, 0.5, 2]}.items():
            draws = page["hybrid"]["posterior"][name]
            mean, sd = draws.mean(["chain", "draw"]).to_numpy(), draws.std(["chain", "draw"]).to_numpy()
            print(name, value, mean, sd)
            assert np.all(abs(mean - value) < 3 * sd), name
        assert not any("offset" in note for note in page["with_attitudes"].notes)
        # What the people would do, at the attitudes that they were simulated with.
        story = at_values(page["story"]._problem(page["data"]), page["truth"] | {"felt[electric]": 1.2})
        right = electric(story.forecast(page["rebate"], by="young"), "level")["estimate"]
        found = electric(page["hybrid_forecast"], "level")
        print(right, found)
        assert (abs(found["estimate"] - right) < 3 * found["sd"]).all()

    def test_the_sales_narrow_the_markets_share(self, page):
        assert_recovers(page["with_sales"], page["truth"])
        alone = electric(page["model"].mle(page["survey"]).forecast(page["rebate"], data=page["market"]), "level")
        truth = at_values(page["model"]._problem(page["survey"]), page["truth"])
        right = electric(truth.forecast(page["rebate"], data=page["market"]), "level")["estimate"].item()
        found = electric(page["market_forecast"], "level")
        print(alone, found, right)
        assert found["sd"].item() < alone["sd"].item() / 2
        assert abs(found["estimate"].item() - right) < 3 * found["sd"].item()
