import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeschoice as bc
from tests.support import stopping_panels as plain
from tests.support.stopping_panels import (
    TRUTH,
    UTILITY,
    as_choices,
    fit_at,
    panel_table,
    plain_loglik,
    simulated,
    stopping,
)


@pytest.fixture(scope="module")
def table():
    return simulated(stopping(out_of_market=1)).tables["rows"].copy()


@pytest.mark.parametrize(
    ("settings", "theirs"),
    [
        ({}, {}),
        ({"horizon": 0}, {"horizon": 0}),
        ({"horizon": 4, "beyond": "carry"}, {"horizon": 4, "beyond": "carry"}),
        ({"out_of_market": 1}, {"away": 1}),
        ({"purchases": "once"}, {"away": 99}),
    ],
)
@pytest.mark.parametrize("ragged", [False, True])
def test_likelihood_agrees_with_a_brute_force_tree(table, settings, theirs, ragged):
    if ragged:
        withdrawn = (table["alt"] == "bev") & (table["case"] % 3 == 0) & (table["chosen"] == 0)
        table = table.assign(available=1 - withdrawn, price=table["price"].mask(withdrawn))[table["case"] % 5 != 3]
    found = stopping(nodes=9, **settings).loglik(as_choices(table, available="available"), TRUTH)
    assert found == pytest.approx(plain_loglik(table, **theirs), abs=1e-8)


def test_finer_trees_converge(table):
    data, exact = as_choices(table), plain_loglik(table)
    errors = [abs(stopping(nodes=nodes).loglik(data, TRUTH) - exact) for nodes in (1, 2, 3, 5, 25)]
    assert errors[0] > 10 * errors[1] > 100 * errors[2] > 1000 * errors[3]
    assert errors[4] < 1e-10


def test_later_keep_rows_and_prices_do_not_leak(table):
    model, late = stopping(), table["period"] > 5
    changed = table.assign(age=table["age"] + 3 * late, fuel=table["fuel"] + late)
    changed.loc[late & (table["alt"] == "keep"), "mpg"] = 5.0
    assert model.loglik(as_choices(changed), TRUTH) == pytest.approx(model.loglik(as_choices(table), TRUTH), abs=1e-12)


def test_derived_columns_follow_the_market_and_the_age(table):
    data = as_choices(table).assign(cost="30 * fuel / mpg", wear="log1p(age)")
    model = stopping(UTILITY | {"running": "cost", "age": "on(wear, 'keep')"})
    assert model.loglik(data, TRUTH) == pytest.approx(stopping().loglik(data, TRUTH), rel=1e-12)
    rows = model.simulate(data, TRUTH, seed=2).table
    np.testing.assert_allclose(rows["cost"], 30 * rows["fuel"] / rows["mpg"])


def test_a_case_without_offers_after_a_purchase_is_a_gap(table):
    bought = table.loc[(table["chosen"] == 1) & (table["alt"] != "keep") & (table["period"] < 6), "case"]
    away, model = table["case"].isin(bought + 1), stopping(out_of_market=1)
    bare = model.loglik(as_choices(table[~away | (table["alt"] == "keep")]), TRUTH)
    assert bare == pytest.approx(plain_loglik(table[~away], away=1), abs=1e-3)


HALF_YEARS = pd.date_range("2014-06-30", periods=9, freq="6ME")


@pytest.mark.parametrize(
    "labels",
    [
        2014 + np.arange(9) / 2,
        np.round(2014 + np.arange(9) / 12, 3),
        HALF_YEARS,
        HALF_YEARS.date,
        HALF_YEARS.strftime("%Y-%m-%d"),
        pd.date_range("2014-01-01", periods=9, freq="14D"),
        pd.period_range("2014Q1", periods=9, freq="Q"),
        [str(number) for number in range(6, 15)],
        pd.Categorical([*"zyxwvut", "t +1", "t +2"], [*"zyxwvut"[:7], "t +1", "t +2"], ordered=True),
    ],
)
def test_periods_of_any_type(table, labels):
    labels, model = pd.Series(labels), stopping(market=None)
    periods = labels.iloc[table["period"] - 1]
    periods = periods.cat.remove_unused_categories() if isinstance(periods.dtype, pd.CategoricalDtype) else periods
    data = as_choices(table.assign(period=periods.array))
    assert model.loglik(data, TRUTH) == model.loglik(as_choices(table), TRUTH)
    rebate = bc.Scenario({"price": "price * 0.9"}, start=labels[7])
    sales = fit_at(model, data).forecast({"rebate": rebate}, until=labels[8], draws=1).estimate["sales"]
    change = sales.sel(scenario="rebate", measure="change", alt="all", basis="mean").to_numpy()
    assert list(change != 0) == [False] * 7 + [True] * 2


def test_simulator_agrees_with_agents_who_draw_all_their_shocks():
    """The agents value waiting by Monte Carlo alone: no formula for the expected maximum, and no quadrature."""
    rng, copies, one = np.random.default_rng(0), 20_000, panel_table(1, 3)
    keeps, offers = plain.by_period(one)

    def wait(period, fuel):
        payoff = plain.keep_payoff(keeps[1].mpg, keeps[period].age, fuel)
        if period == 3:
            return payoff
        later = (
            plain.INTERCEPT
            + plain.PERSISTENCE * fuel[..., None]
            + plain.SD * rng.normal(size=(*fuel.shape, size[period]))
        )
        return payoff + plain.DISCOUNT * np.maximum(felt(period + 1, later).max(axis=0), wait(period + 1, later)).mean(
            axis=-1
        )

    def felt(period, fuel):
        return plain.offer_payoffs(offers[period], fuel) + rng.gumbel(size=(2, *fuel.shape))

    size, today = {1: 40_000, 2: 60}, np.array(keeps[1].fuel)
    utilities = np.vstack([np.full(copies, wait(1, today)), felt(1, np.full(copies, today))])
    agents = np.bincount(utilities.argmax(axis=0))

    many = pd.concat([one] * copies, ignore_index=True).assign(household=np.repeat(np.arange(copies), 9))
    rows = stopping().simulate(as_choices(many.assign(case=np.arange(len(many)) // 3)), TRUTH, seed=0).table
    ours = rows[rows["period"] == 1].groupby("alt")["chosen"].sum()[["keep", "gas", "bev"]]
    assert stats.chi2_contingency([agents, ours]).pvalue > 0.001
    assert min(agents) > 1000


def test_simulator_replaces_the_car_and_keeps_its_buyer_away():
    rows = simulated(stopping(out_of_market=2), 40, 9).table
    repeats = 0
    for _, own in rows.groupby("household"):
        keeps, bought = own[own["alt"] == "keep"], own[(own["chosen"] == 1) & (own["alt"] != "keep")]
        assert (np.diff(bought["period"]) > 2).all()
        repeats += len(bought) > 1
        for keep in keeps.itertuples():
            if len(earlier := bought[bought["period"] < keep.period]):
                car = earlier.iloc[-1]
                assert (keep.mpg, keep.type, keep.age) == (car["mpg"], car["type"], (keep.period - car["period"]) / 2)
            assert keep.price == 0
    assert repeats > 5
    once = simulated(stopping(purchases="once"), 40, 9).table
    assert once[once["alt"] != "keep"].groupby("household")["chosen"].sum().max() == 1


def test_an_age_on_every_row_is_the_held_cars(table):
    shared = table.assign(age=table["age"].groupby(table["case"]).transform("max"))
    rows, expected = (stopping().simulate(as_choices(one), TRUTH, seed=3).table for one in (shared, table))
    np.testing.assert_array_equal(rows["age"], expected["age"].groupby(expected["case"]).transform("max"))
    with pytest.raises(bc.ModelError, match="'age' describes the held car"):
        stopping(UTILITY | {"age": "on(age, 'bev')"}).parameter_names(as_choices(shared))


def test_predictions_are_the_likelihoods_probabilities(table):
    model, data = stopping(out_of_market=1, beyond="carry"), as_choices(table)
    shares = fit_at(model, data).predict(draws=1).estimate["share"].to_numpy()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    picked = shares[np.arange(len(data)), data.alt.codes[data.chosen]]
    assert np.log(picked).sum() == pytest.approx(model.loglik(data, TRUTH))


def test_keeping_is_the_base_and_levels_count(table):
    data = as_choices(table)
    assert stopping("each(1) + fuel").parameter_names(data) == ["asc[bev]", "asc[gas]", "fuel"]
    stopping("each(1) + fuel").build(data)
    with pytest.raises(bc.ModelError, match="'fuel' is the same for every alternative"):
        stopping("each(1) + fuel", horizon=0).build(data)


def test_loo_chooses_the_horizon_on_the_same_cases():
    model = stopping(discount=0.95, horizon=1)
    # Offers far above the payoff of keeping make the next period's offers count almost one for one.
    truth = {"asc_gas": 10, "asc_bev": 9, "price": -2.5, "running": -0.05, "age": -0.1}
    data = model.simulate(as_choices(panel_table(200, 6)), truth, seed=1)
    ranked = model.compare_horizons(data, [0, 1, 2], method="mle")
    ruled_out = ranked["difference"] < -2 * ranked["difference_se"]
    assert dict(ruled_out) == {0: True, 1: False, 2: True}, ranked
    with pytest.raises(bc.ModelError, match="cannot be compared"):
        bc.compare({horizon: fit_at(model.replace(horizon=horizon), data) for horizon in (1, 2)})


def test_a_coarse_tree_gets_a_warning():
    wild = bc.Market("fuel", intercept=0.9, persistence=0.7, sd=5.0)
    data = simulated(stopping(market=wild, nodes=15), 150)
    with pytest.warns(bc.BayesChoiceWarning, match="tree is coarse"):
        stopping(market=wild, nodes=2).mle(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bc.BayesChoiceWarning)
        fit = stopping(market=wild, nodes=15).mle(data)
    assert "counts 750 of 1,050 cases: 300 serve the look-ahead only" in " ".join(fit.notes)


def test_panels_that_end_at_a_purchase_get_a_warning():
    rows = simulated(stopping(purchases="once"), 60).tables["rows"]
    end = (
        rows["period"]
        .where((rows["chosen"] == 1) & (rows["alt"] != "keep"))
        .groupby(rows["household"])
        .transform("min")
    )
    with pytest.warns(bc.BayesChoiceWarning, match="offers mostly stop when they buy"):
        stopping(purchases="once", beyond="carry").build(as_choices(rows[~(rows["period"] > end)]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t.assign(period=t["period"].mask(t["case"] == 9, 2)),
            "Household 1 has more than one case in 'period' 2",
        ),
        (lambda t: t.assign(period=np.array(list("abcdefg"))[t["period"] - 1]), "periods in 'period' have no order"),
        (lambda t: t.assign(period=t["period"].replace(7, 7.4)), "not evenly spaced"),
        (lambda t: t.assign(period=20141 + (t["period"] // 2) * 10 + t["period"] % 2), "not evenly spaced"),
        (lambda t: t.drop(t.index[(t["alt"] == "keep") & (t["chosen"] == 0)][:1]), r"Case \d+ has no keep row"),
        (lambda t: t[t["period"] < 3], "horizon of 2 periods is too long: the longest panel has 2"),
        (lambda t: t.assign(fuel=t["fuel"] + (t["alt"] == "bev")), "'fuel' changes within a case"),
        (lambda t: t.drop(columns="chosen"), "no choices to fit"),
        (lambda t: t.assign(age=t["age"].mask(t["case"] == 0)), "'age' is missing in row 0"),
    ],
)
def test_bad_data(table, change, message):
    with pytest.raises(bc.BayesChoiceError, match=message):
        stopping().build(as_choices(change(table)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"utility": "price + age"}, "does not use the market column 'fuel'"),
        ({"utility": "price + on(log(fuel), 'gas')"}, "must be linear in the market's columns"),
        ({"utility": "price + on(max(fuel, 6), 'gas')"}, "is not linear in 'fuel'"),
        ({"keep": "kep"}, "Did you mean 'keep'"),
        ({"ageing": {"agee": 1}}, "no column 'agee'"),
        ({"ageing": {"fuel": 1}}, "both market and ageing"),
        ({"ageing": 0.5}, "ageing cannot be"),
        ({"out_of_market": 5}, "buys while it is out of the market"),
        ({"out_of_market": 1, "purchases": "once"}, "out_of_market does nothing"),
        ({"horizon": -1}, "horizon cannot be"),
        ({"horizon": 10**9}, "over the limit"),
        ({"horizon": 0, "discount": "estimate"}, "no future"),
        ({"discount": 1.2}, "discount cannot be"),
        ({"beyond": "keep"}, "Choose 'drop' or 'carry'"),
        ({"market": "fuel"}, "Give the columns with their process"),
        ({"market": {"columns": "fuel", "persistance": 0.9}}, "Did you mean 'persistence'"),
        ({"market": bc.Market(list("abcd"), persistence=0.5, sd=1), "nodes": 9}, "6,561 nodes a step.*Use nodes=4"),
    ],
)
def test_bad_settings(table, settings, message):
    with pytest.raises(bc.BayesChoiceError, match=message):
        stopping(**settings).build(as_choices(table))


def test_data_need_a_panel_and_periods(table):
    with pytest.raises(bc.DataError, match="panel= and period="):
        stopping().build(bc.Choices.from_long(table, case="case", alt="alt", chosen="chosen"))


def test_weights_multiply_each_households_cases(table):
    weights = table.groupby("household")["weight"].first()
    parts = [plain_loglik(rows) for _, rows in table.groupby("household")]
    found = stopping(nodes=9).loglik(as_choices(table, weight="weight"), TRUTH)
    assert found == pytest.approx(weights @ parts / weights.mean())
