import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.support.surveys import as_choices, offers

MODEL, TRUTH = bc.Logit("price + range"), {"price": -1e-4, "range": 0.004}
DATA = MODEL.simulate(as_choices(offers(40)), TRUTH, seed=0)
REBATE = {"rebate": {"price": "price - 1000 * (alt == 'bev')"}}
pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA, chains=2, draws=500, seed=0, progress=False)


@pytest.mark.parametrize("people", [10, pytest.param(30, marks=pytest.mark.slow)])
def test_loo_agrees_with_exact_refits_of_a_mixed_logit(people):
    model = bc.MixedLogit("price + range", random={"range": "normal"}, points=256)
    data = model.simulate(as_choices(offers(people)), TRUTH | {"sd(range)": 0.003}, seed=0)
    loo = model.fit(data, chains=2, draws=2000, seed=0, progress=False).loo(draws=4000)
    exact = model.cross_validate(data, folds=people, chains=1, tune=200, draws=1000)
    print(
        f"LOO {loo.elpd:.2f}, refits {exact.elpd:.2f}, largest gap {np.abs(loo.pointwise - exact.pointwise).max():.3f}"
    )
    reliable = loo.pareto_k < 0.7
    np.testing.assert_allclose(loo.pointwise[reliable], exact.pointwise[reliable], atol=0.25)
    # Scoring people by a fit that has seen them would be out by p.
    assert abs(loo.elpd - exact.elpd) < loo.p / 3


def test_each_fold_is_scored_by_a_fit_to_the_others():
    found = MODEL.cross_validate(DATA, folds=4, method="mle", by="young")
    assert np.bincount(found.fold).tolist() == [10] * 4
    held = (found.fold == 2)[DATA.people]
    others = MODEL.mle(DATA.take(~held))
    own = found.errors.query("fold == 2")
    np.testing.assert_allclose(own["estimate"], others.validate(DATA.take(held), by="young")["estimate"], rtol=1e-6)
    assert found.pointwise[found.fold == 2].sum() == pytest.approx(
        MODEL.loglik(DATA.take(held), others.params), abs=0.5
    )
    assert list(found.summary().index) == ["share"]
    with pytest.raises(bc.ModelError, match="40 people, too few for 41"):
        MODEL.cross_validate(DATA, folds=41)
    with pytest.raises(bc.ModelError, match="Did you mean 'draws'"):
        MODEL.cross_validate(DATA, draw=3)


def test_elasticities_and_forecasts_stand_beside_those_of_maximum_likelihood(fit):
    table = fit.compare_mle(elasticities={"columns": "price", "changed": "bev"}, scenarios=REBATE, draws=100)
    assert list(table["part"].unique()) == ["Estimates", "Elasticities", "Forecast"]
    theirs = MODEL.mle(DATA).forecast(REBATE, draws=100).sel(scenario="rebate", alt="bev", measure="change").summary()
    row = table.loc["share (rebate, bev, change)"]
    assert row[["mle", "mle_lower"]].tolist() == pytest.approx(theirs.loc[0, ["estimate", "lower"]].tolist())
    assert table["gap_in_sd"].abs().max() < 0.5
    assert len(table.plot().axes) == 3


@pytest.mark.parametrize(
    "text",
    [
        ",Estimate,Std.err.,t-ratio(0),Rob.std.err.\nb_price,-1e-4,1e-5,-10,2e-5\nrange,0.004,0.001,4,0.002\n",
        "Name,Value,Std err,Rob. Std err\nb_price,-1e-4,1e-5,2e-5\nrange,0.004,0.001,0.002\n",
        "Coefficient,Estimate,Std.Err.,z-val\nb_price,-1e-4,1e-5,-10\nrange,0.004,0.001,4\n",
        "Variable,Coefficient,t-stat\nb_price,-1e-4,-10\nrange,0.004,4\n",
    ],
)
def test_a_table_from_another_package_or_a_paper(fit, text, tmp_path):
    (tmp_path / "theirs.csv").write_text(text)
    table = fit.compare_mle(tmp_path / "theirs.csv", names={"b_price": "price"})
    np.testing.assert_allclose(table[["mle", "mle_sd"]], [[-1e-4, 1e-5], [0.004, 0.001]])
    np.testing.assert_allclose(table["mle_upper"], [-1e-4 + 1.959964e-5, 0.004 + 1.959964e-3])


def test_given_estimates_forecast_without_intervals_and_strays_are_named(fit):
    table = fit.compare_mle(MODEL.mle(DATA).params, scenarios=REBATE, draws=20)
    np.testing.assert_allclose(table["mle"], fit.compare_mle(scenarios=REBATE, draws=20)["mle"], rtol=1e-6)
    assert table["mle_lower"].isna().all()
    assert table.plot().axes
    with pytest.warns(bc.BayesChoiceWarning, match="no 'b_price'.*names="):
        assert np.isnan(fit.compare_mle(pd.Series({"b_price": -1e-4, "range": 0.004})).loc["price", "mle"])
    with pytest.raises(bc.DataError, match="no 'x'"):
        fit.compare_mle({"x": 1.0})
    with pytest.raises(bc.DataError, match="'parameter' and 'estimate'"):
        fit.compare_mle(pd.DataFrame({"a": [1.0]}))
    with pytest.raises(bc.DataError, match="'estimate' is inf"):
        fit.compare_mle({"price": np.inf})
    with pytest.raises(bc.DataError, match="'parameter' is missing"):
        fit.compare_mle(pd.DataFrame({"parameter": ["price", None], "estimate": [1.0, 2.0]}))
