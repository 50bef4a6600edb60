import json

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.families.stopping.series import Autoregression, Posterior
from bayeschoice.serial import decode, encode
from tests.support.kernels import finite_differences
from tests.support.shared_data import real_file

MONTHLY = bc.Market(
    ["gas", "power"],
    intercept=[0.2, 0.5],
    persistence=[[0.9, -0.1], [0.2, 0.8]],
    covariance=[[0.04, 0.02], [0.02, 0.09]],
)
FUELS = {"gas": "gasoline_usd_per_gal", "power": "33.7 * electricity_usd_per_kwh"}


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    states = [np.array([0.0, 2.5])]
    for shock in rng.multivariate_normal([0, 0], MONTHLY.covariance, 6000):
        states.append(MONTHLY.intercept + MONTHLY.persistence @ states[-1] + shock)
    return pd.DataFrame(states, columns=MONTHLY.columns).assign(month=np.arange(len(states)))


def errors_in_sd(fitted, truth):
    summary = fitted.summary()
    return ((summary["estimate"] - truth.summary()["estimate"]) / summary["sd"]).abs()


def test_published_figures_of_energy_prices():
    path, span = real_file("energy_prices.csv"), {"period": "date", "since": "2003-01", "until": "2015-09"}
    market = bc.Market.fit(path, FUELS, method="ols", **span)
    np.testing.assert_allclose(market.intercept, [0.178, 0.134], atol=5e-4)
    np.testing.assert_allclose(market.persistence, [[0.9612, -0.0158], [0.0295, 0.9491]], atol=5e-5)


def test_nuts_agrees_with_the_exact_posterior(series):
    exact, sampled = (bc.Market.fit(series[:300], ["gas", "power"], method=method) for method in ("ols", "nuts"))
    assert errors_in_sd(sampled, exact).max() < 0.2
    np.testing.assert_allclose(sampled.summary()["sd"], exact.summary()["sd"], rtol=0.12)


def test_gradient_of_the_posterior(series):
    values = series[["gas", "power"]].to_numpy()[:20]
    density = Posterior(Autoregression(values[:-1], values[1:]))
    at = 4 * np.random.default_rng(0).normal(size=density.size)
    np.testing.assert_allclose(density(at)[1], finite_differences(lambda x: density(x)[0], at), rtol=1e-6)


def test_compounding_gives_the_process_of_every_sixth_month(series):
    assert errors_in_sd(bc.Market.fit(series, ["gas", "power"], method="ols"), MONTHLY).max() < 3.5
    assert (
        errors_in_sd(
            bc.Market.fit(series[::6], ["gas", "power"], period="month", method="ols"), MONTHLY.compound(6)
        ).max()
        < 3.5
    )
    walk = bc.Market("gas", intercept=0.1, persistence=1, sd=0.5).compound(4)
    np.testing.assert_allclose(walk.summary()["estimate"], [0.4, 1, 1])


@pytest.mark.parametrize("steps", [2, 1.5, 6])
def test_a_longer_step_can_be_divided(series, steps):
    for market in (
        MONTHLY,
        bc.Market.fit(series, "gas", method="ols"),
        bc.Market("gas", intercept=0.1, persistence=1, sd=0.5),
    ):
        pd.testing.assert_frame_equal(market.compound(steps).compound(1 / steps).summary(), market.summary())


def test_no_step_crosses_a_gap(series):
    holed = series[:60].drop(index=20).assign(gas=lambda rows: rows["gas"].mask(rows.index == 40))
    with pytest.warns(bc.BayesChoiceWarning, match="4 steps are left out, 55 used"):
        market = bc.Market.fit(holed.sample(frac=1, random_state=0), "gas", period="month", method="ols")
    kept = np.setdiff1d(np.arange(59), [19, 20, 39, 40])
    line = np.polyfit(series["gas"][kept], series["gas"][kept + 1], 1)
    np.testing.assert_allclose([market.persistence[0, 0], market.intercept[0]], line)


def test_a_fitted_market_is_saved_with_its_draws(series):
    market = bc.Market.fit(series[:50], ["gas", "power"], method="ols").compound(2)
    pd.testing.assert_frame_equal(decode(json.loads(json.dumps(encode(market)))).summary(), market.summary())


def test_an_explosive_process_gets_a_warning():
    with pytest.warns(bc.BayesChoiceWarning, match="'gas', 'power' is explosive: a shock grows by 10%"):
        bc.Market(["gas", "power"], persistence=[[0.9, 0.2], [0.2, 0.9]], sd=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: bc.Market("gas", persistence=0.9), "sd= or as covariance="),
        (lambda _: bc.Market("gas", persistence=0.9, sd=-1), "sd cannot be"),
        (lambda _: bc.Market("gas", persistence=[0.9, 0.1], sd=1), "persistence cannot be"),
        (lambda _: bc.Market(["a", "a"], persistence=0.9, sd=1), "columns cannot be"),
        (lambda _: bc.Market(["a", "b"], persistence=0.9, covariance=[[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda _: bc.Market("gas", persistence=0.9, sd=1, draws={"intercept": [1]}), "draws must be"),
        (lambda _: bc.Market("gas", persistence=-0.5, sd=1).compound(0.5), "changes sign"),
        (lambda _: MONTHLY.compound(0), "steps cannot be"),
        (lambda rows: bc.Market.fit(rows[:4], "gas"), "has 3 pairs"),
        (lambda rows: bc.Market.fit(rows, "gass"), "Did you mean 'gas'"),
        (lambda rows: bc.Market.fit(rows, {"a": "gas", "b": "2 * gas"}), "made from the others"),
        (lambda rows: bc.Market.fit(rows.assign(month=rows["month"] // 2), "gas", period="month"), "'month' repeats 0"),
        (lambda rows: bc.Market.fit(rows, "gas", since=3), "Name it with period="),
    ],
)
def test_bad_input(series, make, message):
    with pytest.raises(bc.BayesChoiceError, match=message):
        make(series)
