import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit

import bayeschoice as bc
from tests.support.dynamic_panels import fit_at, reread, small_replacement

CHAIN = {8: {8: 0.8, 14: 0.2}, 14: {8: 0.3, 14: 0.7}}
CARS = [(fuel, age) for fuel in ("petrol", "diesel") for age in range(4)]


class Plain:
    """Liu's equations 2.31 to 2.41 by recursion, for one type of household."""

    def __init__(self, b, rich):
        self.b, self.theta = b, b["money"] * np.exp(b["money:rich"] * rich)
        self.phi = -b["money"] / (2 * b["response"])
        self.worth = functools.cache(self._worth)

    def drive(self, owner, price, car):
        gamma = (
            -2 * self.phi * (self.b["driving"] + self.b["driving:age"] * car[1] + self.b["driving:owner_age"] * owner)
        )
        cost = price / {"petrol": 10, "diesel": 16}[car[0]]
        k = max((self.theta * cost - gamma) / (2 * self.phi), 0)
        return k, -self.theta * cost * k + gamma * k + self.phi * k**2

    def nest(self, car):
        sell, scrap = (
            one / self.b["lambda"]
            for one in (self.theta * 6e4 * 0.6 ** car[1], self.theta * 5000 + self.b["scrapping"])
        )
        return scrap - sell, self.b["lambda"] * np.logaddexp(sell, scrap)

    def year(self, owner, price, car):
        older = car and (car[0], min(car[1] + 1, 3))
        later = sum(chance * self.value(owner + 1, then, older) for then, chance in CHAIN[price].items())
        return 0.9 * later + (
            self.b["holding"] + self.b["holding:age"] * car[1] + self.drive(owner, price, car)[1] if car else 0
        )

    def _worth(self, owner, price, held):
        proceeds = self.nest(held)[1] if held else 0.0
        found = {
            car: proceeds + self.b["buying"] - self.theta * 6e4 * 0.6 ** car[1] + self.year(owner, price, car)
            for car in CARS
        }
        return (
            found
            | {"keep": self.year(owner, price, held)}
            | ({None: proceeds + self.year(owner, price, None)} if held else {})
        )

    def value(self, owner, price, held):
        if owner > 37:
            return self.nest(held)[1] if held else 0.0
        return np.logaddexp.reduce(list(self.worth(owner, price, held).values()))


@pytest.fixture(scope="module")
def small():
    return small_replacement(80)


def test_likelihood_agrees_with_the_recursion(small):
    model, data, truth = small
    plains, expected, before = [Plain(truth, rich) for rich in (0, 1)], 0.0, None
    for row in data.table.itertuples():
        plain, now = plains[row.rich], (row.owner_age, row.fuel_price)
        car = None if pd.isna(row.car) else (row.fuel, min(int(row.age), 3))
        if car:
            expected += stats.norm.logpdf(np.log(row.distance), np.log(plain.drive(*now, car)[0]) - 0.3**2 / 2, 0.3)
        if row.year > 2000:
            held = None if pd.isna(before.car) else (before.fuel, min(int(before.age) + 1, 3))
            keeps = row.car == before.car or not (held or car)
            expected += plain.worth(*now, held)["keep" if keeps else car] - plain.value(*now, held)
            if held and not keeps:
                expected += log_expit(plain.nest(held)[0] * (2 * before.scrapped - 1))
        before = row
    assert model.loglik(data, truth) == pytest.approx(expected, abs=1e-8)


def test_nobody_drives_a_negative_distance(small):
    model, data, truth = small
    params = {**truth, "response": 20_000.0}
    plain, table = (
        Plain(params, 0),
        model.solve(data, params).query("rich == 0 and owner_age == 33 and fuel_price == 14"),
    )
    assert plain.drive(33, 14, ("petrol", 1))[0] == 0
    assert table.query("fuel == 'petrol' and age == 1")["value"].iloc[0] == pytest.approx(
        plain.value(33, 14, ("petrol", 1))
    )


def test_forecasts_agree_with_simulated_households():
    still = {"fuel_price": {"values": [8, 14], "transitions": [[1, 0], [1, 0]]}}
    model, years, truth = small_replacement(6000, 3, markov=still)
    fit = fit_at(model, reread(years, years.table[years.table["year"] == 2000].assign(scrapped=np.nan)), truth)
    found = fit.forecast(periods=2).estimate.sel(scenario="baseline", measure="level", basis="mean", kind="all")
    rows = years.table.assign(vehicles=years.held, sales=years.bought & (years.ages == 0)).fillna(
        {"distance": 0, "scrapped": 0}
    )
    for year in (2001, 2002):
        for name in ("vehicles", "distance", "sales", "scrapped"):
            seen = rows.loc[rows["year"] == year - (name == "scrapped"), name]
            assert abs(found[name].sel(period=year) - seen.mean()) < 4 * seen.sem(), name


def test_the_steady_state_is_the_mean_over_a_generation(small):
    found = fit_at(*small).forecast(periods=48).estimate.sel(scenario="baseline", measure="level", basis="mean")
    np.testing.assert_allclose(found["count_share"].sum("count"), 1)
    np.testing.assert_allclose(found["distance"][40:48].mean("period"), found["distance"][48], rtol=1e-6)


def test_a_change_in_a_markov_column_lasts(small):
    model, data, truth = small
    taxed = fit_at(*small).forecast({"tax": {"fuel_price": "1.5 * fuel_price"}, "bonus": {"bonus": 9000}}).estimate
    dearer = model.replace(cost={fuel: f"1.5 * {source}" for fuel, source in model.arguments["cost"].items()})
    same = fit_at(dearer, data, truth).forecast().estimate
    np.testing.assert_allclose(
        taxed["distance"].sel(scenario="tax", measure="level"), same["distance"][0].sel(measure="level")
    )
    assert (taxed["scrapped"].sel(scenario="bonus", measure="change") > 0).all()
    with pytest.raises(bc.ModelError, match="moves its whole chain"):
        fit_at(*small).forecast({"tax": {"fuel_price": "fuel_price + rich"}})


def test_bad_models_are_refused(small):
    model, data, _ = small
    for changes, message in [
        (
            {"markov": {"fuel_price": {"values": [8, 14], "transitions": [[1, 0], [0.5, 0.4]]}}},
            r"Row 2 .*fuel_price.* sum 0\.9",
        ),
        ({"markov": {"fuel_price": {"values": [8, 14], "transitions": [[1]]}}}, "square matrix"),
        (
            {"markov": {"fuel_price": {"values": [0.8, 1.4], "transitions": np.eye(2)}}},
            "is 14, far from its Markov values, in row 0",
        ),
        ({"lifetime": (31, 37)}, "'owner_age' is 30 in row 0"),
        ({"lifetime": (30, 10**6)}, "The limits are"),
        ({"price": {"petrol": 1}}, "'diesel' is not a key of price="),
    ]:
        with pytest.raises(bc.BayesChoiceError, match=message):
            model.replace(**changes).build(data)
    first = data.table.iloc[:1].assign(car=-1, scrapped=np.nan)
    with pytest.raises(bc.DataError, match="household 0 has a second car"):
        model.build(reread(data, pd.concat([data.table, first])))
