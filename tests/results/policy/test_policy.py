import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeschoice as bc
from tests.support.fits import at_values
from tests.support.surveys import ALTS, as_choices, offers

DATA = as_choices(offers(20), weight="weight").assign(thousands="price / 1000", plug="alt in ('bev', 'hev')")
TABLE = DATA.table
PARAMS = {"thousands": -0.1, "log(range)": 0.9, "thousands:young": -0.05}
FIT = at_values(bc.Logit("thousands + log(range) + thousands:young")._problem(DATA), PARAMS)
SLOPE = (-0.1 - 0.05 * TABLE["young"].to_numpy()) / 1000
WEIGHTS = DATA.weights / DATA.weights.sum()


def logit(price):
    odds = DATA.by_alt(np.exp(SLOPE * price.to_numpy() + 0.9 * np.log(TABLE["range"].to_numpy())))
    return odds / odds.sum(axis=1, keepdims=True), np.log(odds.sum(axis=1))


def test_own_and_cross_elasticities_pass_through_derived_columns_and_interactions():
    shares, pulls = logit(TABLE["price"])[0], DATA.by_alt(SLOPE * TABLE["price"].to_numpy())
    moves = np.einsum("n,nj,nji,ni->ji", WEIGHTS, pulls, np.eye(4) - shares[:, :, None], shares)
    found = FIT.elasticities("price").estimate["share"].sel(column="price", changed=ALTS, alt=ALTS)
    np.testing.assert_allclose(found, moves / (WEIGHTS @ shares), rtol=1e-5)
    together = FIT.elasticities("price", changed="all").estimate["share"].squeeze()
    np.testing.assert_allclose(together, found.sum("changed"), atol=1e-5)


def test_forecast_gives_shares_and_surplus_by_group():
    before, after = (logit(TABLE["price"] - cut * (TABLE["alt"] == "bev")) for cut in (0, 5000))
    found = FIT.forecast({"rebate": {"price": "price - 5000 * (alt == 'bev')"}}, by="young", cost="price").estimate
    for young in (0, 1):
        weights = DATA.weights * (DATA._unit_values("young").to_numpy() == young)
        rebate = found.sel(scenario="rebate", group=young)
        old, new = (weights @ shares / weights.sum() for shares, _ in (before, after))
        np.testing.assert_allclose(rebate["share"].T, [new, new - old, 100 * (new / old - 1)])
        gain = weights @ (after[1] - before[1]) * 1000 / (0.1 + 0.05 * young)
        np.testing.assert_allclose(rebate["surplus"].sel(measure="change"), [gain / weights.sum(), gain], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bc.Logit("price", nests={"plug": ["bev", "hev"]}), {"price": -1e-4, "lambda[plug]": 0.4}),
        (bc.Logit("price + range", wtp_space="price"), {"scale": 1e-4, "range": 30}),
        (bc.MixedLogit("price", random={"price": "-lognormal"}), {"price": -9, "sd(price)": 1}),
    ],
)
def test_a_gift_on_every_alternative_is_worth_itself(model, params):
    found = at_values(model._problem(DATA), params).forecast({"gift": {"price": "price - 700"}}, cost="price").estimate
    assert found["surplus"].sel(scenario="gift", measure="change", basis="mean") == pytest.approx(700)


def test_surplus_is_refused_where_it_has_no_mean():
    fit = at_values(
        bc.MixedLogit("price", random={"price": "normal"})._problem(DATA), {"price": -1e-4, "sd(price)": 1e-4}
    )
    with pytest.raises(bc.ModelError, match="no mean"):
        fit.forecast(cost="price")


def test_kinds_subsets_and_bans():
    shares = logit(TABLE["price"])[0]
    plug = FIT.forecast(kind="plug").estimate["share"].sel(kind=1, measure="level").item()
    assert plug == pytest.approx(WEIGHTS @ shares[:, [0, 3]].sum(axis=1))
    young = FIT.forecast(where="young == 1").estimate["share"]
    np.testing.assert_allclose(young, FIT.forecast(by="young").estimate["share"].sel(group=1))
    ban = FIT.forecast({"ban": bc.Scenario({"available": 0}, where="alt == 'gas'")}).estimate["share"]
    rest = shares * [1, 1, 0, 1]
    np.testing.assert_allclose(
        ban.sel(scenario="ban", measure="level"), WEIGHTS @ (rest / rest.sum(axis=1, keepdims=True))
    )


def test_willingness_to_pay_is_in_the_raw_columns_units():
    young = TABLE["young"] == 1
    slope = np.average(0.9 / TABLE["range"][young], weights=TABLE["weight"][young])
    assert FIT.wtp("range", cost="price", where="young == 1").estimate.item() == pytest.approx(slope * 1000 / 0.15)


def test_prediction_on_new_data():
    data = DATA.assign(size="where(range > 300, 'large', where(range > 150, 'mid', 'small'))")
    params = {"thousands": -0.1, "size[mid]": 0.5, "size[small]": 1.0, "asc[diesel]": 0, "asc[gas]": 0, "asc[hev]": 2.0}
    fit = at_values(bc.Logit("thousands + C(size) + each(1)")._problem(data), params)
    new = pd.DataFrame({"id": "a", "car": ["hev", "hydrogen"], "price": [30_000, 10_000], "size": "small"})
    with pytest.warns(bc.BayesChoiceWarning, match="not fitted on 'hydrogen'"):
        found = fit.predict(bc.Choices.from_long(new, case="id", alt="car")).summary()
    assert found[["case", "alt", "estimate"]].values.tolist() == [["a", "hev", 0.5], ["a", "hydrogen", 0.5]]
    with pytest.raises(bc.DataError, match="new level 'van'"):
        fit.predict(bc.Choices.from_long(new.assign(car=["hev", "gas"], size="van"), case="id", alt="car"))


def test_a_change_has_its_own_tight_interval():
    fit = bc.Logit("price + each(1, base='gas')", fixed={"asc[diesel]": -1}).mle(DATA)
    summary = fit.forecast({"cut": {"price": "price - 100 * (alt == 'bev')"}}).sel(scenario="cut", alt="bev").summary()
    assert summary.set_index("measure")["sd"]["change"] < summary.set_index("measure")["sd"]["level"] / 20
    xr.testing.assert_identical(fit.predict(draws=3).draws, fit.predict(draws=3).draws)


def test_validation_sets_observed_beside_predicted():
    table = FIT.validate(DATA)
    observed, predicted = WEIGHTS @ DATA.by_alt(TABLE["chosen"].to_numpy()), WEIGHTS @ logit(TABLE["price"])[0]
    np.testing.assert_allclose(table[["observed", "estimate"]].T, [observed, predicted])
    np.testing.assert_allclose(table["wape"], 100 * np.abs(observed - predicted).sum())


def test_a_scenario_that_changes_nothing_is_pointed_out():
    with pytest.warns(bc.BayesChoiceWarning, match="'typo' changes nothing"):
        FIT.forecast({"typo": {"price": "price - 5000 * (alt == 'bevv')"}})


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: FIT.forecast({"a": {"prize": 1}}), "Did you mean 'price'"),
        (lambda: FIT.forecast({"price": "price * 2"}), "not a scenario"),
        (lambda: FIT.forecast({"a": {"weight": 1}}), "cannot change the weights"),
        (lambda: FIT.forecast({"a": bc.Scenario({"price": 1}, start=3)}), "dynamic models"),
        (lambda: FIT.forecast(by="plug"), "use kind="),
        (lambda: FIT.forecast(where="young > 5"), "No case meets"),
        (lambda: FIT.forecast(costs="price"), "Did you mean 'cost'"),
        (lambda: FIT.elasticities("price", changed="bevs"), "Did you mean 'bev'"),
        (lambda: FIT.person_coefficients(), "same coefficients"),
        (
            lambda: bc.compare({"a": FIT, "b": at_values(FIT.model._problem(DATA.split()[0]), PARAMS)}),
            "different outcomes",
        ),
    ],
)
def test_bad_questions_are_explained(ask, message):
    with pytest.raises(bc.BayesChoiceError, match=message):
        ask()


def test_an_elasticity_across_a_threshold_is_refused():
    fit = at_values(bc.Logit("on(young < 1, 'bev')")._problem(DATA), {"young < 1[bev]": 1.0})
    with pytest.raises(bc.ModelError, match="jumps when 'young' moves"):
        fit.elasticities("young")


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bc.Logit("price + price:young"), {"price": -1e-4, "price:young": 2e-4}),
        (
            bc.MixedLogit("price + price:young", random={"price": "-lognormal"}),
            {"price": -9, "sd(price)": 1, "price:young": 1e-6},
        ),
    ],
)
def test_surplus_is_doubted_where_someone_likes_to_pay(model, params):
    with pytest.warns(bc.BayesChoiceWarning, match="cannot be trusted"):
        notes = at_values(model._problem(DATA), params).forecast(cost="price").notes
    assert sum("cannot be trusted" in note for note in notes) == 1


def test_a_ban_for_some_leaves_the_rest_exactly_alone():
    fit = at_values(
        bc.MixedLogit("price", random={"price": "-lognormal"})._problem(DATA), {"price": -9, "sd(price)": 1}
    )
    ban = bc.Scenario({"available": 0}, where="alt == 'bev' and young == 1")
    change = fit.forecast({"ban": ban}, by="young", cost="price").estimate.sel(
        scenario="ban", measure="change", group=0
    )
    np.testing.assert_allclose(np.append(change["share"], change["surplus"]), 0, atol=1e-6)


def test_new_data_that_hold_a_derived_column_still_derive_it():
    again = as_choices(DATA.tables["rows"], weight="weight")
    xr.testing.assert_allclose(FIT.elasticities("price", data=again).estimate, FIT.elasticities("price").estimate)
    with pytest.warns(bc.BayesChoiceWarning, match="'thousands' is not price / 1000"):
        FIT.predict(as_choices(DATA.tables["rows"].assign(thousands=1.0)))


def test_new_data_with_other_labels_are_pointed_out():
    fit = at_values(bc.Logit("on(1, 'bev')")._problem(DATA), {"asc[bev]": 1.0})
    with pytest.warns(bc.BayesChoiceWarning, match="not fitted on 1, 2"):
        fit.predict(bc.Choices.from_long(offers(2), case="case"))


def test_validation_by_kind():
    by_alt, by_kind = (FIT.validate(DATA, **options)[["observed", "estimate"]] for options in ({}, {"kind": "plug"}))
    np.testing.assert_allclose(by_kind, [by_alt.iloc[[1, 2]].sum(), by_alt.iloc[[0, 3]].sum()])
