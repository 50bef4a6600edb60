import numpy as np
import pytest

from bayeschoice.data.holdings import Holdings
from bayeschoice.datasets.liu_holdings import beijing_holdings, maryland_holdings
from bayeschoice.results.emissions import Emissions
from bayeschoice.study.file import Study
from tests.households import expected
from tests.shared_data import real_file, write_national_sample

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.BayesChoiceWarning")


def loaded(name, folder):
    study = Study.read(name, folder)
    return study.model(), study.data(Holdings)[0]


@pytest.mark.parametrize(
    ("make", "published"), [(maryland_holdings, [1107, 1539, 1031]), (beijing_holdings, [4760, 3237, 523])]
)
def test_simulated_surveys_have_about_the_paper_s_shares(make, published):
    survey = make(2000)
    shares = expected(survey.model, survey.truth, survey.data)["share"].mean(axis=0)
    np.testing.assert_allclose(shares, np.divide(published, sum(published)), atol=0.03)


@pytest.mark.parametrize(
    ("name", "make"), [("maryland-holdings", maryland_holdings), ("beijing-holdings", beijing_holdings)]
)
def test_a_study_fits_the_model_that_made_its_data(name, make):
    survey, model = make(200), Study.read(name).model()
    assert model.loglik(survey.data, survey.truth) == pytest.approx(survey.model.loglik(survey.data, survey.truth))


def test_a_tax_cuts_miles_and_a_fee_shifts_kinds():
    survey = maryland_holdings(300)
    fixed = {name: value for name, value in survey.truth.items() if name != "usage.constant[first]"}
    scenarios = {
        name: Study.read("maryland-holdings").section("scenarios")[name] for name in ("gasoline tax 20%", "fee $3,000")
    }
    forecast = (
        survey.model.replace(fixed=fixed)
        .mle(survey.data)
        .forecast(scenarios, emissions=Emissions("maryland", classes="fuel"), draws=1)
    )
    tax, fee = (forecast.estimate.sel(scenario=name, measure="percent", basis="mean") for name in scenarios)
    assert tax["CO2e"].sum() < 0
    assert tax["distance"].sel(kind="old gasoline") < tax["distance"].sel(kind="old hybrid") < -1
    assert tax["distance"].sel(kind="new battery") == 0 == tax["vehicles"].sel(kind="all")
    assert fee["vehicles"].sel(kind="old gasoline") < 0
    assert fee["vehicles"].sel(kind="new hybrid") > 0


@pytest.mark.parametrize("name", ["nhts-holdings", "nhts-ordered-tobit"])
def test_national_studies_read_the_agency_s_file_names(name, tmp_path):
    write_national_sample(tmp_path)
    model, data = loaded(name, tmp_path)
    assert any("HHFAMINC" in note for note in data.notes)
    assert model._problem(data).validate() == []


@pytest.mark.slow
def test_national_survey_held_out():
    model, data = loaded("nhts-holdings", real_file("nhts2001").parent)
    rest, held_out = data.split(0.2, seed=0)
    # A short run is enough for the means of predictions.
    table = model.fit(rest, draws=40, tune=60, chains=1, seed=1, progress=False).validate(held_out, draws=40)
    print(table.to_string())
    miles = table.query("outcome == 'distance' and kind == 'all'").iloc[0]
    assert table.query("outcome == 'share'")["error"].abs().max() < 0.02
    assert abs(miles["error"] / miles["observed"]) < 0.05
