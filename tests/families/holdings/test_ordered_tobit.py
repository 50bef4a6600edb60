import numpy as np
import pytest
from scipy import stats

import bayeschoice as bc
from bayeschoice.data.holdings.holdings import Holdings
from bayeschoice.families.holdings.ordered_tobit import OrderedProbitTobit
from tests.support.households import assert_predicts_its_simulator, assert_recovers, cars_and_trucks, survey, with_gaps


def test_likelihood_against_a_loop_over_households():
    model, truth = cars_and_trucks()
    data = with_gaps(model.simulate(survey(25), truth, seed=0))
    sd, cuts = np.array([1, 1, 0.7, 0.6]), np.array([[-np.inf, 0, 1, 1.8, np.inf], [-np.inf, 0, 0.8, 1.5, np.inf]])
    correlation = np.array([[1, -0.4, 0.5, -0.3], [-0.4, 1, -0.2, 0.6], [0.5, -0.2, 1, 0.1], [-0.3, 0.6, 0.1, 1]])
    total = 0.0
    for weight, home in zip(data.fit_weights, data.households.itertuples(), strict=True):
        cars = [data.vehicles.query(f"id == {home.id} and kind == '{kind}'") for kind in ("car", "truck")]
        mean = np.array([0.2, -0.5, 4, 3.5]) + home.income * np.array([0.006, 0.01, 0.004, 0.006])
        mean += [0.8 * home.parking, -0.7 * home.parking, *(-0.05 * own["age"].head(1).sum() for own in cars)]
        covariance, term = correlation * np.outer(sd, sd), 0.0
        for row, own in enumerate(cars, start=2):
            if len(own) and own["miles"].notna().all():
                value, variance = np.sqrt(own["miles"].sum() / 1000), covariance[row, row]
                term += stats.norm(mean[row], np.sqrt(variance)).logpdf(value)
                mean = mean + covariance[row] * (value - mean[row]) / variance
                covariance = covariance - np.outer(covariance[row], covariance[row]) / variance
        lower, upper = np.transpose(
            [own_cuts[len(own) : len(own) + 2] for own_cuts, own in zip(cuts, cars, strict=True)]
        )
        total += weight * (
            term + np.log(stats.multivariate_normal(mean[:2], covariance[:2, :2]).cdf(upper, lower_limit=lower))
        )
    assert model.loglik(data, truth) == pytest.approx(total, abs=1e-8)


@pytest.mark.parametrize("left", ["miles / 1000", "sqrt(miles / 1000)", "log10(miles)"])
def test_predictions_are_the_means_of_the_simulator(left):
    model, truth = cars_and_trucks(left)
    if left.startswith("log10"):
        truth |= {"sd(usage[car])": 0.25, "sd(usage[truck])": 0.2}
    assert_predicts_its_simulator(model, truth, survey(3000))


def test_recovery():
    model, truth = cars_and_trucks()
    assert_recovers(model.mle(model.simulate(survey(3000), truth, seed=0)), truth)


@pytest.mark.slow
def test_posterior_recovery():
    model, truth = cars_and_trucks()
    data = model.simulate(survey(3000), truth, seed=0)
    assert_recovers(model.fit(data, draws=500, tune=300, chains=2, seed=1, progress=False), truth)


def test_a_fixed_cut_keeps_the_next_above_it():
    model, truth = cars_and_trucks(fixed={"cut(car, 2)": 1.0})
    fit = model.mle(model.simulate(survey(600), truth, seed=1))
    assert fit.params["cut(car, 2)"] == 1
    assert fit.params["cut(car, 3+)"] == pytest.approx(1.8, abs=0.25)


def test_held_or_not_needs_no_cut():
    model = OrderedProbitTobit("each(parking)", "log(miles) ~ 1", counts=[0, 1])
    truth = {name: 0.8 if name.startswith("sd") else 0.3 for name in model.parameter_names(survey(9))}
    assert_recovers(model.mle(model.simulate(survey(1500), truth, seed=0)), truth)


def test_mistakes_are_named():
    model, truth = cars_and_trucks()
    data = survey(60)
    with pytest.raises(bc.ModelError, match="Start it at 0"):
        model.replace(counts=[1, 2])
    with pytest.raises(bc.ModelError, match="Give Holdings kind="):
        model.mle(Holdings(data.households, data.vehicles, id="id", distance="miles"))
    with pytest.raises(bc.DataError, match=r"No household holds \d vehicles of the kind 'car'"):
        model.replace(counts=range(6)).mle(data)
    with pytest.raises(bc.ModelError, match="impossible together"):
        model.loglik(data, {**truth, "cut(car, 3+)": 0.5})
