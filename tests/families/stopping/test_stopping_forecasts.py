import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.support.stopping_panels import as_choices, fit_at, panel_table, plain_forecast, simulated, stopping

TABLE = panel_table(2, 4)
OFFERS = ["gas", "bev"]


def levels(forecast, outcome, scenario="baseline"):
    found = forecast.estimate[outcome].sel(scenario=scenario, measure="level")
    return found.sel(basis="total").to_pandas() if "basis" in found.dims else found.to_pandas()


def assert_same(forecast, expected, scenario="baseline"):
    sales, fleet = expected
    np.testing.assert_allclose(levels(forecast, "sales", scenario)[OFFERS], sales[OFFERS], atol=1e-9)
    np.testing.assert_allclose(levels(forecast, "vehicles", scenario)[["keep", *OFFERS]], fleet.iloc[:, :3], atol=1e-9)
    shares = sales[OFFERS].div(sales[OFFERS].sum(axis=1), axis=0)
    np.testing.assert_allclose(levels(forecast, "sales_share", scenario)[OFFERS], shares, atol=1e-8)


@pytest.mark.parametrize(("settings", "away"), [({}, 0), ({"out_of_market": 1}, 1), ({"purchases": "once"}, 99)])
def test_forecast_agrees_with_following_every_history(settings, away):
    ragged = TABLE[~TABLE["case"].isin([1, 4]) & ~((TABLE["case"] == 2) & (TABLE["alt"] == "bev"))]
    fit = fit_at(stopping(nodes=9, **settings), as_choices(ragged))
    assert_same(fit.forecast(draws=1), plain_forecast(ragged, 4, away))


@pytest.mark.parametrize("announced", [False, True])
def test_scenarios_agree_with_following_every_history(announced):
    def holds(now, then):
        return then >= 3 and (announced or now >= 3)

    def better(row, now, then):
        cheaper = row._replace(price=row.price * 0.9 ** (then - 2), mpg=2 * row.mpg)
        return cheaper if holds(now, then) and row.alt == "bev" else row

    timing = {"start": 3, "announced": announced}
    scenarios = {
        "progress": bc.Scenario(
            {"price": "price * 0.9 ** (elapsed + 1)", "mpg": "2 * mpg"}, where="alt == 'bev'", **timing
        ),
        "tax": bc.Scenario({"fuel": "1.2 * fuel + 0.1 * period"}, **timing),
    }
    forecast = fit_at(stopping(nodes=9), as_choices(TABLE)).forecast(scenarios, draws=1)
    assert_same(forecast, plain_forecast(TABLE, 4, offer=better), "progress")
    taxed = plain_forecast(TABLE, 4, paid=lambda fuel, now, then: 1.2 * fuel + 0.1 * then if holds(now, then) else fuel)
    assert_same(forecast, taxed, "tax")


def test_a_coming_ban_brings_purchases_forward():
    ban = bc.Scenario({"available": 0}, where="alt == 'gas'", start=4, announced=True)
    forecast = fit_at(stopping(nodes=9), as_choices(TABLE)).forecast({"ban": ban}, draws=1)
    sales, usual = (levels(forecast, "sales", name)["gas"] for name in ("ban", "baseline"))
    assert (sales[1], sales[4]) == (pytest.approx(usual[1]), 0)
    assert sales[3] > usual[3]


def test_households_wait_for_an_announced_rebate_only():
    rebate = {"changes": {"price": "price - 7500"}, "where": "alt == 'bev'", "start": 5}
    fit = fit_at(stopping(), as_choices(panel_table(30)))
    forecast = fit.forecast({"surprise": rebate, "announced": rebate | {"announced": True}}, draws=1)
    change = forecast.estimate["sales"].sel(measure="change", basis="mean", alt="all").to_pandas()
    np.testing.assert_allclose(change.loc["surprise", :4], 0, atol=1e-14)
    np.testing.assert_allclose(change.loc["announced", :2], 0, atol=1e-14)
    assert change.loc["announced", 4] < change.loc["announced", 3] < -1e-3
    assert change.loc["announced", 5] > change.loc["surprise", 5] > 0


def test_past_the_data_prices_follow_the_process():
    certain = bc.Market("fuel", intercept=0.9, persistence=0.7, sd=0.0)
    last = TABLE[TABLE["period"] == 4]
    fifth = last.assign(
        period=5, case=last["case"] + 100, fuel=0.9 + 0.7 * last["fuel"], age=last["age"] + 0.5 * (last["age"] > 0)
    )
    fit = fit_at(stopping(market=certain), as_choices(TABLE))
    longer = as_choices(pd.concat([TABLE, fifth]))
    np.testing.assert_allclose(
        levels(fit.forecast(until=5, draws=1), "sales"), levels(fit.forecast(data=longer, draws=1), "sales")
    )


def test_the_markets_uncertainty_reaches_the_forecast():
    def spread(**market):
        model = stopping(market=bc.Market("fuel", intercept=0.9, persistence=0.7, **market))
        draws = fit_at(model, as_choices(TABLE)).forecast(until=7, draws=60).draws["sales_share"]
        return draws.sel(scenario="baseline", measure="level", alt="bev").std("draw").to_numpy()

    intercepts = np.random.default_rng(0).normal(0.9, 0.5, (100, 1))
    unsure = {"intercept": intercepts, "persistence": np.full((100, 1, 1), 0.7), "covariance": np.zeros((100, 1, 1))}
    assert spread(sd=0.0).max() < 1e-12
    for found in (spread(sd=0.6), spread(sd=0.0, draws=unsure)):
        assert found[:4].max() < 1e-12 < 0.005 < found[4:].min()


def test_since_starts_from_the_purchases_in_the_data():
    model = stopping(out_of_market=1)
    data = simulated(model, 30, weight="weight")
    fit = fit_at(model, data)
    sales = levels(fit.forecast(since=5, draws=1), "sales")
    now = data._unit_values("period").to_numpy() == 5
    predicted = fit.predict(draws=1).estimate["share"].sel(alt=OFFERS).to_numpy()
    assert list(sales.index) == [5, 6, 7]
    np.testing.assert_allclose(sales.loc[5, OFFERS], data.weights[now] @ predicted[now])


def test_forecast_is_the_mean_of_the_simulator():
    model = stopping(out_of_market=2)
    data = simulated(model, 1500)
    rows = data.table[data.table["alt"] != "keep"]
    counts = rows.groupby(["period", "alt"])["chosen"].sum().unstack()[OFFERS]
    expected = levels(fit_at(model, data).forecast(draws=1), "sales")[OFFERS]
    assert (np.abs(counts - expected) / np.sqrt(expected)).max(axis=None) < 3.5


def test_fleet_by_kind_and_its_emissions_follow_the_held_car():
    fit = fit_at(stopping(nodes=9), as_choices(TABLE))
    emissions = bc.Emissions({"*": {"CO2": "8887 g/gallon"}}, fuel_economy="mpg in mpg", distance="10000 miles")
    forecast, fleet = fit.forecast(kind="type", emissions=emissions, draws=1), plain_forecast(TABLE, 4)[1]
    np.testing.assert_allclose(levels(forecast, "CO2"), 8.887 * 10_000 * fleet["per_mile"], rtol=1e-8)
    np.testing.assert_allclose(levels(forecast, "vehicles")["gasoline"], fleet["keep"] + fleet["gas"], rtol=1e-8)


def test_short_and_long_run_elasticities():
    found = fit_at(stopping(nodes=9), as_choices(TABLE)).elasticities("price", changed="bev", draws=1)
    found = found.estimate["mean_sales"].sel(column="price", changed="bev", alt=OFFERS).to_pandas()

    def log_sales(factor):
        sales = plain_forecast(
            TABLE, 4, offer=lambda row, *_: row._replace(price=row.price * factor ** (row.alt == "bev"))
        )[0]
        return np.log([sales.loc[1, OFFERS], sales[OFFERS].mean()])

    np.testing.assert_allclose(found.loc[["short", "long"]], (log_sales(1.001) - log_sales(0.999)) / 0.002, rtol=1e-4)


def test_groups_are_of_households():
    fit = fit_at(stopping(), as_choices(TABLE, weight="weight"))
    fleet = fit.forecast(by="household", draws=1).estimate["vehicles"].sel(measure="level", basis="total").sum("alt")
    np.testing.assert_allclose(fleet.isel(scenario=0, period=-1), TABLE.groupby("household")["weight"].first())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": 4.5}, "until=4.5 is not a period"),
        ({"until": "soon"}, "until='soon' is not a period"),
        ({"until": 10**6}, "the limit is"),
        ({"since": 9}, "since must be a period from 1 to 5"),
        ({"since": 2}, "purchases in the data"),
        ({"scenarios": {"late": bc.Scenario({"price": 0}, start=9)}}, "Raise until="),
        ({"scenarios": {"floor": {"fuel": "max(fuel, 3)"}}}, "must be linear"),
        ({"scenarios": {"typo": {"prise": 1}}}, "Did you mean 'price'"),
        ({"scenarios": {"scrap": {"available": 0}}}, "cannot take the keep row away"),
        ({"scenarios": {"heavier": {"period": 2}}}, "cannot change 'period'"),
    ],
)
def test_bad_questions(options, message):
    with pytest.raises(bc.BayesChoiceError, match=message):
        fit_at(stopping(), as_choices(TABLE)).forecast(draws=1, **options)
