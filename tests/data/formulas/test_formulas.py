import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeschoice as bc
from bayeschoice.data.formulas.design import Design
from bayeschoice.data.formulas.expressions import Expression
from tests.support.surveys import as_choices, offers

DATA = as_choices(offers(15)).assign(band="where(range > 300, 'long', where(range > 150, 'mid', 'short'))")
TABLE = DATA.table
IS = {alt: (TABLE["alt"] == alt).astype(float) for alt in DATA.alts}
BAND = {band: (TABLE["band"] == band).astype(float) for band in ("long", "mid", "short")}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("log(price) + I(price / 1e4)", {"log(price)": np.log(TABLE["price"]), "I(price / 1e4)": TABLE["price"] / 1e4}),
        ("price:young", {"price:young": TABLE["price"] * TABLE["young"]}),
        ("on(young, 'bev', 'hev')", {"young[bev,hev]": TABLE["young"] * (IS["bev"] + IS["hev"])}),
        ("each(1, base='gas')", {f"asc[{alt}]": IS[alt] for alt in ("bev", "diesel", "hev")}),
        ("each(young)", {f"young[{alt}]": TABLE["young"] * IS[alt] for alt in ("diesel", "gas", "hev")}),
        ("each(price)", {f"price[{alt}]": TABLE["price"] * IS[alt] for alt in IS}),
        ("C(band, base='short')", {"band[long]": BAND["long"], "band[mid]": BAND["mid"]}),
        ("price:band", {f"price:band[{band}]": TABLE["price"] * BAND[band] for band in BAND}),
        ("young:band", {f"young:band[{band}]": TABLE["young"] * BAND[band] for band in ("mid", "short")}),
        ({"cost": "I(price / 1000)", "green": "on(1, 'bev')"}, {"cost": TABLE["price"] / 1000, "green": IS["bev"]}),
    ],
)
def test_terms_make_these_columns(formula, expected):
    design = Design(formula, TABLE, alts=DATA.alt, cases=DATA.case)
    assert design.names == list(expected)
    np.testing.assert_allclose(design.fitted, np.column_stack(list(expected.values())))


def test_a_regression_has_a_constant_for_each_equation():
    assert Design("price", TABLE, constant=True).names == ["constant", "price"]
    assert Design("0 + price", TABLE, constant=True).names == ["price"]
    for formula in ("price", "1 + price", "each(1, price)"):
        names = Design(formula, TABLE, alts=DATA.alt, constant=True).names
        assert [name for name in names if "constant" in name] == [f"constant[{alt}]" for alt in DATA.alts]


def test_a_cell_may_be_empty_where_its_term_does_not_apply():
    table = TABLE.assign(range=TABLE["range"].where(TABLE["alt"] == "bev"))
    np.testing.assert_allclose(
        Design("on(range, 'bev')", table, alts=DATA.alt).fitted[:, 0], TABLE["range"] * IS["bev"]
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("price + young", r"'young' is the same for every alternative of a case.*each\(young\)"),
        ("price + range + I(price - 2 * range)", r"'I\(price - 2 \* range\)' is collinear with 'price', 'range'"),
        ("each(1) + on(1, 'gas', 'hev')", "collinear"),
        ("I(0 * price)", "is 0 in every row"),
        ("prise", "Did you mean 'price'"),
        ("on(1, 'bevs')", "Did you mean 'bev'"),
        ("log(quick)", "not finite"),
        ("price**2", r"inside I\(\.\.\.\)"),
        ("price / 1000", r"inside I\(\.\.\.\)"),
        ("range - price", r"inside I\(\.\.\.\)"),
        ("chosen ~ price", "left side"),
        ("*".join(f"x{i}" for i in range(30)), "may expand to"),
        ("I(" + "-" * 500 + "price)", "nest"),
    ],
)
def test_bad_formulas_are_explained(formula, message):
    with pytest.raises(bc.BayesChoiceError, match=message):
        bc.Logit(formula).fit(DATA)


@pytest.mark.parametrize(
    "code",
    [
        "open('{path}', 'w')",
        "__import__('pathlib').Path('{path}').touch()",
        "price.to_csv('{path}')",
        "np.save('{path}', price)",
        "(lambda: open('{path}', 'w'))()",
        "[open('{path}', 'w') for x in (1,)]",
        "log(price, out=open('{path}', 'w'))",
        "f\"{{open('{path}', 'w')}}\"",
    ],
)
def test_no_formula_or_scenario_runs_code(code, tmp_path):
    code = code.format(path=tmp_path / "made")
    for formula in (code, f"I({code})", f"{{{code}}}", f"on({code}, 'bev')", f"C({code})", f"each(1, base={code})"):
        with pytest.raises(bc.FormulaError):
            bc.Logit(formula).mle(DATA)
    with pytest.raises(bc.FormulaError):
        bc.Scenario({"price": code})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x > 1", [0, 1, np.nan]),
        ("0 < x <= 1 or code == 2", [1, 1, np.nan]),
        ("x > 1 and code == 2", [0, 1, 0]),
        ("x > 0 & x < 2", [1, 0, np.nan]),
        ("code == 1 | code == 3", [1, 0, 1]),
        ("where(isna(x), -1, max(x, 1.5))", [1.5, 2, -1]),
        ("code not in (1, 3)", [0, 1, 0]),
        ("`fuel type` == 'BEV'", [1, 0, np.nan]),
        ("(x == 1) + (x < 5)", [2, 1, np.nan]),
        ("µ * 2", [2, 4, 6]),
        ("9 ** 9 ** 9 ** 9", [np.inf] * 3),
    ],
)
def test_expressions(text, expected):
    table = pd.DataFrame(
        {"x": [1, 2, None], "code": ["01", "02", "03"], "fuel type": ["bev", "gas", None], "µ": [1, 2, 3]}
    )
    np.testing.assert_array_equal(Expression(text).numbers(table), expected)


PIECES = [
    *"()(),,+-*:/~`'{}[]|. ",
    "price",
    "band",
    "alt",
    "'bev'",
    "1",
    "0",
    "I(",
    "on(",
    "each(",
    "C(",
    "log(",
    "where(",
]
PIECES += ["==", "<", " in ", " and ", "base=", "**", "\n", "\\", "\0", "é"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_a_design_or_our_own_error(text):
    for formula in (text, f"I({text})", f"C({text})"):
        with contextlib.suppress(bc.BayesChoiceError):
            design = Design(formula, TABLE, alts=DATA.alt, cases=DATA.case)
            assert design.fitted.shape == (len(TABLE), len(design.names))
            assert np.isfinite(design.fitted).all()


def test_labels_match_in_any_case_and_a_slip_is_pointed_out():
    assert Expression("fuel == 'bev'").holds(pd.DataFrame({"fuel": ["bev", "BEV", "gas"]})).tolist() == [
        True,
        True,
        False,
    ]
    with pytest.warns(bc.BayesChoiceWarning, match="'alt' is never 'diesl'. Did you mean 'diesel'"):
        DATA.assign(burns="alt in ('gas', 'diesl')")


def test_formatted_numbers_do_not_become_categories():
    with pytest.raises(bc.DataError, match="not a number"):
        Design("price", TABLE.assign(price=TABLE["price"].map("${:,.0f}".format)))
