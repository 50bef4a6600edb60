import numpy as np
import pandas as pd
import pytest

from bayeschoice.data.choices.choices import Choices
from bayeschoice.data.holdings.holdings import Holdings
from bayeschoice.data.scenario import Scenario
from bayeschoice.errors import BayesChoiceError
from bayeschoice.families.choice.logit import Logit
from bayeschoice.inference.outcomes import Outcome
from bayeschoice.results.emissions.emissions import Emissions
from bayeschoice.study.file import Study
from bayeschoice.study.questions import Questions

KINDS = ["gasoline", "hybrid", "battery"]
OFFERS = pd.DataFrame(
    {"case": [1, 1, 1, 2, 2], "alt": pd.Categorical([*KINDS, *KINDS[:2]], KINDS), "mpg": [20, 50, np.nan, 25, 40]}
).assign(miles=[10_000] * 3 + [5000] * 2, fuel=["gasoline", "hybrid", "battery", "hybrid", "hybrid"])
DATA = Choices.from_long(OFFERS, case="case", alt="alt")
SHARES = {"share": Outcome(np.array([[0.5, 0.3, 0.2], [0.6, 0.4, 0.0]]), {"alt": KINDS}, form="share")}
HELD = {
    "vehicles": Outcome(np.array([[1.0, 0, 0], [1, 1, 1]]), {"kind": KINDS}),
    "distance": Outcome(np.array([[10_000.0, 0, 0], [4000, 2000, 3000]]), {"kind": KINDS}, unit="mile"),
}


def emitted(emissions, outcomes=HELD, data=DATA, rng=None, **options):
    return {name: one.values for name, one in emissions._attach(data, **options)(outcomes, rng).items()}


def test_beijing_gives_the_published_annual_emissions():
    driven = {"distance": Outcome(np.array([19_400 / 1.45]), unit="km")}
    kilograms = {name: values[0] for name, values in emitted(Emissions("beijing"), driven).items()}
    assert [round(kilograms[name], 2) for name in ("CO", "HC", "NOx")] == [19.40, 3.08, 1.61]
    assert round(kilograms["CO2"] / 1000, 2) == 2.90
    assert [round(1000 * kilograms[name], 1) for name in ("PM2.5", "PM10")] == [26.8, 107.0]


def test_maryland_adds_starts_to_running_emissions():
    starts = 0.678 * 365
    np.testing.assert_allclose(emitted(Emissions("maryland"))["CO2e"], [4010 + starts, 1604 + 462 + starts])


@pytest.mark.parametrize(("amount", "unit"), [(1000, "mile"), (1609.344, "km"), (1, "1,000 miles")])
@pytest.mark.parametrize("factor", ["100 g/km", "160.9344 g per mile", "10 kg/100km", "1e5 mg/km"])
def test_units_do_not_change_the_answer(amount, unit, factor):
    driven = {"distance": Outcome(np.array([float(amount)]))}
    emissions = Emissions({"*": {"CO2": factor}}, distance_unit=unit)
    np.testing.assert_allclose(emitted(emissions, driven)["CO2"], 160.9344)


@pytest.mark.parametrize("economy", ["25 mpg", "9.408583 L/100km", "10.628593 km/l", "0.04 gallons/mile"])
def test_fuel_electricity_and_upstream(economy):
    emissions = Emissions(
        "epa", fuel_economy={"*": economy, "battery": "30 kWh/100 miles"}, upstream={"co2": "400 kg/MWh"}
    )
    found = emitted(emissions)
    np.testing.assert_allclose(found["fuel"], [400, 240], rtol=1e-6)
    np.testing.assert_allclose(found["electricity"], [0, 900])
    np.testing.assert_allclose(found["CO2 upstream"], [0, 360])
    np.testing.assert_allclose(found["CO2"], [400 * 8.887, 240 * 8.887 + 360], rtol=1e-6)


def test_a_share_model_reads_distance_and_economy_from_columns():
    emissions = Emissions("epa", fuel_economy={"*": "mpg in mpg", "battery": "0.3 kWh/mile"})
    found = emitted(emissions, SHARES, distance="miles in miles")
    np.testing.assert_allclose(found["distance"], [[5000, 3000, 2000], [3000, 2000, 0]])
    np.testing.assert_allclose(found["fuel"], [250 + 60, 120 + 50])


@pytest.mark.parametrize(
    ("classes", "grams_a_mile", "vehicles"),
    [
        (None, [0.5 * 400 + 0.3 * 200, 0.6 * 400 + 0.4 * 200], [1, 1]),
        ("hybrid", [200, 200], [1, 1]),
        ("fuel", [0.5 * 400 + 0.3 * 200, 200], [1, 1]),
        ({"hybrid": {"gasoline": 0.25, "battery": 0.75}, "gasoline": {}}, [0.3 * 100, 0.4 * 100], [0.5, 0.4]),
    ],
)
def test_classes(classes, grams_a_mile, vehicles):
    factors = {"gasoline": {"CO2": "400 g/mile"}, "hybrid": {"CO2": "200 g/mile"}, "*": {"CO2": "0 g/km"}}
    factors |= {"battery": factors["*"]} if classes else {}
    found = emitted(Emissions(factors, classes=classes, distance="1000 miles"), SHARES)
    np.testing.assert_allclose(found["CO2"], grams_a_mile)
    np.testing.assert_allclose(found["vehicles"].sum(axis=1), vehicles)


def test_a_household_burns_fuel_as_its_own_vehicles_do():
    vehicles = pd.DataFrame({"id": [1, 1, 2], "miles": [3000, 1000, 4000], "mpg": [30, 10, 40]})
    data = Holdings(pd.DataFrame({"id": [1, 2, 3]}), vehicles, id="id", distance="miles", distance_unit="mile")
    driven = {"distance": Outcome(np.array([[3000.0, 1000]] * 3), {"rank": [1, 2]})}
    emissions = Emissions("epa", classes="gasoline", fuel_economy="mpg in mpg")
    fuel = emitted(emissions, driven, data)["fuel"]
    np.testing.assert_allclose(fuel.sum(axis=1), [200, 100, 150])  # the last has no vehicle
    thriftier = data.changed(Scenario({"mpg": "mpg * 2"}))
    np.testing.assert_allclose(emitted(emissions, driven, thriftier)["fuel"].sum(axis=1), [100, 50, 75])


def test_periods_are_kept():
    distance = Outcome(np.array([[[1000.0, 0, 0], [0, 1000, 5]]]), {"period": [1, 2], "kind": KINDS}, unit="km")
    found = Emissions({"hybrid": {"X": "1 g/km"}, "*": {"X": "3 g/km"}})._attach(DATA)({"distance": distance}, None)
    assert dict(found["X"].dims) == {"period": [1, 2]}
    np.testing.assert_allclose(found["X"].values, [[3, 1.015]])


@pytest.mark.parametrize(("factor", "uncertainty"), [("400 +- 40 g/mile", 0.0), ("400 g/mile", 0.1)])
def test_uncertain_factors_keep_their_mean_and_spread(factor, uncertainty):
    emit, rng = Emissions({"*": {"CO2": factor}}, uncertainty=uncertainty)._attach(DATA), np.random.default_rng(0)
    draws = np.array([emit(HELD, rng)["CO2"].values[0] for _ in range(2000)])
    assert emit(HELD, None)["CO2"].values[0] == pytest.approx(4000)
    assert draws.mean() == pytest.approx(4000, abs=4 * 400 / np.sqrt(2000))
    assert draws.std() == pytest.approx(400, abs=4 * 400 / np.sqrt(4000))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Class;Pollutant;Rate;Unit\nGasoline;NOx;0,5;g/mile\n*;NOx;0,1;g/mile\n", {}),
        ("class,NOx,CO\ngasoline,0.5,1\nhybrid,0.1,1\nbattery,0.1,1\n", {"unit": "g/mile"}),
        (
            "fuelTypeID,pollutantName,ratePerDistance\n1,NOx,0.5\n9,NOx,0.1\n",
            {
                "unit": "g/mile",
                "columns": {"class": "fuelTypeID", "pollutant": "pollutantName", "rate": "ratePerDistance"},
                "classes": {"gasoline": 1, "*": 9},
            },
        ),
    ],
)
def test_a_users_table(tmp_path, text, options):
    (tmp_path / "factors.csv").write_text(text)
    np.testing.assert_allclose(emitted(Emissions(tmp_path / "factors.csv", **options))["NOx"], [5, 2.5])


TWICE = pd.DataFrame({"pollutant": "CO", "rate": [1, 2], "unit": ["g/km", "g/mile"]})


@pytest.mark.parametrize(
    ("factors", "options", "outcomes", "message"),
    [
        ("beijing", {}, HELD, "class 'hybrid' has no emission factor for CO"),
        ({"*": {"CO": "1 g/km"}, "gasoline": {"HC": "1 g/km"}}, {}, HELD, "'hybrid' has no emission factor for HC"),
        ("marilande", {}, HELD, "Did you mean 'maryland'"),
        ({"*": {"CO": 1.45}}, {}, HELD, "and its unit"),
        ({"*": {"CO": "1 g/furlong"}}, {}, HELD, "'g/furlong'"),
        (TWICE, {}, HELD, "second 'CO' factor"),
        (TWICE.assign(rate=[-1, 1]), {}, HELD, "'rate' is -1"),
        (TWICE.drop(columns="unit"), {}, HELD, "need one unit"),
        ("maryland", {}, SHARES, "predicts no distance"),
        ("maryland", {"distance": 12000}, SHARES, "and its unit"),
        ("maryland", {"distance": "9 km"}, HELD, "predicts distance itself"),
        ("maryland", {"distance_unit": "km"}, HELD, "is in 'mile', not 'km'"),
        ("china", {}, {"distance": Outcome(np.ones(2))}, "unit of the model's distance"),
        ("maryland", {}, {"distance": Outcome(np.ones(2), unit="km")}, "no kinds of vehicle"),
        ("maryland", {}, {"distance": HELD["distance"]}, "factors for a day"),
        ("maryland", {"classes": {"hybird": "gasoline"}}, HELD, "Did you mean 'hybrid'"),
        ("maryland", {"classes": {"hybrid": {"gasoline": 0.5}}}, HELD, "add up to 1"),
        ("maryland", {"classes": "gasolene"}, HELD, "Did you mean 'gasoline'"),
        ("maryland", {"upstream": {"CO2": "1 g/kWh"}}, HELD, "Did you mean 'CO2e'"),
        ("maryland", {"upstream": {"CO2e": "1 g/kWh"}}, HELD, "need the electricity"),
        ("maryland", {"uncertainty": 10}, HELD, "give 0.1"),
        ("epa", {}, HELD, "'gasoline' go by fuel"),
        ("epa", {"fuel_economy": {"gasoline": "25 mpg"}}, HELD, "nothing for 'hybrid'"),
        ("epa", {"fuel_economy": "mpg in mpg"}, HELD, "missing.*'battery'"),
        ("epa", {"fuel_economy": "0 mpg"}, HELD, "impossible"),
        ("epa", {"fuel_economy": "25 g/km"}, HELD, "not a unit of fuel economy"),
    ],
)
def test_refusals(factors, options, outcomes, message):
    with pytest.raises(BayesChoiceError, match=message):
        emitted(Emissions(factors, **options), outcomes)


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"case": np.repeat(np.arange(200), 3), "alt": KINDS * 200, "price": rng.uniform(1, 3, 600)})
    table["w"] = 1 + table["case"] % 2
    model = Logit("price")
    return model.mle(
        model.simulate(Choices.from_long(table, case="case", alt="alt", weight="w"), {"price": -1}, seed=0)
    )


def test_forecasts_and_elasticities_follow_from_the_shares(fit):
    emissions, options = Emissions("maryland", uncertainty=0.2), {"distance": "12000 miles", "draws": 50}
    forecast = fit.forecast({"fee": {"price": "price + (alt == 'gasoline')"}}, emissions=emissions, **options)
    per_vehicle = pd.Series([0.401 * 12_000 + 0.678 * 365, 0.231 * 12_000, 0], KINDS)
    levels = forecast.estimate.sel(measure="level")
    by_hand = levels["share"].sel(alt=KINDS).to_numpy() @ per_vehicle
    np.testing.assert_allclose(levels["CO2e"].sel(basis="mean"), by_hand)
    np.testing.assert_allclose(levels["CO2e"].sel(basis="total"), 300 * by_hand)

    # The baseline and the scenario share each draw of the factors, so it cancels from a percentage.
    certain = fit.forecast(
        {"fee": {"price": "price + (alt == 'gasoline')"}}, emissions=Emissions("maryland"), **options
    )
    np.testing.assert_allclose(*(one.draws["CO2e"].sel(measure="percent") for one in (forecast, certain)))

    elasticities = fit.elasticities("price", emissions=emissions, **options).estimate.squeeze()
    parts = levels["share"].sel(scenario="baseline", alt=KINDS) * per_vehicle.to_numpy()
    weighted = (elasticities["share"].sel(alt=KINDS) * parts).sum("alt") / parts.sum()
    np.testing.assert_allclose(elasticities["CO2e"], weighted, rtol=1e-5)


def test_a_study_adds_emissions_to_its_forecast_and_elasticities(fit, tmp_path):
    (tmp_path / "factors.csv").write_text("pollutant,rate\nCO,2\n")
    (tmp_path / "study.toml").write_text(
        '[data]\n[model]\n[elasticities]\ncolumns = "price"\n'
        '[emissions]\nfactors = "factors.csv"\nunit = "g/km"\ndistance = "1000 km"\n'
    )
    found = dict(Questions(Study.read(tmp_path / "study.toml"), Choices, None).ask(fit))
    assert found["forecast"].estimate["CO"].sel(basis="mean", measure="level").item() == pytest.approx(2)
    np.testing.assert_allclose(found["elasticities"].estimate["CO"], 0, atol=1e-9)
