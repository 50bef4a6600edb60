"""The model of docs/adding-a-model.md, run as a user's own code, outside the package."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.serial import Saveable

PAGE = (Path(__file__).parents[1] / "docs" / "adding-a-model.md").read_text(encoding="utf-8")
MODEL, USE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
pytestmark = [
    pytest.mark.xdist_group("extending"),
    pytest.mark.filterwarnings("ignore::bayeschoice.ExtrapolationWarning"),
]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Saveable, "classes", dict(Saveable.classes))
        patch.chdir(folder := tmp_path_factory.mktemp("regret"))
        exec(MODEL + USE, names := {"__name__": "a_notebook", "saved": folder / "regret.nc"})
        yield names


def test_it_takes_under_100_lines_and_only_public_names():
    assert len((MODEL + USE).splitlines()) < 100
    assert set(re.findall(r"(?:from|import) (bayeschoice[\w.]*)", MODEL + USE)) == {
        "bayeschoice",
        "bayeschoice.extending",
    }


def test_its_likelihood_is_the_formula(page):
    tastes, total = np.array(list(page["truth"].values())), 0.0
    for _, case in page["data"].table.groupby("case"):
        x = case[["price", "miles"]].to_numpy()
        regrets = np.array([np.log1p(np.exp(tastes * (np.delete(x, i, 0) - x[i]))).sum() for i in range(len(x))])
        total += -regrets[case["chosen"].argmax()] - np.log(np.exp(-regrets).sum())
    assert page["model"].loglik(page["data"], page["truth"]) == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("name", ["maximum", "fit"])
def test_both_methods_recover_the_truth(page, name):
    summary = page[name].summary()
    assert page[name].converged
    assert ((summary["estimate"] - pd.Series(page["truth"])).abs() < 3 * summary["sd"]).all()


def test_it_is_checked_and_forecast(page):
    assert page["check"].passed
    assert page["forecast"].sel(scenario="rebate", alt="electric", measure="change").summary()["lower"].item() > 0


def test_its_fit_opens_wherever_the_class_is_defined(page, monkeypatch):
    monkeypatch.delitem(Saveable.classes, "Regret")
    with pytest.raises(bc.BayesChoiceError, match="needs the class 'Regret', which is not defined"):
        bc.load(page["saved"])
    for module in ("one_module", "another_module"):
        exec(MODEL, {"__name__": module})
        loaded = bc.load(page["saved"])
        assert type(loaded.model).__module__ == module
        assert loaded.params == page["fit"].params


def test_a_class_with_one_of_our_names_is_not_saved_as_ours(page, tmp_path):
    model = type("Logit", (page["Regret"],), {"__module__": "a_notebook"})("price")
    with pytest.raises(bc.BayesChoiceError, match="own Logit"):
        model.mle(page["data"]).save(tmp_path / "fit.nc")
    assert Saveable.classes["Logit"] is bc.Logit
