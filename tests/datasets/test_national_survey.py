import functools
import hashlib
import threading
import zipfile
from dataclasses import replace
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice import DataError, StudyError
from bayeschoice.datasets import nhts
from bayeschoice.datasets.national_survey.codebooks import CODEBOOKS
from bayeschoice.study.file import Study
from tests.support.shared_data import real_file

FILES = {
    2001: ("HHPUB.csv", "VEHPUB.csv"),
    2009: ("Ascii/HHV2PUB.CSV", "Ascii/VEHV2PUB.CSV"),
    2017: ("hhpub.csv", "vehpub.csv"),
    2022: ("hhv2pub.csv", "vehv2pub.csv"),
}
# Three made-up households, and what each year's codebook calls the same facts.
HOUSEHOLDS = {
    "HOUSEID": "010 020 030",
    "HHVEHCNT": "3 2 0",
    "DRVRCNT": "2 1 2",
    "LIF_CYC": "04 09 04",
    "URBRUR": "01 02 01",
    "CENSUS_D": "09 01 09",
    "MSASIZE": "05 06 05",
    "HOMEOWN": "01 02 01",
}
VEHICLES = {"HOUSEID": "010 010 010 020 020", "VEHID": "01 02 03 01 02", "VEHTYPE": "01 04 07 01 03"}
WEIGHTS, MILES, MPG = "100 300 200", "12000 8000 500 4000 -9", "30 16 50 20 -9"
OWN = {
    2001: (
        {"EXPFLHHN": WEIGHTS, "HHFAMINC": "13 02 -7", "HBHRESDN": "2000 25 -9", "TDAYDATE": "200103 200205 200112"},
        {"BESTMILE": MILES, "EIADMPG": MPG, "GSCOST": "150 190 150 120 -9", "FUELTYPE": "4 1 4 4 -9"},
    ),
    2009: (
        {"WTHHFIN": WEIGHTS, "HHFAMINC": "13 02 -8", "HBRESDN": "3000 50 -9", "TDAYDATE": "200803 200904 200812"},
        {"BESTMILE": MILES, "EIADMPG": MPG, "GSCOST": "1.5 1.9 1.5 1.2 -9", "FUELTYPE": "4 1 4 4 -9"},
    ),
    2017: (
        {"WTHHFIN": WEIGHTS, "HHFAMINC": "06 01 -9", "HBRESDN": "3000 50 -9", "TDAYDATE": "201604 201704 201612"},
        {"BESTMILE": MILES, "FEGEMPG": MPG, "GSCOST": "1.5 1.9 1.5 1.2 -9", "FUELTYPE": "01 02 01 01 -8"},
    ),
    2022: (
        {"WTHHFIN": WEIGHTS, "HHFAMINC": "06 01 -7", "HBRESDN": "05 01 -9", "TDAYDATE": "202201 202301 202212"}
        | {"HOMEOWN": "02 03 01"},
        {"ANNMILES": MILES, "VEHFUEL": "01 02 01 01 -9"},
    ),
}


def write(folder, year, households=None, vehicles=None):
    """Write a year under the agency's names. A column given as None is left out."""
    years = {"VEHYEAR": f"{year - 3} {year + 1} {year} {year - 3} -8"}
    tables = (HOUSEHOLDS | OWN[year][0] | (households or {}), VEHICLES | years | OWN[year][1] | (vehicles or {}))
    for name, columns in zip(FILES[year], tables, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame({column: cells.split(" ") for column, cells in columns.items() if cells is not None})
        table.to_csv(folder / name, index=False)
    return folder


def vehicles_of(data):
    return data.vehicles.sort_values(["household", "vehicle"])


def said(data, words):
    return any(words in note for note in data.notes)


@pytest.mark.parametrize("year", FILES)
def test_every_year_has_the_same_columns_and_units(year, tmp_path):
    data = nhts(year, write(tmp_path, year), dollar_year=year)
    homes, vehicles = data.households, vehicles_of(data)
    assert homes["household"].tolist() == ["010", "020", "030"]
    assert data.weights.tolist() == [100, 300, 200]
    assert data.counts.tolist() == [2, 2, 0]
    assert homes["income"].tolist()[:2] == [62_500, 7_500 if year < 2017 else 5_000]
    assert homes["housing_density"].tolist()[:2] == ([2000, 25] if year == 2001 else [3000, 50])
    for name in ("children", "urban", "homeowner"):
        assert homes[name].tolist() == [1, 0, 1], name
    assert homes["retired"].tolist() == [0, 1, 0]
    assert homes["metro_size"].tolist() == [5, 0, 5]
    assert homes["division"].tolist() == ["Pacific", "New England", "Pacific"]
    assert vehicles["body"].tolist() == ["car", "pickup", "car", "suv"]
    assert vehicles["fuel"].tolist()[:3] == ["gasoline", "diesel", "gasoline"]
    assert vehicles["fuel"].isna().tolist() == [False, False, False, True]
    np.testing.assert_array_equal(vehicles["miles"], [12_000, 8_000, 4_000, np.nan])
    np.testing.assert_array_equal(vehicles["age"], [3, 0, 3, np.nan])
    assert said(data, "Left out 1 vehicles")
    assert said(data, "do not stand for the nation")


@pytest.mark.parametrize("year", [2001, 2009, 2017])
def test_prices_are_in_dollars_and_an_area_s_price_leaves_out_diesel(year, tmp_path):
    data = nhts(year, write(tmp_path, year), dollar_year=year)
    np.testing.assert_allclose(vehicles_of(data)["price_paid"], [1.5, 1.9, 1.2, np.nan])
    np.testing.assert_allclose(data.households["fuel_price"], [1.5, 1.2, 1.5])


def test_money_is_in_the_dollars_of_2022_by_default(tmp_path):
    home = nhts(2001, write(tmp_path, 2001)).households.iloc[0]
    assert [home["income"], home["fuel_price"]] == pytest.approx([62_500 * 1.653, 1.5 * 1.653], rel=1e-3)


def test_typical_mpg_gives_the_gallons_of_the_body_and_age(tmp_path):
    miles = np.array([100 * 12_000, 300 * 4_000])
    typical = vehicles_of(nhts(2001, write(tmp_path, 2001)))["typical_mpg"].to_numpy()
    np.testing.assert_allclose(typical[[0, 2]], miles.sum() / (miles @ [1 / 30, 1 / 20]))


def test_2017_tells_its_alternative_fuels_apart(tmp_path):
    write(tmp_path, 2017, vehicles={"FUELTYPE": "03 03 03 03 01", "HFUEL": "04 01 02 03 -1"})
    vehicles = vehicles_of(nhts(2017, tmp_path, light_only=False))
    assert vehicles["fuel"].tolist() == ["hybrid", "diesel", "plug-in hybrid", "battery", "gasoline"]
    assert vehicles["body"].tolist() == ["car", "pickup", "other", "car", "suv"]


def test_a_missing_income_is_that_of_like_households_and_is_marked(tmp_path):
    data = nhts(2001, write(tmp_path, 2001), dollar_year=2001)
    assert data.households["income"].iloc[2] == pytest.approx(62_500)
    assert data.households["income_imputed"].tolist() == [0, 0, 1]
    assert data.households["housing_density"].iloc[2] == 25
    assert said(data, "imputed for 1 households, 33.3% of the weight")
    assert said(data, "housing_density (1)")


def test_the_agency_s_own_imputation_comes_first(tmp_path):
    data = nhts(2022, write(tmp_path, 2022, {"HHFAMINC_IMP": "06 01 11"}))
    assert data.households["income"].tolist() == [62_500, 5_000, 300_000]
    assert data.households["income_imputed"].tolist() == [0, 0, 1]


def test_2001_keeps_the_national_sample_alone(tmp_path):
    data = nhts(2001, write(tmp_path, 2001, {"EXPFLHHN": "100 . 200", "WTHHFIN": "1 2 3"}))
    assert (data.weights.tolist(), data.counts.tolist()) == ([100, 200], [2, 0])
    assert said(data, "Left out 1 households that have no national weight")


def test_a_year_says_what_it_lacks(tmp_path):
    data = nhts(2022, write(tmp_path, 2022))
    (note,) = (note for note in data.notes if "These files of 2022 lack" in note)
    assert all(name in note and name not in data.joined for name in ("fuel_price", "typical_mpg", "state"))
    assert said(data, "the owner's own estimate")


@pytest.mark.parametrize(
    ("households", "vehicles", "message"),
    [
        ({"HHFAMINC": "13 02 19"}, {}, "HHFAMINC.*19.*no such code"),
        ({"DRVRCNT": "2 -5 2"}, {}, "DRVRCNT.*-5"),
        ({"DRVRCNT": "2 two 2"}, {}, "DRVRCNT.*two"),
        ({"HOUSEID": "010 020 020"}, {}, "020"),
        ({"EXPFLHHN": "100 inf 200"}, {}, "EXPFLHHN.*inf.*line 3"),
        ({"EXPFLHHN": None}, {}, "no column EXPFLHHN"),
        ({"EXPFLHHN": ". . ."}, {}, "No household has a weight"),
        ({"TDAYDATE": "201604 201604 201604"}, {}, "not the files of 2001"),
        ({}, {"HOUSEID": "010 010 010 020 040"}, "040"),
        ({}, {"VEHTYPE": "01 04 07 01 12"}, "VEHTYPE.*12"),
        ({}, {"BESTMILE": "1 2 3 4 -88"}, "BESTMILE.*-88"),
        ({}, {"GSCOST": "1.5 1.9 1.5 1.2 -9"}, "GSCOST.*1.5.*cents"),
    ],
)
def test_bad_files_are_refused(households, vehicles, message, tmp_path):
    with pytest.raises(DataError, match=message):
        nhts(2001, write(tmp_path, 2001, households, vehicles))


def test_a_file_that_cannot_be_read_gets_a_remedy_that_needs_no_option(tmp_path):
    with (write(tmp_path, 2001) / "HHPUB.csv").open("a") as file:
        file.write("040,1\n")
    with pytest.raises(DataError, match=r"Line 5 of HHPUB.*save it as CSV"):
        nhts(2001, tmp_path)


def test_a_price_in_cents_is_refused_where_the_year_has_dollars(tmp_path):
    with pytest.raises(DataError, match=r"GSCOST.*150.*dollars"):
        nhts(2017, write(tmp_path, 2017, vehicles={"GSCOST": "150 190 150 120 -9"}))


def test_unknown_years_are_refused(tmp_path):
    with pytest.raises(DataError, match="year=2010 is no year"):
        nhts(2010, tmp_path)
    with pytest.raises(DataError, match="dollar_year=2020 is no year"):
        nhts(2001, tmp_path, dollar_year=2020)


def study(folder, text):
    (folder / "mine.toml").write_text(f"[data]\n{text}")
    return Study.read(folder / "mine.toml").data(bc.Holdings)[0]


def test_a_study_names_the_survey_and_adds_to_it(tmp_path):
    text = """survey = "nhts"
    year = 2001
    dollar_year = 2001
    kinds = { car = "car", truck = ["van", "suv", "pickup"] }
    households = { columns = { thousands = "income / 1000" }, filter = "urban == 1" }
    vehicles = { filter = "fuel != 'diesel'" }"""
    data = study(write(tmp_path, 2001), text)
    assert data.households["thousands"].tolist() == pytest.approx([62.5, 62.5])
    assert data.counts_by_kind.tolist() == [[1, 0], [0, 0]]
    assert said(data, "HHFAMINC")
    assert data.changed(bc.Scenario({"income": "2 * income"})).households["thousands"].iloc[0] == 125


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('survey = "nts"', "knows no survey 'nts'"),
        ('survey = "nhts"', "needs the key 'year'"),
        ('survey = "nhts"\nyear = 2001\ndownload = "no"', "true or false"),
        ('survey = "nhts"\nyear = 2001\nmissing = [-1]', "Remove 'missing'"),
        ('survey = "nhts"\nyear = 2001\nhouseholds.file = "a.csv"', "no key 'file'"),
        ('survey = "nhts"\nyear = 2001\nhouseholds.columns.income = "1"', "already has a column 'income'"),
    ],
)
def test_a_study_s_mistakes_are_named(text, message, tmp_path):
    with pytest.raises(StudyError, match=message):
        study(write(tmp_path, 2001), text)


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Stand in for the agency with a server on loopback. Serving a year gives the list of paths asked for."""
    site, asked = tmp_path / "site", []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    server = HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=site))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def publish(year, name="survey.zip", **changes):
        write(site, year)
        with zipfile.ZipFile(site / "survey.zip", "w") as archive:
            for member in FILES[year]:
                archive.write(site / member, member)
            archive.writestr("trips.csv", "not needed")
        changes.setdefault("sha256", hashlib.sha256((site / "survey.zip").read_bytes()).hexdigest())
        url = f"http://127.0.0.1:{server.server_port}/{name}"
        monkeypatch.setitem(CODEBOOKS, year, replace(CODEBOOKS[year], url=url, **changes))
        return asked

    yield publish
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("year", FILES)
def test_the_archive_is_fetched_once_and_only_on_request(year, serve, tmp_path):
    asked, folder = serve(year), tmp_path / "mine"
    with pytest.raises(DataError, match="set download to true"):
        nhts(year, folder)
    assert not asked
    assert not folder.exists()
    for _ in range(2):
        assert nhts(year, folder, download=True).counts.tolist() == [2, 2, 0]
    assert asked == ["/survey.zip"]
    assert not list(folder.rglob("trips.csv"))


def test_a_study_downloads_only_on_request(serve, tmp_path):
    asked, text = serve(2022), 'survey = "nhts"\nyear = 2022\n'
    with pytest.raises(DataError, match="set download to true"):
        study(tmp_path, text)
    assert not asked
    assert len(study(tmp_path, text + "download = true")) == 3


@pytest.mark.parametrize(
    ("fault", "message"), [({"sha256": "0" * 64}, "fails its checksum"), ({"name": "moved.zip"}, "404")]
)
def test_a_failed_download_leaves_no_file(fault, message, serve, tmp_path):
    serve(2001, **fault)
    with pytest.raises(DataError, match=message):
        nhts(2001, tmp_path / "mine", download=True)
    assert not list((tmp_path / "mine" / "nhts2001").iterdir())


def test_a_download_overwrites_nothing(serve, tmp_path):
    asked, mine = serve(2001), tmp_path / "nhts2001" / "survey.zip"
    mine.parent.mkdir()
    mine.write_text("mine")
    with pytest.raises(DataError, match="not the known archive"):
        nhts(2001, tmp_path, download=True)
    assert (mine.read_text(), asked) == ("mine", [])


@pytest.mark.parametrize(
    ("year", "households", "vehicles"),
    [(2001, 107_368_651, 195_116_433), (2017, 118_208_251, 222_578_947), (2022, 127_544_707, 232_837_104)],
)
def test_the_extracts_give_the_survey_s_totals(year, households, vehicles):
    data = nhts(year, real_file(f"nhts{year}").parent, light_only=year == 2001)
    assert [data.weights.sum(), data.weights @ data.counts] == pytest.approx([households, vehicles], abs=1)
    assert data.households["income"].notna().all()
    assert not said(data, "do not stand for the nation")
    if year == 2001:
        # The vehicles that have both figures stand for all.
        known = data.vehicles.assign(weight=data.weights[data.owner]).dropna(subset=["miles", "mpg"])
        amounts = known["miles"], known["miles"] / known["mpg"], known["miles"] / known["typical_mpg"]
        totals = vehicles * np.average(amounts, axis=1, weights=known["weight"]) / 1e9
        assert totals == pytest.approx([2409, 117.1, 117.1], rel=5e-4)


def test_the_agency_s_layout_of_2022_reads_as_the_extract_does(tmp_path):
    for ours, theirs in zip(("households", "vehicles"), FILES[2022], strict=True):
        (tmp_path / f"{theirs}.gz").write_bytes(real_file(f"nhts2022/agency_{ours}.csv.gz").read_bytes())
    agency, extract = nhts(2022, tmp_path, light_only=False), nhts(2022, real_file("nhts2022"), light_only=False)
    assert (len(agency), len(agency.vehicles)) == (300, 553)
    for name in ("households", "vehicles"):
        ours, theirs = (getattr(data, name).drop(columns="weight", errors="ignore") for data in (agency, extract))
        theirs = theirs[theirs["household"].isin(agency.households["household"])]
        pd.testing.assert_frame_equal(*(one.reset_index(drop=True) for one in (ours, theirs)), check_dtype=False)
