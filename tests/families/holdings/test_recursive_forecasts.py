import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.data.holdings.holdings import Holdings
from tests.support.holdings_panels import ROLES, TRUTH, homes, panel, recursive, shifts

DEARER = {"fuel": "fuel + 1"}


def outcomes(model, data, scenario=None, truth=TRUTH, **options):
    problem = model._problem(data)
    predictor = problem.under(data, scenario or bc.Scenario({}), **options)
    found = predictor.expected(problem.space.split(problem.space.vector(truth)), None)
    return {name: outcome.values for name, outcome in found.items()}


@pytest.fixture(scope="module")
def data():
    return panel(homes(120, 5))


@pytest.fixture(scope="module")
def fit(data):
    return recursive().mle(data)


@pytest.mark.parametrize(("left", "covariance"), [("log(miles / 1000)", "period"), ("miles / 1000", "shared")])
def test_forecast_is_the_mean_of_the_simulator(left, covariance):
    model, table, copies = recursive(f"{left} ~ income + fuel", covariance=covariance), homes(3, 4), 4000
    truth = TRUTH | (shifts(model, Holdings(table, **ROLES)) if covariance == "period" else {})

    def started(table):
        first = table[table["year"] == 2001]
        cars = first.loc[first.index.repeat(first["home"] % 3), ["home", "year"]].assign(miles=1000.0)
        return Holdings(table, cars, **ROLES)

    many = pd.concat([table] * copies, ignore_index=True)
    simulated = model.simulate(started(many.assign(home=many.index // 4)), truth, seed=0)
    drawn = {
        "share": np.eye(3)[simulated.counts],
        "vehicles": simulated.counts,
        "distance": np.bincount(simulated.owner, simulated.distances, len(simulated)),
    }
    for name, expected in outcomes(model, started(table), truth=truth).items():
        values = drawn[name].reshape(copies, 3, 4, *expected.shape[2:])[:, :, 1:]
        assert np.all(np.abs(values.mean(axis=0) - expected) < 4 * values.std(axis=0) / copies**0.5 + 1e-3), name


def test_a_surprise_acts_from_its_start_and_an_announcement_a_horizon_sooner(data):
    base = outcomes(recursive(), data)["vehicles"].mean(axis=0)
    for announced, moved in ((False, [0, 0, 0, -1]), (True, [0, -1, -1, -1])):
        found = outcomes(recursive(), data, bc.Scenario(DEARER, start=2005, announced=announced))
        np.testing.assert_array_equal(np.sign(found["vehicles"].mean(axis=0) - base), moved)


def test_an_announced_scenario_is_the_same_as_changed_data(data):
    found = outcomes(recursive(), data, bc.Scenario({"fuel": "fuel + 1 + elapsed"}, start=2004, announced=True))
    changed = outcomes(recursive(), data.changed(bc.Scenario({"fuel": "fuel + year - 2003"}, where="year >= 2004")))
    for name, values in found.items():
        np.testing.assert_allclose(values, changed[name], rtol=1e-12)


def test_past_the_data_the_last_rows_are_repeated(data):
    last = data.households[data.households["year"] == 2005]
    longer = pd.concat([data.households, *(last.assign(year=year) for year in (2006, 2007, 2008))])
    found = outcomes(recursive(), data, since=2006, until=2008)
    padded = outcomes(recursive(), Holdings(longer, data.vehicles, **ROLES), since=2006)
    for name, values in found.items():
        np.testing.assert_allclose(values, padded[name], rtol=1e-12)


def test_one_period_ahead_a_forecast_is_the_prediction(fit, data):
    predicted = fit.predict(draws=1).estimate["distance"].to_numpy().reshape(-1, 5)
    assert np.isnan(predicted[:, 0]).all()
    found = fit.forecast(since=2004, until=2004, draws=1).estimate["distance"]
    level = found.sel(scenario="baseline", measure="level", basis="total", period=2004)
    assert float(level) == pytest.approx(predicted[:, 3].sum())


def test_emissions_follow_vehicles_and_miles_in_each_period(fit):
    emissions = bc.Emissions("maryland", classes="gasoline")
    forecast = fit.forecast({"tax": DEARER}, until=2007, emissions=emissions, by="income > 2", draws=2)
    level = forecast.estimate.sel(measure="level")
    assert list(level["period"]) == list(range(2002, 2008))
    np.testing.assert_allclose(level["CO2e"], 0.401 * level["distance"] + 0.678 * 365 * level["vehicles"], rtol=1e-9)
    assert (forecast.estimate["CO2e"].sel(measure="change", scenario="tax") < 0).all()


def test_the_last_wave_alone_can_start_a_forecast(fit, data):
    whole, wave = (
        fit.forecast(data=one, since=2006, until=2007, draws=1) for one in (data, data.filter("year == 2005"))
    )
    pd.testing.assert_frame_equal(whole.summary(), wave.summary())


def test_ragged_weighted_panel_with_dates_kinds_and_vehicle_columns(data):
    def dated(rows):
        rows = rows[(rows["year"] > 2001) | (rows["home"] > 9)]
        return rows.assign(year=pd.to_datetime(rows["year"].astype(str)))

    rng, table = np.random.default_rng(0), dated(data.households)
    cars = dated(data.vehicles[["home", "year", "miles"]])
    cars = cars.assign(body=rng.choice(["car", "van"], len(cars)), mpg=rng.uniform(20, 40, len(cars)))
    table = table.assign(weight=rng.uniform(1, 2, len(table)))
    types = pd.DataFrame({"body": ["car", "van"], "seats": [5, 7]})
    mixed = Holdings(table, cars, kind="body", types=types, weight="weight", **ROLES)
    fit = recursive("log(miles) ~ income + mpg + seats").mle(mixed)
    found = fit.elasticities("seats", until="2006-01-01", draws=1).estimate["distance"]
    assert list(found["period"].dt.year) == list(range(2002, 2007))
    assert (found != 0).all()
    assert any("nearest row" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"since": 2001}, "since= from 2002 to 2006"),
        ({"since": 2008}, "since= from 2002 to 2006"),
        ({"since": 2004, "until": 2003}, "no earlier"),
        ({"until": "soon"}, "until='soon' is not a period"),
        ({"until": 200_000}, "the limit is"),
        ({"scenarios": {"later": {"year": "year + 1"}}}, "cannot change 'year'"),
    ],
)
def test_bad_questions_are_refused(fit, arguments, message):
    with pytest.raises(bc.ModelError, match=message):
        fit.forecast(**arguments, draws=1)
