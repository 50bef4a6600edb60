"""The figures of docs/models/optimal-stopping.md. Run with ``-m slow -s`` to see them."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.datasets.cirillo_experiment import cirillo_stopping
from bayeschoice.datasets.maryland_waiting import maryland_stopping
from bayeschoice.study.file import Study
from tests.support.stopping_panels import fit_at

MAKERS = {"cirillo-stopping": cirillo_stopping, "maryland-stopping": maryland_stopping}


@pytest.fixture(scope="module")
def maryland():
    return maryland_stopping()


@pytest.mark.parametrize("name", MAKERS)
def test_study_has_the_model_that_made_its_data(name):
    made = MAKERS[name](20)
    assert Study.read(name).model().loglik(made.data, made.truth) == made.model.loglik(made.data, made.truth)


def test_study_can_fit_its_market(tmp_path):
    series = pd.DataFrame({"month": range(40), "cents": 300 + np.random.default_rng(0).normal(size=40)})
    series.to_csv(tmp_path / "prices.csv", index=False)
    market = 'file = "prices.csv", columns = { gas = "cents / 100" }, period = "month", method = "ols", compound = 6'
    model = f'family = "OptimalStopping"\nutility = "gas"\nkeep = 1\nmarket = {{ {market} }}'
    (tmp_path / "study.toml").write_text(f"[data]\n[model]\n{model}")
    expected = bc.Market.fit(series, {"gas": "cents / 100"}, method="ols").compound(6)
    pd.testing.assert_frame_equal(Study.read(tmp_path / "study.toml").model().market.summary(), expected.summary())


@pytest.mark.slow
@pytest.mark.parametrize("name", MAKERS)
def test_default_tree_is_close_to_a_much_finer_one(name):
    made = MAKERS[name]()
    logliks = pd.Series(
        {nodes: made.model.replace(nodes=nodes).loglik(made.data, made.truth) for nodes in (1, 2, 3, 5, 15)}
    )
    print(f"\n{name}, simulated: log-likelihood {logliks[15]:.3f}; errors by nodes\n{logliks - logliks[15]}")
    assert abs(logliks[made.model.nodes] - logliks[15]) < 0.05


@pytest.mark.slow
def test_cirillos_experiment():
    errors, covered = {"stopping": [], "logit": []}, []
    for seed in range(20):
        made = cirillo_stopping(seed=seed)
        truth, same_cases = (
            pd.Series(made.truth),
            made.data.take(made.data._unit_values("period <= 12").to_numpy() == 1),
        )
        fits = {"stopping": made.model.mle(made.data), "logit": bc.Logit(made.model.utility).mle(same_cases)}
        for name, fit in fits.items():
            errors[name].append(np.sqrt(np.mean((pd.Series(fit.params) - truth) ** 2)))
        summary = fits["stopping"].summary()
        covered.append((summary["lower"] < truth) & (truth < summary["upper"]))
    table = pd.DataFrame(errors).agg(["mean", "min", "max"])
    print(f"\nRoot mean square error over 20 simulated samples\n{table}\n95% intervals cover {np.mean(covered):.1%}")
    assert table.loc["mean", "stopping"] < min(0.39, table.loc["mean", "logit"] / 2)
    assert np.mean(covered) > 0.88


@pytest.mark.slow
def test_maryland_buys_in_three_year_waves(maryland):
    forecast = fit_at(maryland.model, maryland.data, maryland.truth).forecast(draws=1).estimate["sales"]
    sales = forecast.sel(scenario="baseline", measure="level", basis="mean", alt="all").to_numpy()
    rows = maryland.data.table
    purchases = rows[rows["alt"] != "current"].groupby("household")["chosen"].sum()
    print(
        f"\nSimulated purchases a household: {purchases.mean():.2f}\n{purchases.value_counts(normalize=True)}\n{sales}"
    )
    for wave in sales.reshape(3, 6):
        assert wave[:3].max() > 1.5 * wave[5]


@pytest.mark.slow
def test_maryland_beats_a_static_logit_on_a_held_out_fifth(maryland):
    rest, held_out = maryland.data.split(0.2)
    model, logit = maryland.model.replace(beyond="carry"), bc.Logit(maryland.model.utility)
    rest_in, held_out_in = (data.take(model._problem(data).panel.in_market) for data in (rest, held_out))
    ours, theirs = model.mle(rest), logit.mle(rest_in)
    scores = model.loglik(held_out, ours.params), logit.loglik(held_out_in, theirs.params)
    print(
        f"\nHeld-out log-likelihood of {len(held_out_in)} simulated cases in the market, stopping and logit: {scores}"
    )
    assert scores[0] > scores[1]


@pytest.mark.slow
def test_loo_and_marylands_horizon(maryland):
    table = maryland.model.compare_horizons(maryland.data, method="mle")
    print(f"\nSimulated with a horizon of 3\n{table.to_string()}")
    assert -table.loc[3, "difference"] <= 2 * table.loc[3, "difference_se"]
    assert -table.loc[0, "difference"] > 2 * table.loc[0, "difference_se"]
