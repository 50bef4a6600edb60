import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.support.surveys import ALTS, as_choices, offers

MODEL = bc.Logit("price + range")
PARAMS = {"price": -1e-4, "range": 0.004}


def plain_loglik(table, weighted=False):
    table = table[table["available"]]
    utility = -1e-4 * table["price"] + 0.004 * table["range"]
    logs = (utility - np.log(np.exp(utility).groupby(table["case"]).transform("sum")))[table["chosen"] == 1]
    weights = table.loc[logs.index, "weight"] if weighted else 1.0
    return (logs * weights / np.mean(weights)).sum()


def label_of_choice(table):
    return table["case"].map(table[table["chosen"] == 1].set_index("case")["alt"])


ORDINARY = {
    "text ids": lambda t: t.assign(person="p" + t["person"].astype(str), case="c" + t["case"].astype(str)),
    "gaps, zero and negative ids": lambda t: t.assign(person=t["person"] * 7 - 14, case=-t["case"] * 1000.5),
    "ids of mixed types": lambda t: t.assign(case=[one if one % 2 else f"x{one}" for one in t["case"]]),
    "dates as ids": lambda t: t.assign(case=pd.Timestamp("2020") + pd.to_timedelta(t["case"], "D")),
    "case ids that restart": lambda t: t.assign(case=t["case"] - t.groupby("person")["case"].transform("min")),
    "labels from 0": lambda t: t.assign(alt=t["alt"].map(ALTS.index)),
    "unused categories": lambda t: t.assign(alt=pd.Categorical(t["alt"], ["lpg", *ALTS[::-1]])),
    "rows far apart": lambda t: t.sample(frac=1, random_state=0),
    "a repeated index": lambda t: t.set_axis(t["person"].to_numpy()),
    "no padding": lambda t: t[t["available"]],
    "empty unavailable cells": lambda t: t.assign(
        **{c: t[c].where(t["available"]) for c in ("price", "chosen", "weight")}
    ),
    "booleans": lambda t: t.assign(chosen=t["chosen"] == 1),
    "words": lambda t: t.assign(chosen=t["chosen"].map({1: "Yes", 0: "no "}), available=t["available"].map(str)),
    "the chosen label": lambda t: t.assign(chosen=label_of_choice(t)),
    "the chosen number": lambda t: t.assign(chosen=label_of_choice(t).map(ALTS.index), alt=t["alt"].map(ALTS.index)),
    "nullable types": lambda t: t.convert_dtypes(),
    "capital headers": lambda t: t.rename(columns=str.upper),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_data_give_the_right_likelihood(form):
    table = ORDINARY[form](offers(12))
    before = table.copy()
    assert MODEL.loglik(as_choices(table, weight="weight"), PARAMS) == pytest.approx(plain_loglik(offers(12), True))
    pd.testing.assert_frame_equal(table, before)


def test_two_alternatives_labelled_0_and_1():
    table = pd.DataFrame({"case": [1, 1, 2, 2], "alt": [0, 1, 0, 1], "flag": [1, 0, 0, 1], "label": [0, 0, 1, 1]})
    for chosen in ("flag", "label"):
        assert list(bc.Choices.from_long(table, case="case", alt="alt", chosen=chosen).chosen) == [0, 3]


@pytest.mark.parametrize("chosen", ["label", "chosen_{alt}", "code"])
def test_wide_equals_long(chosen):
    table = offers(12)
    wide = table.pivot(index="case", columns="alt", values=["price", "range", "available", "chosen"])
    wide.columns = [f"{name}_{alt}" for name, alt in wide.columns]
    wide["label"] = table[table["chosen"] == 1].set_index("case")["alt"]
    wide["code"] = wide["label"].map(ALTS.index) + 10
    alts = {alt: 10 + number for number, alt in enumerate(ALTS)} if chosen == "code" else ALTS
    attributes = {"price": "price_{alt}", "range": {alt: f"range_{alt}" for alt in ALTS}}
    available = {"diesel": "available_diesel"}
    data = bc.Choices.from_wide(wide, chosen=chosen, alts=alts, attributes=attributes, available=available)
    assert MODEL.loglik(data, PARAMS) == pytest.approx(plain_loglik(table))


def edited(row, **cells):
    table = offers(12).astype(dict.fromkeys(cells, object))
    table.loc[row, list(cells)] = list(cells.values())
    return table


BAD = {
    r"Case 0 \(row 0\) has no chosen": lambda: edited(slice(0, 3), chosen=0),
    r"Case 1 \(row 4\) has more than one": lambda: edited([4, 6], chosen=1),
    "Case 2 .* unavailable": lambda: offers(12).assign(
        available=lambda t: t["available"] & ~((t["case"] == 2) & (t["chosen"] == 1))
    ),
    "Case 1 has duplicate rows for alternative 'bev'": lambda: pd.concat([offers(12), offers(12).iloc[[4]]]),
    "'price' is missing in row 6": lambda: edited(6, price=None),
    "'price' is 'n/k', not a number, in row 6": lambda: edited(6, price="n/k"),
    "'price' is not finite in row 6": lambda: edited(6, price=np.inf),
    "'chosen' is 2 in row 6": lambda: edited(6, chosen=2),
    "'case' is missing in row 6": lambda: edited(6, case=None),
    "'person' changes within a case": lambda: edited(6, person=5),
    "'weight' changes within a case": lambda: edited(6, weight=1.0),
    "'weight' is -1.0 in row 6": lambda: edited(6, weight=-1.0),
    "no column 'price'.*Did you mean 'prize'": lambda: offers(12).rename(columns={"price": "prize"}),
    "no rows": lambda: offers(12).iloc[:0],
}


@pytest.mark.parametrize("message", BAD)
def test_bad_data_are_named(message):
    with pytest.raises(bc.DataError, match=message):
        MODEL.fit(as_choices(BAD[message](), weight="weight"))


def test_an_error_names_the_file_and_its_line(tmp_path):
    edited(6, price=-99).to_csv(tmp_path / "survey.csv", index=False)
    with pytest.raises(bc.DataError, match=r"'price' is missing in line 8 of survey\.csv"):
        MODEL.mle(as_choices(tmp_path / "survey.csv", missing=[-99]))


def test_a_scenario_reads_old_values_and_derived_columns_follow():
    data = as_choices(offers(3)).assign(ratio="price / range").assign(twice="2 * ratio")
    swapped = data.changed(bc.Scenario({"price": "range", "range": "price"}, where="alt == 'bev'")).table
    expected = np.where(data.table["alt"] == "bev", 4 / data.table["twice"], data.table["twice"])
    np.testing.assert_allclose(swapped["twice"], expected)


def test_a_split_keeps_each_person_whole():
    rest, held_out = as_choices(offers(20)).split(0.25, seed=3)
    assert (len(rest.persons), len(held_out.persons)) == (15, 5)
    assert not set(rest.persons) & set(held_out.persons)


def test_a_repeated_row_with_no_label_is_pointed_out():
    table = pd.DataFrame({"case": 1, "price": [1, 2, 2], "chosen": [1, 0, 0]})
    with pytest.warns(bc.BayesChoiceWarning, match="repeats another of its case exactly .row 2"):
        bc.Choices.from_long(table, case="case", chosen="chosen")
