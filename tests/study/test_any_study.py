"""Whatever a study file holds, loading it gives a study or the package's own error."""

import contextlib
import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeschoice as bc
from bayeschoice.study.file import Study
from bayeschoice.study.run import Run
from tests.support.surveys import offers

CHOICES = {
    "data": {"file": "survey.csv", "case": "case", "alt": "alt", "chosen": "chosen", "panel": "person"}
    | {"available": "available", "weight": "weight", "missing": [-9], "filter": "person >= 0", "read": {"decimal": "."}}
    | {"columns": {"thousands": "price / 1000"}},
    "model": {"family": "MixedLogit", "utility": "thousands + range", "random": {"range": "normal"}, "points": 4}
    | {"error_components": {"green": ["bev"]}, "correlated": False, "fixed": {"sd(green)": 1.0}}
    | {"priors": {"range": {"dist": "Normal", "sigma": 1}}},
    "variants": {"nested": {"family": "Logit", "utility": "price", "nests": {"green": ["bev", "hev"]}}},
    "sampling": {"method": "nuts", "draws": 10},
    "validation": {"share": 0.3, "seed": 1, "by": "young"},
    "forecast": {"kind": "quick", "cost": "price", "by": "young", "where": "person < 99", "points": 2},
    "scenarios": {"a": {"price": "price - 1"}, "b": {"changes": {"range": 1}, "where": "alt == 'bev'"}},
    "elasticities": {"columns": ["price"], "changed": "bev", "points": 2},
    "wtp": [{"attribute": "range", "cost": "price", "title": "Range"}],
    "emissions": {"factors": "maryland", "classes": {"*": "gasoline"}, "distance": "9000 miles", "uncertainty": 0.1},
}
HOLDINGS = {
    "data": {"id": "id", "distance": "miles", "distance_unit": "mile", "kind": "type", "kinds": {"car": 1, "van": 2}}
    | {"households": {"file": "households.csv"}, "vehicles": {"file": ["vehicles.csv"], "filter": "miles > 0"}}
    | {"choices": {"newest": "year", "averages": {"usual": "miles"}}},
    "model": {"family": "CopulaChoice", "utility": "each(1, income)", "usage": "log(miles) ~ income"}
    | {"copula": {"car": "frank", "van": "joe"}},
    "self_selection": {"alt": "car", "versus": "van"},
}
ODD_VALUES = [
    0,
    -1,
    3,
    1.5,
    float("nan"),
    True,
    "",
    "price",
    "absent",
    "\0",
    "x" * 300,
    "1 +",
    [],
    [1],
    ["price"],
    [[]],
]
ODD_VALUES += [[{}], {}, {"price": 1}, {"price": "price"}, {"a": []}, {"a": {}}, pd.Timestamp("2020").date(), None]


def places(sections, path=()):
    for key, value in sections.items() if isinstance(sections, dict) else enumerate(sections):
        if path:
            yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    offers(6).to_csv(folder / "survey.csv", index=False)
    pd.DataFrame({"id": range(30), "income": rng.integers(9, size=30)}).to_csv(folder / "households.csv", index=False)
    vehicles = {"id": range(30), "miles": rng.integers(1, 900, 30), "type": np.arange(30) % 2 + 1, "year": 2000}
    pd.DataFrame(vehicles).to_csv(folder / "vehicles.csv", index=False)
    return folder


def load(sections, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayesChoiceWarning)
        return Run(Study("odd", "", sections, folder), None, print)


def load_with(sections, place, value, folder):
    holder = sections = copy.deepcopy(sections)
    for key in place[:-1]:
        holder = holder[key]
    if value is None:
        del holder[place[-1]]
    else:
        holder[place[-1]] = value
    with contextlib.suppress(bc.BayesChoiceError):
        assert len(load(sections, folder).data) > 0


EDITS = [(sections, place) for sections in (CHOICES, HOLDINGS) for place in places(sections)]


def test_the_unedited_studies_load(folder):
    assert [type(load(one, folder).model).__name__ for one in (CHOICES, HOLDINGS)] == ["MixedLogit", "CopulaChoice"]


@settings(max_examples=120)
@given(edit=st.sampled_from(EDITS), value=st.sampled_from(ODD_VALUES))
def test_any_value_of_any_key(edit, value, folder):
    load_with(*edit, value, folder)


@pytest.mark.slow
def test_every_odd_value_of_every_key(folder):
    for edit in EDITS:
        for value in ODD_VALUES:
            load_with(*edit, value, folder)


PIECES = [
    b"[data]",
    b"[model]",
    b"[[wtp]]",
    b"title",
    b"wtp",
    b"data",
    b"=",
    b'"',
    b"1",
    b"[",
    b"]",
    b"{}",
    b"\n",
    b"\r",
]


@pytest.mark.filterwarnings("ignore::bayeschoice.BayesChoiceWarning")
@settings(max_examples=200)
@given(content=st.lists(st.sampled_from(PIECES) | st.binary(max_size=2), max_size=12).map(b"".join))
def test_any_bytes(content, folder):
    (folder / "odd.toml").write_bytes(content)
    with contextlib.suppress(bc.BayesChoiceError):
        (study := Study.read(folder / "odd.toml")).require("data", "model")
        assert {"data", "model"} <= set(study.sections)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(encoding, folder):
    text = "title = 'Rebates, café'\n[data]\nfile = '..\\survey.csv'\ncase = 'case'\n[model]\nfamily = 'Logit'\n"
    (folder / "studies").mkdir(exist_ok=True)
    (path := folder / "studies" / "mine.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    with pytest.warns(bc.BayesChoiceWarning, match="Western") if encoding == "cp1252" else contextlib.nullcontext():
        study = Study.read(path)
    assert (study.title, len(study.data(bc.Choices)[0])) == ("Rebates, café", offers(6)["case"].nunique())
