import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice.families.choice.probit import Probit
from tests.conformance.cases.probit import probit
from tests.support.households import assert_recovers
from tests.support.shared_data import real_file
from tests.support.surveys import as_choices, offers

MODES = "each(1) + IVTT + OVTT + COST"


@pytest.fixture(scope="module")
def travel():
    return bc.Choices.from_wide(
        real_file("travel_mode.csv"),
        alts=["DA", "SR", "TR"],
        chosen={"DA": "Alt1_ch", "SR": "Alt2_ch", "TR": "Alt3_ch"},
        attributes={name: name + "_{alt}" for name in ("IVTT", "OVTT", "COST")},
    )


@pytest.mark.parametrize(
    ("covariance", "loglik", "published"),
    [
        ("iid", -670.956, [-1.019, -0.345, -0.453, -0.486, -0.347]),
        ("free", -661.111, [-0.988, -0.535, -0.887, -1.029, -0.599, 1.987, 0.473]),
    ],
)
def test_published_travel_mode_estimates(travel, covariance, loglik, published):
    fit = Probit(MODES, covariance=covariance).mle(travel)
    print(covariance, fit.loglik)
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    assert_allclose(list(fit.params.values()), published, atol=0.005)
    assert fit.notes == []


def five_alternatives(people):
    table = offers(people)
    table["chosen"] = table["alt"] == "gas"
    extra = table[table["alt"] == "hev"].assign(alt="phev", price=lambda rows: rows["price"].to_numpy()[::-1])
    return as_choices(pd.concat([table, extra]))


@pytest.mark.parametrize("covariance", ["free", "iid"])
@pytest.mark.parametrize("alternatives", [4, 5])
def test_shares_are_the_frequencies_of_the_simulator(covariance, alternatives):
    data = as_choices(offers(2)) if alternatives == 4 else five_alternatives(2)
    model = Probit("price + on(1, 'bev')", covariance=covariance, points=512)
    truth = {name: 1.5 if name.startswith("sd") else 0.3 for name in model.parameter_names(data)} | {"price": -5e-5}
    problem = model._problem(data)
    values, rng = problem.space.split(problem.space.vector(truth)), np.random.default_rng(0)
    predicted = problem.predictor(data).expected(values, rng)["share"].values

    copies = 2000
    rows = data.tables["rows"].iloc[np.tile(np.arange(len(data.tables["rows"])), copies)]
    many = as_choices(
        rows.assign(case=rows["case"] + len(data) * (np.arange(len(rows)) * copies // len(rows))), panel=None
    )
    seen = problem.observed(model.simulate(many, truth, seed=0))["share"].values.reshape(copies, *predicted.shape)
    assert np.all(np.abs(seen.mean(axis=0) - predicted) <= 4 * np.sqrt(predicted * (1 - predicted) / copies))
    assert model.loglik(data, truth) == pytest.approx(
        np.log(predicted[problem.observed(data)["share"].values == 1]).sum(), abs=0.05
    )


def test_the_order_of_a_new_sample_s_alternatives_does_not_matter(travel):
    fit = Probit(MODES).mle(travel)
    table = travel.table.assign(alt=travel.table["alt"].cat.reorder_categories(["TR", "DA", "SR"]))
    other = bc.Choices.from_long(table, case="case", alt="alt")
    assert list(other.alts) == ["TR", "DA", "SR"]
    first, second = (fit.predict(data, draws=1).estimate["share"].sel(alt="SR") for data in (travel, other))
    assert_allclose(first, second, rtol=1e-9)

    renamed = bc.Choices.from_long(
        table.assign(alt=table["alt"].cat.rename_categories({"TR": "bus"})), case="case", alt="alt"
    )
    with pytest.raises(bc.ModelError, match="not estimated for 'bus'"):
        fit.predict(renamed)


def test_a_covariance_that_only_people_s_variables_identify_is_said_to_be_weak(travel):
    with pytest.warns(bc.BayesChoiceWarning, match="barely identified"):
        fit = Probit("each(1, MALE, AGE45)").fit(
            travel.take(np.arange(len(travel)) < 300), draws=150, tune=150, chains=1, seed=1, progress=False
        )
    assert any("The data say little about" in note for note in fit.notes)


@pytest.mark.slow
def test_posterior_recovery():
    case = probit()
    assert_recovers(case.model.fit(case.data, draws=500, tune=300, chains=2, seed=1, progress=False), case.truth)


def test_bad_arguments():
    with pytest.raises(bc.ModelError, match="covariance cannot be 'full'"):
        Probit("price", covariance="full")
    table = offers(2).assign(alt=lambda rows: np.arange(len(rows)))
    with pytest.raises(bc.ModelError, match="2 to 20 alternatives"):
        Probit("price").mle(as_choices(table))
