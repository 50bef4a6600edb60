import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import bayeschoice as bc
from bayeschoice.data.holdings.holdings import Holdings
from bayeschoice.families.holdings.probit_regression import ProbitRegression
from tests.support.households import (
    assert_predicts_its_simulator,
    assert_recovers,
    expected,
    four_counts,
    survey,
    three_counts,
    with_gaps,
)
from tests.support.shared_data import real_file

pytestmark = pytest.mark.filterwarnings("ignore:The data say little")


def test_likelihood_against_a_loop_over_households():
    model, truth = three_counts()
    data = with_gaps(model.simulate(survey(25, types=True), truth, seed=0))
    sd = np.array([1, 1.3, 0.5, 0.6])
    correlation = np.array([[1, 0.4, 0.3, -0.2], [0.4, 1, 0.5, 0.3], [0.3, 0.5, 1, 0.4], [-0.2, 0.3, 0.4, 1]])
    total = 0.0
    for weight, home in zip(data.fit_weights, data.households.itertuples(), strict=True):
        offers, cars = (table[table["id"] == home.id] for table in (data.offers, data.joined))
        appeal = dict(zip(offers["kind"], -0.06 * offers["price"] - [0, 0.4], strict=True))
        log_sum = special.logsumexp(list(appeal.values()))
        mean = np.array([0.6 + 0.008 * home.income + 0.9 * home.parking, 0.3 + 0.022 * home.income - home.lane])
        mean += 0.5 * log_sum * np.array([1, 2])
        usage = np.array([9.6 - 0.2 * home.urban, 9.0 - 0.3 * home.urban])[: len(cars)] - 0.03 * cars["cost"].to_numpy()
        residuals, covariance = np.log(cars["miles"].to_numpy()) - usage, correlation * np.outer(sd, sd)
        seen, term = np.flatnonzero(~np.isnan(residuals)), sum(appeal[kind] - log_sum for kind in cars["kind"])
        own, cross, rest = covariance[np.ix_(seen + 2, seen + 2)], covariance[:2, seen + 2], covariance[:2, :2]
        if len(seen):
            term += stats.multivariate_normal(cov=own).logpdf(residuals[seen])
            mean, rest = (
                mean + cross @ np.linalg.solve(own, residuals[seen]),
                rest - cross @ np.linalg.solve(own, cross.T),
            )
        losers = np.array([[[1, 0], [0, 1]], [[-1, 0], [-1, 1]], [[0, -1], [1, -1]]][len(cars)])
        total += weight * (term + stats.multivariate_normal(losers @ mean, losers @ rest @ losers.T).logcdf([0, 0]))
    assert model.loglik(data, truth) == pytest.approx(total, abs=1e-8)


@pytest.mark.parametrize("left", ["miles / 1000", "sqrt(miles / 1000)", "log(miles / 10 + 1)"])
def test_predictions_are_the_means_of_the_simulator(left):
    assert_predicts_its_simulator(*four_counts(left), survey(3000))


def test_predictions_with_vehicle_types_are_the_means_of_the_simulator():
    assert_predicts_its_simulator(*three_counts(), survey(3000, types=True))


def test_five_counts_go_through_ghk():
    model, data = ProbitRegression("each(1) + on(parking, 2)", "log(miles) ~ 1", counts=range(5)), survey(400)
    truth = {name: 0.3 if name.startswith(("corr", "holding")) else 0.8 for name in model.parameter_names(data)}
    assert_predicts_its_simulator(model, truth, data)


def test_recovery_with_four_counts():
    model, truth = four_counts()
    assert_recovers(model.mle(model.simulate(survey(3000), truth, seed=0)), truth)


@pytest.mark.slow
@pytest.mark.parametrize("make", [three_counts, four_counts])
def test_posterior_recovery(make):
    model, truth = make()
    data = model.simulate(survey(3000, types=True), truth, seed=0)
    assert_recovers(model.fit(data, chains=2, seed=1, progress=False), truth)


@pytest.mark.slow
@pytest.mark.parametrize("make", [three_counts, four_counts])
def test_intervals_cover_over_many_samples(make):
    (model, truth), homes, covered, gains = make(), survey(3000, types=True), [], []
    for seed in range(10):
        data = model.simulate(homes, truth, seed=seed)
        fit = model.mle(data)
        summary = fit.summary().loc[list(truth)]
        covered.append(np.mean((summary["lower"] < list(truth.values())) & (summary["upper"] > list(truth.values()))))
        gains.append(2 * (fit.loglik - model.loglik(data, truth)))
    print(f"coverage {np.mean(covered):.3f}; mean likelihood ratio {np.mean(gains):.1f} for {len(truth)} parameters")
    assert 0.001 < stats.chi2.cdf(sum(gains), len(gains) * len(truth)) < 0.999
    assert np.mean(covered) > 0.88


@pytest.mark.slow
def test_posterior_intervals_cover_with_four_counts():
    """The 34 estimates err together, so one survey's count of misses says little."""
    model, truth = four_counts()
    study = model.calibrate(
        model.simulate(survey(3000), truth, seed=0), truth, runs=100, level=0.95, tune=100, draws=300, progress=False
    )
    held = study.runs[study.runs["parameter"].isin(truth)].groupby("run")["covered"].sum()
    print(f"coverage {study.coverage:.3f}; true values held:", held.value_counts().sort_index().to_dict())
    assert abs(study.coverage - 0.95) < 3 * held.sem() / len(truth)


def test_plugging_in_fixes_the_types_at_their_own_logit():
    model, truth = three_counts(plug_in=True)
    data = model.simulate(survey(800, types=True), truth, seed=1)
    fit = model.mle(data)
    alone = bc.Logit("price + on(1, 'truck')").mle(data.choices()).params
    assert_allclose([fit.params["type.price"], fit.params["type.asc[truck]"]], list(alone.values()), rtol=1e-4)
    assert any("estimated first" in note for note in fit.notes)
    assert fit.loglik < model.replace(plug_in=False).mle(data).loglik


def test_covariance_options_hold_their_entries():
    model, truth = three_counts()
    data = model.simulate(survey(800, types=True), truth, seed=1)
    iid, apart = (model.replace(covariance=option).mle(data).params for option in ("iid", "independent"))
    assert (iid["sd(holding[2+])"], iid["corr(holding[1], holding[2+])"]) == (1, 0.5)
    assert iid["corr(holding[2+], usage[first])"] > 0.2
    assert [value for name, value in apart.items() if "holding" in name and "usage" in name] == [0] * 4


def test_a_scenario_for_some_households_reaches_the_vehicles_that_they_might_hold():
    model, truth = four_counts()
    data = model.simulate(survey(300), truth, seed=0).assign(decades="age / 10")
    model = model.replace(usage="miles / 1000 ~ decades + income")
    truth["usage.decades"] = 10 * truth.pop("usage.age")
    before, after = (
        expected(model, truth, data, one) for one in (None, bc.Scenario({"age": "age + 1"}, where="urban == 1"))
    )
    change = (after["distance"] - before["distance"]).sum(axis=(1, 2))
    assert_allclose(change, -80 * before["vehicles"].sum(axis=(1, 2)) * data.households["urban"], atol=0.01)


def test_vehicles_past_the_last_regression_stay_in_the_totals():
    data = survey(2000).changed(bc.Scenario({"miles": "miles + 50000"}))  # so that no prediction is cut off at 0
    model = ProbitRegression("each(1)", "miles ~ each(1)", counts=[0, 1, "2+"], covariance="independent")
    fixed = {"sd(holding[2+])": 1.0, "corr(holding[1], holding[2+])": 0.5, "corr(usage[first], usage[second])": 0.0}
    fit = model.replace(fixed=fixed).mle(data)
    totals = fit.validate(data, draws=2).query("kind == 'all'")
    assert_allclose(totals["estimate"], totals["observed"], rtol=1e-4)
    assert any(f"{np.sum(data.counts == 3)} vehicles come after their household's second" in note for note in fit.notes)


def test_distances_that_cannot_be_used_are_counted():
    model, truth = four_counts()
    data = model.simulate(survey(100), truth, seed=0)
    cars = data.vehicles.reset_index(drop=True)
    ageless = data.with_vehicles(cars.assign(age=cars["age"].mask(cars.index < 5)))
    unknown = data.with_vehicles(cars.assign(miles=cars["miles"].mask(cars.index < 5)))
    assert model.loglik(ageless, truth) == model.loglik(unknown, truth)
    assert "leave out 5 distances whose vehicles lack 'age'" in model._problem(ageless).notes()[0]
    assert "leave out 5 distances that are unknown" in model._problem(unknown).notes()[0]
    assert np.isfinite(expected(model, truth, ageless)["distance"]).all()


def test_households_alone_serve_for_simulation_and_prediction():
    homes = survey(500).households
    model, empty = ProbitRegression("each(1, parking)", "log(km) ~ urban", counts=[0, 1]), Holdings(homes, id="id")
    truth = {"holding.asc[1+]": 0.3, "holding.parking[1+]": 1.0, "usage.constant[first]": 9.0, "usage.urban": -0.5}
    truth |= {"sd(usage[first])": 0.5, "corr(holding[1+], usage[first])": 0.5}
    data = model.simulate(empty, truth, seed=0)
    fit = model.mle(data)
    assert_recovers(fit, truth)
    assert_array_equal(*(fit.predict(one, draws=1).estimate["distance"] for one in (data, empty)))


def test_heckman_s_published_estimates():
    """With two counts the model is Heckman's."""
    people = pd.read_csv(real_file("meps2001.csv")).rename_axis("id").reset_index()
    spent = people.loc[people["dambexp"] == 1, ["id", "ambexp"]]
    data = Holdings(people.drop(columns="ambexp"), spent, id="id", distance="ambexp")
    terms = "age, female, educ, blhisp, totchr, ins"
    fit = ProbitRegression(f"each(1, {terms}, income)", f"log(ambexp) ~ each({terms})", counts=[0, 1]).mle(data)
    assert fit.loglik == pytest.approx(-5836.219, abs=0.01)
    assert_allclose(list(fit.params.values())[-2:], [1.2710, -0.1306], atol=5e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": [0, 2]}, "consecutive numbers"),
        ({"counts": 3}, "consecutive numbers"),
        ({"counts": range(12)}, "from 0 to 8"),
        ({"counts": [1, 2]}, "hold fewer vehicles than the lowest of counts"),
        ({"counts": range(6)}, "No household holds 4 vehicles"),
        ({"covariance": "full"}, "covariance cannot be 'full'"),
        ({"plug_in": True}, "needs a logit to plug in"),
        ({"usage": "exp(miles) ~ 1"}, "No distance can be forecast"),
        ({"usage": "age ~ 1"}, "must be the data's distance"),
        ({"usage": "log(miles - 5000) ~ 1"}, "does not exist"),
        ({"usage": "miles ~ income + I(2 * income)"}, "collinear"),
        ({"holding": "income"}, r"Write each\(income\)"),
        ({"vehicle_type": "on(1, 'truck')"}, "'logsum' is collinear"),
        ({"points": 10**6}, "the limit is 65,536"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(bc.BayesChoiceError, match=message):
        ProbitRegression(**{"holding": "each(1)", "usage": "miles ~ 1", "covariance": "iid", **arguments}).mle(
            survey(50)
        )


def test_household_variables_alone_draw_a_warning():
    with pytest.warns(bc.BayesChoiceWarning, match="barely identified"):
        ProbitRegression("each(1, income)", "miles ~ 1").build(survey(50))
