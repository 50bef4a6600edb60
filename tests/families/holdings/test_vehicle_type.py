import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayeschoice as bc
from bayeschoice.data.scenario import Scenario
from bayeschoice.inference.parameters.prior_variables import log_prior, prior_draws
from bayeschoice.results.fit import Fit
from bayeschoice.results.policy import population
from tests.support.households import at_truth, survey, three_counts

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.ExtrapolationWarning")

MODEL, TRUTH = three_counts()
DATA = MODEL.simulate(survey(200, types=True), TRUTH, seed=1)
DEARER = {"price": "price + 2"}
BY_COUNT = {"price": "price:C(vehicles_held)"}


def with_types(utility, coefficients, data=DATA, **others):
    truth = {name: value for name, value in TRUTH.items() if not name.startswith("type.")}
    truth |= {f"type.{name}": value for name, value in coefficients.items()}
    return at_truth(MODEL.replace(vehicle_type=utility), truth | others, data)


def logsum_alone(**settings):
    return MODEL.replace(fixed={name: value for name, value in TRUTH.items() if name != "logsum"}, **settings)


def test_the_logsum_is_positive_unless_the_user_says_otherwise():
    spaces = [
        logsum_alone(priors=priors)._problem(DATA).space
        for priors in ({}, {"logsum": {"dist": "Normal", "mu": 0, "sigma": 1}})
    ]
    default, own = (space.split(prior_draws(space, 40, seed=0))["logsum"] for space in spaces)
    assert own.min() < 0 < default.min()
    negative = TRUTH | {"logsum": -0.2}
    rest = {name: value for name, value in TRUTH.items() if name != "logsum"}
    given = MODEL.loglik(DATA, negative)
    assert MODEL.replace(fixed={"logsum": -0.2}).loglik(DATA, rest) == given != MODEL.loglik(DATA, TRUTH)


def test_maximum_likelihood_stops_the_logsum_at_0_and_says_so():
    data = MODEL.simulate(DATA, TRUTH | {"logsum": -0.5}, seed=2)
    with pytest.warns(bc.BayesChoiceWarning, match="'logsum' ended at the edge"):
        assert 0 <= logsum_alone().mle(data).params["logsum"] < 1e-3
    free = logsum_alone(priors={"logsum": {"dist": "Normal", "mu": 0, "sigma": 1}})
    assert free.mle(data).params["logsum"] < -0.3


def test_saved_draws_of_a_negative_logsum_keep_their_normal_prior(tmp_path):
    fit = at_truth(logsum_alone(), TRUTH | {"logsum": -0.2}, DATA)
    space, logsums = fit._problem.space, np.linspace(-1, 0.5, 8)
    draws = np.array([space.vector({"logsum": value}) for value in logsums])
    Fit(fit._problem, replace(fit._estimation, method="nuts", draws=draws[None])).save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.params["logsum"] == -0.2
    densities = log_prior(loaded._problem.space, loaded._estimation.some(8))
    np.testing.assert_allclose(np.diff(densities), np.diff(stats.norm.logpdf(logsums)))


def test_willingness_to_pay_sees_through_terms_and_derived_columns():
    data = DATA.assign(fee="0 * price", outlay="price + 3 * fee", thrift="100 / cost")
    fit = with_types("I(outlay / 10) + thrift", {"I(outlay / 10)": -0.6, "thrift": 0.12}, data)
    for cost, expected in {"price": 2.0, "fee": 2 / 3, "type.I(outlay / 10)": 0.2}.items():
        assert float(fit.wtp("thrift", cost=cost).estimate) == pytest.approx(expected)
    urban = np.repeat(data.weights * data.counts * data.households["urban"], 2)
    slope = np.average(-100 / data.offers["cost"] ** 2, weights=urban)
    assert float(fit.wtp("cost", cost="price", where="urban == 1").estimate) == pytest.approx(2 * slope)


def test_willingness_to_pay_is_by_count_and_kind_where_they_have_their_own_coefficients():
    fit = with_types(BY_COUNT | {"cost": "cost"}, {"price[1]": -0.06, "price[2]": -0.02, "cost": -0.12})
    assert fit.wtp("cost", cost="price").estimate.to_series().to_dict() == pytest.approx({"1": -2, "2+": -6})
    assert float(fit.wtp("cost", cost="price[2]").estimate) == pytest.approx(-6)
    coefficients = {"price[1]": -0.06, "price[2]": -0.02, "cost[car]": -0.12, "cost[truck]": -0.06}
    both = with_types(BY_COUNT | {"cost": "each(cost)"}, coefficients).wtp("cost", cost="price").estimate
    np.testing.assert_allclose(both.transpose("count", "kind"), [[-2, -1], [-6, -3]])


def test_willingness_to_pay_refuses_what_has_none():
    fit = at_truth(MODEL, TRUTH, DATA)
    with pytest.raises(bc.ModelError, match="'cost', which the model does not have"):
        fit.wtp("cost", cost="price")
    with pytest.raises(bc.ModelError, match="hold no vehicle"):
        fit.wtp("asc[truck]", cost="price", where=f"id == {np.argmin(DATA.counts)}")


def backwards(fit, scenario, **options):
    """Give the forecast's notes on worse vehicles, each of which must have been a warning too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecast = fit.forecast({"policy": scenario}, draws=1, **options)
    notes = [note for note in forecast.notes if "vehicles worse" in note]
    assert notes == [str(one.message) for one in caught if "vehicles worse" in str(one.message)]
    return notes, forecast.estimate["vehicles"].sel(scenario="policy", measure="change", basis="mean", kind="all")


@pytest.mark.parametrize("rows_a_part", [100_000, 150])
def test_a_fee_that_raises_ownership_is_warned_of(rows_a_part, monkeypatch):
    monkeypatch.setattr(population, "ROWS_A_PART", rows_a_part)
    coefficients, everyone_owns = {"price[1]": -0.06, "price[2]": -0.01}, {"holding.asc[1]": 4, "holding.asc[2+]": 3}
    fit = with_types(BY_COUNT, coefficients, **everyone_owns)
    (note,), change = backwards(fit, Scenario(DEARER, where="kind == 'truck'"))
    assert change > 0
    assert "'policy'" in note
    assert "one coefficient for all counts" in note


def test_a_negative_logsum_is_named_as_the_cause_in_the_group_that_it_reaches():
    fit = at_truth(MODEL, TRUTH | {"logsum": -0.2}, DATA)
    (note,), _ = backwards(fit, {"price": "where(urban == 1, price + 2, price - 2)"}, by="urban")
    assert "'logsum' is negative" in note
    assert "urban: 1" in note


@pytest.mark.parametrize(
    ("scenario", "options", "sign"),
    [
        (DEARER, {}, -1),
        ({"price": "price - 2"}, {}, 1),
        ({"price": "where(kind == 'car', price - 10, price + 1)"}, {}, 1),
        (DEARER | {"income": "2 * income"}, {}, 1),
        (DEARER, {"baseline": {"price": "price + 5"}}, 1),
    ],
)
def test_a_sound_model_is_not_warned_of(scenario, options, sign):
    notes, change = backwards(at_truth(MODEL, TRUTH, DATA), scenario, **options)
    assert (notes, np.sign(change)) == ([], sign)
