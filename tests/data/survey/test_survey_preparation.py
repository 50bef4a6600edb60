import numpy as np
import pandas as pd
import pytest

from bayeschoice.data.survey.census import rake, resample
from bayeschoice.data.survey.transit import transit_access
from bayeschoice.errors import DataError

# Liu (2017), Table 3.5: households in the survey, and the census's percentages.
STRATA = [(gender, age) for gender in ("male", "female") for age in ("<30", "30-64", "65+")]
SURVEYED = [2722, 12111, 3314, 2222, 9447, 2927]
CENSUS = dict(zip(STRATA, [20.53, 26.26, 4.35, 19.22, 24.63, 5.02], strict=True))
SURVEY = pd.DataFrame(np.repeat(STRATA, SURVEYED, axis=0), columns=["gender", "age"])


def sizes(table):
    return table.value_counts(["gender", "age"])[STRATA].to_numpy()


def test_resampling_gives_the_published_strata():
    sample = resample(SURVEY, CENSUS, by=["gender", "age"], size=5000)
    assert len(sample) == 5000 and sample.index.is_unique
    # The published counts add up to 4,999.
    assert sorted(sizes(sample) - [1026, 1313, 217, 961, 1231, 251]) == [0, 0, 0, 0, 0, 1]


def test_the_largest_sample_uses_up_the_scarcest_stratum():
    census = pd.DataFrame(STRATA, columns=["Gender", "Age"]).assign(share=CENSUS.values())
    sample = resample(SURVEY, census, by=["gender", "age"])
    assert sizes(sample)[3] == 2222
    with pytest.raises(DataError, match=rf"\('female', '<30'\).*size={len(sample)}"):
        resample(SURVEY, census, by=["gender", "age"], size=12_000)
    assert len(resample(SURVEY, census, by=["gender", "age"], size=12_000, replace=True)) == 12_000


def test_the_seed_fixes_the_sample():
    first, again, other = (resample(SURVEY, {"male": 1, "female": 1}, by="gender", size=50, seed=s) for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_raking_meets_the_margins_and_keeps_the_odds_ratio():
    table = pd.DataFrame({"cars": [0, 0, 1, 1], "area": ["city", "rural"] * 2, "w": [4.0, 1.0, 1.0, 1.0]})
    weights = rake(table, {"cars": {"0": 50, "1": 50}, "area": {"City": 0.5, "Rural": 0.5}}, weight="w", total=600)
    np.testing.assert_allclose(weights, [200, 100, 100, 200])  # the one table with even margins and odds of 4
    np.testing.assert_allclose(rake(table, {"cars": {0: 3, 1: 1}}), [1.5, 1.5, 0.5, 0.5])


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        ({"cars": {0: 1}}, "stratum 1 of 'cars' .row 1. has no share"),
        ({"cars": {0: 1, 1: 1, 2: 1}}, "No row.*stratum 2"),
        ({"cars": {0: 1, 1: -1}}, "from 0 up"),
        ({("cars", "area"): {0: 1}}, "one label for each"),
        ({"cars": {0: 1, 1: 1}, "area": {"city": 9, "rural": 1}}, "No weights meet every margin"),
    ],
)
def test_impossible_margins(margins, message):
    with pytest.raises(DataError, match=message):
        rake(pd.DataFrame({"cars": [0, 1], "area": ["city", "rural"]}), margins)


def square(west, side=2000):
    return f"POLYGON (({west} 0, {west + side} 0, {west + side} {side}, {west} {side}, {west} 0))"


def test_transit_against_the_areas_of_circles():
    pytest.importorskip("shapely")
    zones = {"west": square(0), "east": square(2000), "far": square(9000)}
    stops = [(600, 1000), (600, 1500), (2000, 1000)]  # two that overlap, and one on the border
    access = transit_access(zones, stops, radius=500, headway=[4, 8, 6], hours=18)
    circle, lens = np.pi / 4, (2 * np.pi / 3 - np.sqrt(3) / 2) / 4
    coverage = np.array([2.5 * circle - lens, 0.5 * circle, 0]) / 4
    np.testing.assert_allclose(access["coverage"], coverage, rtol=2e-4)
    np.testing.assert_allclose(access["service"], coverage * 18 / 6, rtol=2e-4)
    assert access["density"].to_dict() == {"west": 0.75, "east": 0, "far": 0}


@pytest.mark.parametrize(
    ("zone", "stops", "options", "message"),
    [
        (square(116, 1), [(116.5, 0.5)], {}, "degrees"),
        (square(400_000), [(116.5, 39.9)], {}, "No stop is near"),
        ("POLYGON ((0 0, 900 900, 900 0, 0 900, 0 0))", [(1, 1)], {}, "'a' are not valid"),
        ("a zone", [(1, 1)], {}, "zones cannot be read"),
        (square(0), [(1, 1), (np.nan, 1)], {}, "positions 1 are not points"),
        (square(0), [(1, 1)], {"headway": 5}, "both"),
        (square(0), [(1, 1)], {"headway": [5, 6], "hours": 18}, "one for each"),
    ],
)
def test_transit_refusals(zone, stops, options, message):
    pytest.importorskip("shapely")
    with pytest.raises(DataError, match=message):
        transit_access({"a": zone}, stops, radius=500, **options)
