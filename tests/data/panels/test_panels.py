import io

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc

REGISTER = """household,year,plate,age,fuel,owner
007,2001,B,1,diesel,private
007,2001,A,6,petrol,private
007,2002,B,2,diesel,private
007,2002,C,8,petrol,private
007,2003,C,9,petrol,private
007,2003,,,,Company
007,2004,,,,Company
008,2003,,,,
008,2004,A,9,petrol,private
"""
ROLES = {"id": "household", "year": "year", "age": "age", "fuel": "fuel", "ownership": "owner"}


def register(tmp_path, text=REGISTER, **roles):
    (tmp_path / "cars.csv").write_text(text)
    return bc.Register(tmp_path / "cars.csv", **ROLES | {"car": "plate"} | roles)


@pytest.mark.parametrize("car", ["plate", None])
def test_transactions_are_worked_out(tmp_path, car):
    data = register(tmp_path, car=car)
    assert data.per_car(data.ages, -1).tolist() == [[6, 1], [2, 8], [9, 0], [0, -1], [-1, -1], [9, -1]]
    assert np.flatnonzero(data.bought).tolist() == [3, 5, 8]
    assert np.flatnonzero(data.given_up).tolist() == [1, 2, 4]
    assert np.flatnonzero(data.is_company).tolist() == [5, 6]
    assert data.describe() == "2 households in 6 household-years, 2001 to 2004, 3 purchases"


def test_years_may_be_dates_and_old_ages_top_coded():
    table = pd.read_csv(io.StringIO(REGISTER + "008,2005,A,9,petrol,private\n"))
    data = bc.Register(table.assign(year=pd.to_datetime(table["year"].astype(str), format="%Y")), **ROLES, car="plate")
    assert (data.time.max(), data.bought.sum()) == (2005, 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2002,B,2", "2002,D,2", r"In 2002, .*no transaction explains: it gains two cars \(line 5 of cars.csv\)"),
        ("2002,B,2", "2002,B,5", r"no transaction explains: a car's age does not rise by 1 \(line 4 "),
        ("2002,B,2,diesel", "2002,B,2,petrol", r"no transaction explains: a car's fuel changes \(line 4 "),
        ("9,petrol,private\n007", "9,petrol,sole\n007", r"a car's ownership changes \(line 6 "),
        ("008,2003,,,,", "007,2002,E,3,petrol,private", r"In 2002, .* has a third car \(line 9 "),
        ("008,2003", "008,2001", "gap in the 'year' of household .*from 2001 to 2004 in line 10 "),
        ("2001,A,6", "2001,B,6", r"the same car twice \(line 3 "),
        ("008,2003", "008,2004", r"a row without a car beside another row \(line 9 "),
        ("2001,A,6,petrol", "2001,A,6,", "'fuel' is missing in line 3 "),
        ("2001,A,6", "2001,A,-6", r"'age' is -6(\.0)? in line 3 "),
        ("2001,A,6", "2001,A,6.5", "'age' is 6.5 in line 3 "),
    ],
)
def test_bad_registers_name_the_row(tmp_path, old, new, message):
    assert old in REGISTER
    with pytest.raises(bc.DataError, match=message):
        register(tmp_path, REGISTER.replace(old, new, 1))


STEPS = {"wait": [[0.5, 0.5], [0, 1]], "fix": [[0, 0], [1, 0]]}


@pytest.mark.parametrize(
    ("changes", "transitions", "message"),
    [
        ({}, {"wait": [[0.5, 0.5], [0, 0.9]]}, "from state 1 under action 'wait' sum to 0.9, not 1"),
        ({}, {"wait": [[1.5, -0.5], [0, 1]]}, "'probability' is 1.5"),
        ({}, {"fix": [[1, 0, 0]]}, r"'fix' have the shape \(1, 3\)"),
        ({"t": [1, 2, 4]}, {}, "gap in the 't' of agent 'a': it goes from 2 to 4 in row 2"),
        ({"t": [1, 2, 2]}, {}, "'t' is 2 twice for one agent, in row 2"),
        ({"s": [0, 1, 2]}, {}, "'s' is 2, which has no transitions, in row 2"),
        ({"s": [0, 1, 1]}, {}, "'s' is 1, to which the row before cannot lead, in row 2"),
        ({"a": ["wait", "fix", "fix"]}, {}, "'a' is 'fix', which is not open in that state, in row 2"),
    ],
)
def test_bad_decisions_name_the_row(changes, transitions, message):
    table = pd.DataFrame({"id": "a", "t": [1, 2, 3], "s": [0, 1, 0], "a": ["wait", "fix", "wait"]})
    roles = {"id": "id", "period": "t", "state": "s", "action": "a"}
    assert bc.Decisions(table, STEPS, **roles).taken.tolist() == [0, 1, 0]
    with pytest.raises(bc.DataError, match=message):
        bc.Decisions(table.assign(**changes), STEPS | transitions, **roles)
