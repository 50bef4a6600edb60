import numpy as np
import pandas as pd
import pytest

from bayeschoice import DataError, Scenario
from bayeschoice.data.choices.allocations import Allocations

ROLES = {"case": "id", "alt": "type", "quantity": "miles", "price": "cost"}
MILES = [[10.0, 0], [0, 0], [4, 6]]


def long(**changes):
    columns = {"id": [1, 1, 2, 2, 3, 3], "type": ["car", "van"] * 3, "miles": np.ravel(MILES), "cost": [1.0, 2] * 3}
    return pd.DataFrame(columns | {"income": [20.0, 20, 5, 5, 16, 16]} | changes)


def test_long_and_wide_agree_whatever_the_order():
    wide = pd.DataFrame(MILES, columns=["car", "van"]).assign(income=[20, 5, 16], cost_car=1, cost_van=2)
    for data in (
        Allocations.from_long(long().iloc[::-1], **ROLES, budget="income"),
        Allocations.from_wide(wide, alts=["car", "van"], price="cost_{alt}", budget="income"),
        Allocations.from_wide(wide, alts=["car", "van"], price={"car": 1, "van": "cost_van"}, budget="income"),
        Allocations.from_wide(wide, alts=["car", "van"], attributes={"p": "cost_{alt}"}, price="p", budget="income"),
    ):
        np.testing.assert_array_equal(data.quantities, MILES)
        np.testing.assert_array_equal(data.unspent(), [10, 5, 0])
        assert data.describe() == "3 cases, 2 goods; 1 cases use none"


def test_a_change_of_price_leaves_the_budget_as_it_was():
    dearer = Allocations.from_long(long(), **ROLES).changed(Scenario({"cost": "2 * cost"}))
    np.testing.assert_array_equal(dearer.budgets, [10, 0, 16])
    np.testing.assert_array_equal(dearer.prices, [[2, 4]] * 3)


def test_split_keeps_whole_cases():
    kept, held_out = Allocations.from_long(long(), **ROLES).split(0.34)
    assert sorted([*kept.quantities.tolist(), *held_out.quantities.tolist()]) == sorted(MILES)


def test_an_unavailable_good_may_have_empty_cells():
    table = long(offered=[1, 0, 1, 1, 1, 1], cost=[1, None, 1, 2, 1, 2], miles=[10, None, 0, 0, 4, 6])
    data = Allocations.from_long(table, **ROLES, available="offered")
    np.testing.assert_array_equal(data.quantities, MILES)
    assert data.available.tolist() == [[True, False], [True, True], [True, True]]


@pytest.mark.parametrize(
    ("table", "roles", "message"),
    [
        (long(miles=[10, 0, 0, -3, 4, 6]), {}, "'miles' is -3 in row 3.*negative"),
        (long(miles=[10, 0, 0, None, 4, 6]), {}, "'miles' is missing in row 3"),
        (long(miles=[10, 0, 0, np.inf, 4, 6]), {}, "'miles' is inf in row 3"),
        (long(cost=[1, 0, 1, 2, 1, 2]), {}, "'cost' is 0 in row 1"),
        (
            long(income=[20, 20, 5, 5, 15, 15]),
            {"budget": "income"},
            "Case 3 spends 16, above its budget 'income' of 15",
        ),
        (long(income=[20, 21, 5, 5, 16, 16]), {"budget": "income"}, "'income' changes within a case"),
        (long().drop(index=1), {}, "Case 1 has no row for 'van'"),
        (long(type=["car"] * 6), {}, "duplicate rows"),
        (long(offered=[1, 1, 1, 1, 1, 0]), {"available": "offered"}, "'miles' is 6.0 for a good that is not available"),
        (long(), {"budget": "incme"}, "Did you mean 'income'"),
        (pd.DataFrame({"id": 1, "type": range(500), "miles": 1, "cost": 1}), {}, "limit is 499"),
    ],
)
def test_bad_input_is_named(table, roles, message):
    with pytest.raises(DataError, match=message):
        Allocations.from_long(table, **ROLES, **roles)


def test_wide_table_that_lacks_a_good():
    with pytest.raises(DataError, match="no column 'van'"):
        Allocations.from_wide(pd.DataFrame({"car": [1.0]}), alts=["car", "van"])


def test_data_without_amounts_say_what_they_lack():
    data = Allocations.from_long(long(), case="id", alt="type")
    with pytest.raises(DataError, match="quantity="):
        data.unspent()
    np.testing.assert_array_equal(data.with_quantities(np.array(MILES)).budgets, [10, 0, 10])
