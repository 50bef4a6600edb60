import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayeschoice as bc
from tests.support.dynamic_panels import fit_at, reread, small_fleet
from tests.support.fits import at_values
from tests.support.households import cars_and_trucks, survey, three_counts, with_gaps

GRAMS_A_MILE, GRAMS_A_DAY = {"car": 300, "truck": 500}, 600
FACTORS = bc.Emissions(
    {kind: {"CO2": [f"{rate} g/mile", f"{GRAMS_A_DAY} g/day"]} for kind, rate in GRAMS_A_MILE.items()}
)


def by_hand(data, ranks):
    """Give the weighted means over vehicles of distance and of kilograms, by rank and then over all."""
    cars = data.vehicles.assign(weight=data.weights[data.owner], rank=np.minimum(data.rank, ranks - 1))
    cars["CO2"] = (cars["miles"] * cars["kind"].map(GRAMS_A_MILE).astype(float) + 365 * GRAMS_A_DAY) / 1000
    groups = [*(cars[cars["rank"] == rank] for rank in range(ranks)), cars]
    return pd.DataFrame([np.average(one[["miles", "CO2"]], axis=0, weights=one["weight"]) for one in groups]).to_numpy()


def test_a_forecast_by_rank_matches_the_simulator():
    model, truth = three_counts()
    data = model.simulate(survey(40_000, types=True), truth, seed=1)
    level = at_values(model._problem(data), truth).forecast(emissions=FACTORS, draws=1).estimate.sel(measure="level")
    assert list(level.indexes["rank"]) == ["first", "second", "all"]
    found = np.column_stack([level[f"{name}_per_vehicle"].squeeze() for name in ("distance", "CO2")])
    assert_allclose(found, by_hand(data, 2), rtol=0.015)  # four standard errors of the second vehicle's mean
    whole = level.sel(basis="mean", kind="all", rank="all").squeeze()
    assert whole["CO2"].dims == ()
    assert float(whole["CO2"]) == pytest.approx(float(whole["CO2_per_vehicle"] * whole["vehicles"]))


def test_validation_gives_each_rank_and_the_vehicles_that_have_no_regression():
    (model, truth), data = three_counts(), survey(300, types=True)
    table = at_values(model._problem(data), truth).validate(data, emissions=FACTORS, draws=1).set_index("outcome")
    assert list(table.loc["CO2_per_vehicle", "rank"]) == ["first", "second", "later", "all"]
    found = np.column_stack([table.loc[f"{name}_per_vehicle", "observed"] for name in ("distance", "CO2")])
    assert_allclose(found, by_hand(data, 3))


def test_validation_leaves_out_unknown_distances():
    (model, truth), data = three_counts(), with_gaps(survey(300, types=True))
    table = at_values(model._problem(data), truth).validate(data, draws=1).set_index(["outcome", "rank"])
    first = (data.rank == 0) & ~np.isnan(data.distances)
    right = np.average(data.distances[first], weights=data.weights[data.owner[first]])
    assert table["observed"].sort_index()["distance_per_vehicle", "first"].item() == pytest.approx(right)


def test_a_family_without_ranks_gives_distance_a_vehicle_by_kind():
    (model, truth), data = cars_and_trucks(), survey(300)
    level = at_values(model._problem(data), truth).forecast(draws=1).estimate.sel(measure="level", basis="mean")
    assert_allclose(level["distance_per_vehicle"], level["distance"] / level["vehicles"])


def test_a_fleet_gives_its_first_and_second_car_as_simulated():
    model, years, truth = small_fleet(4000, 5)
    opening = reread(years, years.table[years.table["year"] <= 2003])
    forecast = fit_at(model, opening, truth).forecast(periods=1, emissions=bc.Emissions({"*": {"CO2": "200 g/km"}}))
    level = forecast.estimate.sel(scenario="baseline", measure="level", basis="mean", period=2004)
    driven = pd.DataFrame(years.per_car(years.distances, np.nan)[years.time == 2004])
    found = level["distance_per_vehicle"].sel(rank=["first", "second"]).to_numpy()
    assert (np.abs(found - driven.mean()) < 4 * driven.sem()).all()
    assert_allclose(level["CO2_per_vehicle"], 0.2 * level["distance_per_vehicle"])
