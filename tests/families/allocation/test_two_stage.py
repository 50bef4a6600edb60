import itertools

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayeschoice import BayesChoiceWarning, DataError, Emissions, ModelError, Scenario
from bayeschoice.data.choices.allocations import Allocations
from bayeschoice.families.allocation.two_stage import TwoStageMDCEV
from bayeschoice.inference.likelihood import Likelihood
from bayeschoice.ops.runtime.compilation import compile_graph
from tests.ops.allocation.test_two_stage import G, V, log_share_density, pattern_chances
from tests.support.allocations import GOODS, as_allocations, assert_forecast_is_the_simulators_mean, households

MODEL = TwoStageMDCEV("each(1)")
TRUTH = {"asc[suv]": V[1], "asc[van]": V[2], "budget.constant": 1.0, "kappa": 0.76, "lambda": 3.0}
TRUTH |= {f"satiation.constant[{good}]": np.log(g) for good, g in zip(GOODS, G, strict=True)}
SKEWED = MODEL.replace(total_power="free")


@pytest.fixture(scope="module")
def table():
    return MODEL.simulate(as_allocations(households(300)), TRUTH, seed=0).table


@pytest.mark.parametrize(("kappa", "power"), [(0.5, 1), (2, 0.6)])
def test_likelihood_matches_the_frequencies_of_the_simulator(kappa, power):
    data = Allocations.from_wide(pd.DataFrame(index=range(200_000)).assign(one=1), alts=GOODS, quantity=None)
    miles = MODEL.replace(total_power=power).simulate(data, TRUTH | {"kappa": kappa}, seed=0).quantities
    totals, uses = miles.sum(axis=1), miles > 0

    def below(total):
        odds = G * np.exp(V / kappa + (1.0 - np.asarray(total)[..., None] ** power) / (3.0 * kappa))
        return 1 / np.prod(1 + odds, axis=-1)

    chances = {pattern: (1 - below(0)) * chance for pattern, chance in pattern_chances(kappa).items()}
    chances[False, False, False] = below(0)
    counts = [np.sum((uses == pattern).all(axis=1)) for pattern in chances]
    assert stats.chisquare(counts, len(miles) * np.array(list(chances.values()))).pvalue > 1e-3
    assert stats.kstest((below(totals[totals > 0]) - below(0)) / (1 - below(0)), "uniform").pvalue > 1e-3

    grid = (np.arange(2000) + 0.5) / 2000
    mass = np.exp(log_share_density(np.array([grid, 1 - grid, 0 * grid]), V, G, kappa)).reshape(10, -1).sum(axis=1)
    pairs = (uses == (True, True, False)).all(axis=1)
    counts = np.histogram(miles[pairs, 0] / totals[pairs], np.linspace(0, 1, 11))[0]
    assert stats.chisquare(counts, pairs.sum() * mass / mass.sum()).pvalue > 1e-3


@pytest.mark.parametrize(("model", "more"), [(MODEL, {}), (SKEWED, {"total_power": 0.6})])
def test_forecast_is_the_simulators_mean(model, more):
    data = as_allocations(households(20_000), price="cost", available="offered", distance_unit="mile")
    assert_forecast_is_the_simulators_mean(model, data, TRUTH | {"sigma": 1.7} | more)


def test_a_free_power_is_recovered_and_mends_the_share_with_no_vehicle():
    truth = TRUTH | {"budget.constant": 0.5, "budget.size": 0.8, "total_power": 0.6}
    model = SKEWED.replace(budget="size")
    data = model.simulate(as_allocations(households(4000)), truth, seed=0)
    with pytest.warns(BayesChoiceWarning, match="of cases no good at all, and the data have.*total_power='free'"):
        linear = model.replace(total_power=1).mle(data)
    fit = model.mle(data)
    table = fit.summary().loc[list(truth)]
    assert fit.converged
    assert (abs(table["estimate"] - pd.Series(truth)) < 3.5 * table["sd"]).all()
    assert table.loc["total_power", "sd"] < 0.02
    assert not any("no good at all" in note for note in fit.notes)
    assert "total_power" not in linear.params
    assert model.loglik(data, {**linear.params, "total_power": 1}) == pytest.approx(linear.loglik)


def test_forecast_of_ownership_matches_the_likelihood():
    data = as_allocations(households(1))
    problem = MODEL._problem(data)
    found = problem.predictor(data).expected(problem.space.split(problem.space.vector(TRUTH)), np.random.default_rng(0))
    exact = sum(np.array(pattern) * chance for pattern, chance in pattern_chances(0.76).items())
    np.testing.assert_allclose(found["ownership"].values[0] / found["share"].values[0, 1], exact, atol=1e-4)


def test_a_good_that_is_not_available_counts_as_absent(table):
    without = table[table["type"] != "van"]
    marked = table.assign(offered=table["type"] != "van", quantity=table["quantity"] * (table["type"] != "van"))
    truth = {name: value for name, value in TRUTH.items() if "van" not in name}
    found = []
    for data in (
        as_allocations(without, quantity="quantity"),
        as_allocations(marked, quantity="quantity", available="offered"),
    ):
        problem = MODEL._problem(data)
        found.append(np.hstack(Likelihood(problem)(problem.space.vector(truth))))
    np.testing.assert_allclose(*found, rtol=1e-10)


@pytest.mark.parametrize("price", [None, "cost"])
def test_the_sampled_form_and_its_inverse(table, price):
    space = MODEL._problem(as_allocations(table, quantity="quantity", price=price)).space
    ((ridge, _),) = space._transforms
    reported = space.vector(TRUTH | ({"sigma": 1.7} if price else {}))
    spread = 3.0 * 0.76 * (1.7 if price else 1)
    expected = [*V[1:] / 0.76, *np.log(G * 0.76), 1 - spread * np.log(0.76), 0.76, spread, 1.7 * 0.76 if price else 1]
    np.testing.assert_allclose(space.sampled(reported), expected)
    assert_the_forms_agree(ridge, reported)


def test_the_sampled_form_with_a_free_power(table):
    space = SKEWED._problem(as_allocations(table, quantity="quantity")).space
    ((ridge, _),) = space._transforms
    assert_the_forms_agree(ridge, space.vector(TRUTH | {"total_power": 0.6}))


def assert_the_forms_agree(ridge, reported):
    vector = pt.dvector()
    for direct in [np.zeros(len(reported), bool), *(np.arange(len(reported)) % 2 == side for side in (0, 1))]:
        sampled = ridge.sampled(reported, direct)
        np.testing.assert_array_equal(sampled[direct], reported[direct])
        np.testing.assert_allclose(ridge.reported(sampled, direct), reported)
        np.testing.assert_allclose(compile_graph([vector], [ridge.graph(vector, direct)])(sampled)[0], reported)


@pytest.mark.parametrize(("setting", "power"), [(1, 1), (0.6, 0.6), ("free", 0.6)])
def test_the_units_of_distance_change_nothing(table, setting, power):
    model, truth = MODEL.replace(total_power=setting), TRUTH | ({"total_power": power} if setting == "free" else {})
    data = as_allocations(table, quantity="quantity")
    places = []
    for factor in (1, 1000):
        space = model._problem(data.changed(Scenario({"quantity": f"{factor} * quantity"}))).space
        scaled = truth | {name: factor**power * TRUTH[name] for name in ("budget.constant", "lambda")}
        places.append(space.unbounded(space.sampled(space.vector(scaled))))
    np.testing.assert_allclose(*places)


def test_unit_scale_holds_kappa(table):
    fit = MODEL.replace(scale="unit").mle(as_allocations(table, quantity="quantity"))
    assert fit.converged
    assert fit.summary().loc["kappa", ["estimate", "sd"]].tolist() == [1, 0]


def test_emissions_follow_the_miles_and_the_types_held(table):
    mpg = table["type"].map({"car": 40, "suv": 25, "van": 20})
    fit = MODEL.mle(as_allocations(table.assign(mpg=mpg), quantity="quantity", distance_unit="1000 miles"))
    factors = Emissions({"*": {"CO2": ["8887 g/gallon", "100 g/day"]}}, fuel_economy="mpg in mpg")
    found = fit.forecast(emissions=factors, draws=1).estimate.sel(scenario="baseline", measure="level", basis="mean")
    gallons = (1000 * found["distance"].sel(alt=GOODS) / [40, 25, 20]).sum()
    assert float(found["CO2"]) == pytest.approx(float(8.887 * gallons + 36.5 * found["ownership"].sel(alt="all")))


def test_prices_that_do_not_vary_leave_sigma_at_one(table):
    data = as_allocations(table.assign(cost=1 + (table["type"] == "van")), quantity="quantity", price="cost")
    with pytest.warns(BayesChoiceWarning, match="'cost' does not vary between cases.*sigma is 1"):
        assert MODEL.mle(data).params["sigma"] == 1
    assert MODEL.replace(fixed={"sigma": 2})._problem(data).validate() == []


def test_bad_models_are_named(table):
    data = as_allocations(table, quantity="quantity", price="cost")
    with pytest.raises(ModelError, match=r"'sigma' is collinear with 'log\(cost\)'"):
        MODEL.replace(baseline="each(1) + log(cost)").mle(data)
    with pytest.raises(DataError, match=r"'cost' changes within a case.*budget's terms"):
        MODEL.replace(budget="cost").mle(data)
    with pytest.raises(ModelError, match="'size' is the same for every alternative"):
        MODEL.replace(baseline="each(1) + size").mle(data)
    for scale, fixed in itertools.chain(itertools.product(["fre", 0, True, None], [{}]), [("unit", {"kappa": 2})]):
        with pytest.raises(ModelError, match="scale"):
            MODEL.replace(scale=scale, fixed=fixed)
    for power in ["boxcox", 0, -1, True, None, np.nan]:
        with pytest.raises(ModelError, match="total_power cannot be"):
            MODEL.replace(total_power=power)
    with pytest.raises(ModelError, match="only with total_power='free'"):
        MODEL.replace(fixed={"total_power": 0.5})
