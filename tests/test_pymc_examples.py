"""The worked examples of docs/pymc.md."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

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


@pytest.mark.slow
@pytest.mark.xdist_group("pymc examples")
class TestAsWritten:
    def test_the_small_survey_borrows_strength(self, page):
        assert_recovers(page["town"], page["truth"] | {"asc[electric]": -0.5})
        alone = page["model"].mle(page["surveys"]["town"]).summary()
        print(alone)
        assert (page["town"].summary()["sd"] < 0.9 * alone["sd"]).all()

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
