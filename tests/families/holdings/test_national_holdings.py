"""`nhts-holdings` on the real surveys."""

import json

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.cli import main
from bayeschoice.study.file import Study
from benchmarks import national_survey
from tests.support.shared_data import real_file

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.BayesChoiceWarning")

SURVEY_TOTALS = {"distance": 2409e9, "fuel": 117.1e9}


@pytest.fixture(scope="module")
def data():
    return bc.datasets.nhts(2001, real_file("nhts2001").parent)


@pytest.fixture(scope="module")
def fit(data):
    return national_survey.fitted(data)


def assert_national(forecast):
    baseline = forecast.query("scenario == 'baseline' and basis == 'total' and kind in ['all', '']")
    for outcome, total in SURVEY_TOTALS.items():
        assert baseline.set_index("outcome").loc[outcome, "estimate"] == pytest.approx(total, rel=0.03)


def miles_elasticity(fit):
    table = fit.elasticities("fuel_price", draws=1).summary()
    return table.query("outcome == 'distance' and kind == 'all'")["estimate"].item()


def test_totals_stand_for_the_nation(fit):
    assert fit.converged
    assert fit.data.weights.sum() == pytest.approx(107_368_651)
    assert fit.data.households["income_imputed"].any()
    emissions = bc.Emissions(**Study.read("nhts-holdings").section("emissions"))
    assert_national(fit.forecast(emissions=emissions, draws=1).summary())


def test_miles_respond_to_the_price_of_fuel_as_published_estimates_do(fit):
    assert -0.7 < miles_elasticity(fit) < -0.1


def test_the_price_s_error_allows_for_its_few_areas(fit):
    assert Study.read("nhts-holdings").section("sampling")["cluster"] == "area"
    assert (fit.data.households.groupby("area")["fuel_price"].nunique() == 1).all()
    price = fit.summary().loc["usage.log(fuel_price)"]
    assert price["sd"] > 1.5 * price["classical_sd"]


@pytest.mark.slow
def test_a_vehicle_s_own_mpg_overstates_the_response(data):
    changes = national_survey.SPECIFICATIONS["unsound: price over the vehicle's own mpg"]
    assert miles_elasticity(national_survey.fitted(data, **changes)) < -1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("year", "of_a_plain_logit"),
    [
        pytest.param(
            2017, 2.9, marks=pytest.mark.xfail(strict=True, raises=AssertionError, reason="it misses by 2.97")
        ),
        (2022, 1.7),
    ],
)
def test_ownership_in_later_surveys(year, of_a_plain_logit):
    real_file("nhts2001"), real_file(f"nhts{year}")
    shares = national_survey.later_shares(year)
    assert np.abs(shares["estimate"] - shares["observed"]).max() <= of_a_plain_logit


@pytest.mark.slow
def test_2017_s_households_predict_its_ownership_better_than_2001_s_shares_do():
    real_file("nhts2001"), real_file("nhts2017")
    shares = national_survey.later_shares(2017)
    errors = shares[["estimate", "before"]].sub(shares["observed"], axis=0).abs().max()
    assert errors["estimate"] < errors["before"]


@pytest.mark.slow
def test_held_out_households(data):
    rest, held_out = data.split(0.2, seed=0)
    table = national_survey.fitted(rest).validate(held_out, draws=20)
    miles = table.query("outcome == 'distance' and kind == 'all'").iloc[0]
    assert table.query("outcome == 'share'")["error"].abs().max() < 0.02
    assert abs(miles["error"] / miles["observed"]) < 0.05


@pytest.mark.slow
def test_the_study_converges_with_the_default_sampler(tmp_path):
    assert set(Study.read("nhts-holdings").section("sampling")) == {"seed", "cluster"}
    assert main(["run", "nhts-holdings", "--data", str(real_file("nhts2001").parent), "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "fit.json").read_text())["divergences"] == 0
    assert_national(pd.read_csv(tmp_path / "forecast.csv", keep_default_na=False))
