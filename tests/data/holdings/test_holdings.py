import tomllib

import numpy as np
import pandas as pd
import pytest

from bayeschoice.data.holdings.holdings import Holdings
from bayeschoice.data.prepared import prepare
from bayeschoice.data.scenario import Scenario
from bayeschoice.errors import BayesChoiceError, DataError
from tests.support.shared_data import real_file

HOUSEHOLDS = pd.DataFrame({"id": ["03", "01", "02", "04"], "income": [30, 10, 20, -9], "w": [3.0, 1.0, 2.0, 4.0]})
VEHICLES = pd.DataFrame(
    {
        "ID": [3, 1, 3, 3, 4],
        "body": [1, 1, 4, 1, 3],
        "miles": [5.0, 12.0, 9.0, 2.0, -9],
        "year": [2001, 1995, 1999, 1990, 2000],
        "mpg": [30.0, 20.0, 15.0, 25.0, 18.0],
    }
)
TYPES = pd.DataFrame({"kind": ["Truck", "Car"], "price": [35.0, 25.0]})
ROLES = {"id": "id", "distance": "miles", "kind": "body", "kinds": {"car": 1, "truck": [3, 4]}, "weight": "w"}


def holdings(households=HOUSEHOLDS, vehicles=VEHICLES, **changes):
    return Holdings(households, vehicles, **{**ROLES, "missing": [-9], **changes})


def test_vehicles_join_their_households_most_driven_first():
    before = VEHICLES.copy()
    data = holdings()
    assert data.units.tolist() == ["01", "02", "03", "04"]
    assert data.weights.tolist() == [1, 2, 3, 4]
    assert data.counts.tolist() == [1, 0, 3, 1]
    assert data.rank.tolist() == [0, 0, 1, 2, 0]
    np.testing.assert_array_equal(data.distances, [12, 9, 5, 2, np.nan])
    np.testing.assert_array_equal(data.counts_by_kind, [[1, 0], [0, 0], [2, 1], [0, 1]])
    np.testing.assert_array_equal(data.distance_by_kind, [[12, 0], [0, 0], [7, 9], [0, np.nan]])
    np.testing.assert_array_equal(data.joined["income"], [10, 30, 30, 30, np.nan])
    assert data.describe() == "4 households (1 with no vehicle), 5 vehicles (1 with no distance)"
    pd.testing.assert_frame_equal(VEHICLES, before)


@pytest.mark.parametrize(
    ("homes", "cars", "counts"),
    [
        (["0012", "0130"], ["12.0", "12"], [2, 0]),
        (["12", "130"], ["00130"], [0, 1]),
        (["01", "1"], ["1"], [0, 1]),
        (["-9", "A7"], ["-9", "A7"], [1, 1]),
    ],
)
def test_ids_join_across_files_that_stored_them_differently(tmp_path, homes, cars, counts):
    for name, ids in (("homes", homes), ("cars", cars)):
        (tmp_path / name).write_text(f"id,{name}\n" + "".join(f"{one},1\n" for one in ids))
    data = Holdings(tmp_path / "homes", tmp_path / "cars", id="id", missing=[-9])
    assert data.counts.tolist() == counts
    assert list(map(str, data.units)) == homes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vehicles": VEHICLES.assign(ID=[3, 1, 77, 3, 4])}, "77, a vehicle with no household, in row 2"),
        ({"households": HOUSEHOLDS.assign(id=["03", "01", "03", "04"])}, "duplicate id '03' in row 2"),
        ({"households": HOUSEHOLDS.assign(id=["03", "01", None, "04"])}, "'id' is missing in row 2"),
        ({"vehicle_id": "body"}, "duplicate id 1 within one household in row 3"),
        ({"missing": {"income": [-9]}}, r"'miles' is -9.0 in row 4.*missing="),
        ({"missing": {"mile": [-9]}}, "Did you mean 'miles'"),
        ({"households": HOUSEHOLDS.assign(w=[1, -2, 1, 1])}, "'w' is -2 in row 1"),
        ({"kinds": {"car": 1, "truck": 4}}, "'body' is 3.*no kind's code.*row 4"),
        ({"kinds": {"car": 1, "truck": [1, 3, 4]}}, "one code to two kinds"),
        ({"types": TYPES[:1]}, "no row of the type 'car'"),
        ({"types": pd.concat([TYPES, TYPES])}, "second row for 'Truck'"),
        ({"types": TYPES.assign(income=1)}, "Both.*'income'"),
        ({"distance_unit": "furlong"}, "not a unit of distance"),
        ({"distance": "mile"}, "Did you mean 'miles'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(DataError, match=message):
        holdings(**changes)


def test_a_name_belongs_to_one_table():
    data = holdings(HOUSEHOLDS.assign(year=2001), VEHICLES.assign(W=[3, 1, 3, 3, 4]))
    assert "W" not in data.vehicles
    assert data.joined["vehicle_year"].tolist() == [1995, 1999, 2001, 1990, 2000]
    assert data.notes == ("The vehicles' 'year' is now 'vehicle_year', as another table has that name.",)


def test_a_filter_says_what_it_left_out():
    data = holdings().filter("income > 0", "mpg >= 20")
    assert data.units.tolist() == ["01", "02"]
    assert data.alts.tolist() == ["car", "truck"]
    assert data.notes == (
        "Left out 1 households, with 1 vehicles, that lack a value for income > 0.",
        "Left out 1 households, with 3 vehicles, that fail mpg >= 20.",
    )
    with pytest.raises(DataError, match="No household is left"):
        data.filter("income > 99")


def test_scenarios_reach_every_table_and_its_derived_columns():
    data = holdings(types=TYPES).assign(burden="price / income", cost="burden * 100 / mpg")
    changed = data.changed(Scenario({"price": "price + 5"}, where="income == 10"))
    assert changed.offers["price"].tolist() == [30, 40, *[25, 35] * 3]
    np.testing.assert_allclose(changed.vehicles["cost"][:2], [30 / 10 * 100 / 20, 35 / 30 * 100 / 15])
    richer = data.changed(Scenario({"income": "income * 2"}))
    np.testing.assert_allclose(richer.vehicles["cost"], data.vehicles["cost"] / 2)
    assert list(data._parts("price", None)) == ["car", "truck"] and not data._parts("mpg", None)


def test_panel_rows_are_sorted_and_held_out_by_household():
    households = pd.DataFrame({"id": [2, 1, 2, 1], "wave": [2021, 2021, 2020, 2020]})
    vehicles = pd.DataFrame({"id": [2, 1, 2], "wave": [2021.0, 2020.0, 2021.0], "kind": "car"})
    prices = pd.DataFrame({"kind": "car", "wave": [2021, 2020, 2019], "price": [21, 20, 19]})
    data = Holdings(households, vehicles, id="id", period="wave", kind="kind", types=prices)
    assert data.units.tolist() == ["1 / 2020", "1 / 2021", "2 / 2020", "2 / 2021"]
    assert data.counts.tolist() == [1, 0, 0, 2]
    assert data.period_codes.tolist() == [0, 1, 0, 1]
    assert data.offers["price"].tolist() == [20, 21, 20, 21]
    assert [part.households["id"].nunique() for part in data.split(0.5)] == [1, 1]
    driven = data.with_vehicles(vehicles.assign(km=[1, 2, 4]), distance="km")
    assert driven.allocations().table["km"].tolist() == [2, 0, 0, 5]
    assert driven.allocations().people.tolist() == [0, 0, 1, 1]
    assert driven.choices().people.tolist() == [0, 1, 1]
    with pytest.raises(DataError, match="no household in its period"):
        Holdings(households, vehicles.assign(wave=2019), id="id", period="wave")


def test_a_simulator_can_fill_empty_garages_in_its_own_order():
    empty = Holdings(HOUSEHOLDS, id="id", distance="miles").assign(km="miles * 1.6")
    assert empty.counts.tolist() == [0, 0, 0, 0]
    rows = empty.join(pd.DataFrame({"miles": [9.0, 1.0], "slot": [1, 0]}), np.array([1, 1]))
    data = empty.with_vehicles(rows, rank="slot")
    assert data.counts.tolist() == [0, 2, 0, 0]
    assert data.vehicles["km"].tolist() == [1.6, 14.4]
    assert "income" not in data.vehicles


def test_each_vehicle_as_a_choice():
    choices = holdings(types=TYPES, distance_unit="1000 miles").choices(averages={"class_mpg": "mpg"})
    chosen = choices.table.iloc[choices.chosen]
    assert chosen["kind"].tolist() == ["car", "truck", "car", "car"]
    assert chosen["miles"].tolist() == [12, 9, 5, 2]
    assert choices.weights.tolist() == [1, 3, 3, 3]
    assert choices.people.tolist() == [0, 1, 1, 1]
    assert choices.table["price"].tolist() == [25, 35] * 4
    np.testing.assert_allclose(choices.table["class_mpg"][:2], [(20 + 3 * 55) / 7, (3 * 15 + 4 * 18) / 7])
    assert choices.settings["distance_unit"] == "1000 miles"
    assert choices.notes == (
        "Left out 1 households that have no vehicle.",
        "Left out 1 vehicles whose distance is unknown.",
    )


def test_a_derived_column_of_vehicle_and_class_differs_by_alternative():
    choices = holdings(types=TYPES).assign(ratio="price / mpg").choices()
    assert choices.table["ratio"][:2].tolist() == [25 / 20, 35 / 20]
    assert choices.changed(Scenario({"price": "price"})).table["ratio"].equals(choices.table["ratio"])


def test_the_newest_vehicle_is_found_before_the_filter():
    assert holdings().choices(newest="year").table["miles"].tolist() == [12, 12, 5, 5]
    assert holdings().choices(newest="year", filter="miles > 6").table["miles"].tolist() == [12, 12]
    undated = holdings(vehicles=VEHICLES.assign(year=[2001, -9, -9, 1990, 2000])).choices(newest="year")
    assert undated.table["miles"].tolist() == [12, 12]
    assert "Left out 1 households whose newest vehicle cannot be told." in undated.notes


def test_a_tie_for_newest_does_not_favour_the_most_driven():
    vehicles = pd.DataFrame({"id": np.repeat(np.arange(400), 2), "miles": [0, 1] * 400, "kind": "car", "year": 2000})
    data = Holdings(vehicles[["id"]].drop_duplicates(), vehicles, id="id", distance="miles", kind="kind")
    assert data.choices(newest="year").table["miles"].mean() == pytest.approx(0.5, abs=0.1)  # four standard errors


def test_allocations_never_read_an_undriven_vehicle_as_not_held():
    data = holdings(vehicles=VEHICLES.assign(miles=[5, 0, 9, 0, -9]), types=TYPES)
    strict = data.allocations()
    assert strict.table["miles"].tolist() == [0, 0, 5, 9]
    assert strict.notes == (
        "Left out 1 households, with 1 vehicles, that hold a vehicle whose distance is unknown.",
        "Left out 1 households, with 1 vehicles, that hold a class of vehicle and do not drive it.",
    )
    kept = data.allocations(least=0.1, price="price / 10")
    assert kept.table["miles"].tolist() == [0.1, 0, 0, 0, 5, 9]
    assert kept.notes[-1].startswith("Raised 1 distances from 0 to 0.1")
    assert kept.changed(Scenario({"price": 50})).table[kept.settings["price"]].tolist() == [5] * 6


STUDY = """
id = "id"
distance = "thousands"
kind = "body"
kinds = { car = 1, truck = [3, 4] }
missing = [-9]
columns = { cost = "income / mpg" }
households = { file = ["absent.csv", "homes.csv"], filter = "income > 0" }
vehicles = { file = "cars.csv", filter = "year > 1990", columns = { thousands = "miles / 1000" } }
types = { rows = [{ kind = "car", price = 25 }, { kind = "truck", price = 35 }] }
"""


@pytest.fixture
def study(tmp_path):
    def study(text=STUDY, vehicles=VEHICLES):
        HOUSEHOLDS.rename(columns=str.upper).to_csv(tmp_path / "homes.csv", index=False)
        vehicles.rename(columns=str.upper).to_csv(tmp_path / "cars.csv", index=False)
        return Holdings._from_study(tomllib.loads(text), lambda section: prepare(section, tmp_path))

    return study


def test_a_study_reads_files_in_capitals_and_reports_what_it_left_out(study):
    data = study()
    assert data.distances.tolist() == [0.012, 0.009, 0.005]
    assert data.changed(Scenario({"income": 60})).vehicles["cost"].tolist() == [3, 4, 2]
    assert [note.split(" that ")[0] for note in data.notes] == [
        "Left out 1 households",
        "Left out 1 rows of cars.csv",
        "Left out 1 vehicles whose households were left out.",
    ]
    choices = study(STUDY + 'choices = { newest = "year", columns = { burden = "price / income" } }')
    assert choices.changed(Scenario({"income": 5})).table["burden"].tolist() == [5, 7, 5, 7]
    assert len(study(STUDY + "[allocations]")) == 3


def test_a_study_still_refuses_a_vehicle_with_no_household(study):
    with pytest.raises(DataError, match=r"no household, in line 3 of cars\.csv"):
        study(vehicles=VEHICLES.assign(ID=[3, 8, 3, 3, 4]))
    with pytest.raises(BayesChoiceError, match="Did you mean 'weight'"):
        study(STUDY + 'wieght = "w"')


def test_national_surveys_match_their_published_totals():
    old = Holdings(
        real_file("nhts2001/households.csv.gz"),
        real_file("nhts2001/vehicles.csv.gz"),
        id="HOUSEID",
        vehicle_id="VEHID",
        distance="BESTMILE",
        missing=[-1, -7, -8, -9],
    )
    assert old.describe() == "22,178 households (1,241 with no vehicle), 44,354 vehicles (1,267 with no distance)"
    np.testing.assert_array_equal(old.counts, old.households["HHVEHCNT"])
    files = [real_file(f"nhts2022/{name}.csv.gz") for name in ("households", "vehicles")]
    new = Holdings(*files, id="houseid", weight="wthhfin")
    assert round(new.weights.sum()) == 127_544_707
    assert round(new.weights @ new.counts) == 232_837_104
