"""Joining a survey's tables of households, vehicles and vehicle types, however each stored its ids and labels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.cells import complete, refuse
from bayeschoice.data.labels import Label, factorize, label_key, label_text, positions
from bayeschoice.data.names import find_column, match, row_name, table_name
from bayeschoice.errors import DataError, listing, plain

MAX_OFFERS = 20_000_000  # households times kinds
WHOLE = re.compile(r"0*(\d+)(?:\.0*)?")


def respelled(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Give a table's columns the spelling that another table has for them."""
    return table.rename(columns={find_column(table, name): name for name in names})


def sorted_households(households: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Order the households by id and period, and refuse one that appears twice."""
    ids = complete(households, keys[0])
    if pd.api.types.is_string_dtype(ids) and ids.astype(str).str.fullmatch(r"0|[1-9][0-9]{0,17}").all():
        households = households.assign(**{keys[0]: ids.astype("int64")})  # so that every format sorts alike
    codes = [factorize(complete(households, key))[0] for key in keys]
    remedy = "Give each household one row" + (" a period." if keys[1:] else ", or name a panel's periods with period=.")
    refuse(households, keys[0], _repeats(codes), "has the duplicate id {value}", remedy)
    return households.iloc[np.lexsort(codes[::-1])]


def _repeats(codes: Sequence[Array]) -> Array:
    return pd.DataFrame(dict(enumerate(codes))).duplicated().to_numpy()


def owners(households: pd.DataFrame, rows: pd.DataFrame, keys: Sequence[str]) -> Array:
    """Find each row's household as a position, or -1."""
    own, wanted = np.zeros(len(households), np.int64), np.zeros(len(rows), np.int64)
    found = np.ones(len(rows), bool)
    for key in keys:
        codes, labels = pd.factorize(complete(households, key))
        their_codes, their_labels = pd.factorize(complete(rows, key))
        theirs = _id_positions(their_labels, labels)[their_codes]
        own, wanted, found = own * len(labels) + codes, wanted * len(labels) + theirs, found & (theirs >= 0)
    distinct, first = np.unique(own, return_index=True)
    return np.where(found, np.append(first, -1)[pd.Index(distinct).get_indexer(wanted)], -1)


def _id_positions(wanted: pd.Index, ids: pd.Index) -> Array:
    """Match ids as they are, or else as numbers, so that "0012", 12 and 12.0 agree unless two households would."""
    found = ids.get_indexer(wanted) if ids.dtype == wanted.dtype else np.full(len(wanted), -1)
    if (found < 0).any():
        exact = {label_text(one): position for position, one in enumerate(ids)}
        bare = list(map(_bare_id, ids))
        uses = Counter(bare)
        loose = {one: position for position, one in enumerate(bare) if uses[one] == 1}
        found[found < 0] = [exact.get(label_text(one), loose.get(_bare_id(one), -1)) for one in wanted[found < 0]]
    return found


def _bare_id(value: object) -> str:
    text = label_text(value).strip()
    return whole[1] if (whole := WHOLE.fullmatch(text)) else text


def linked(households: pd.DataFrame, vehicles: pd.DataFrame, keys: Sequence[str]) -> tuple[pd.DataFrame, Array]:
    """Give each vehicle's household as a position, and the vehicles with their keys as the households spell them."""
    owner = owners(households, vehicles, keys)
    problem = "is {value}, a vehicle with no household" + (" in its period," if keys[1:] else ",")
    refuse(vehicles, keys[0], owner < 0, problem, "Add the household, or leave its vehicles out.")
    return vehicles.assign(**{key: households[key].array.take(owner) for key in keys}), owner


def refuse_repeated_vehicles(vehicles: pd.DataFrame, owner: Array, name: str) -> None:
    """Refuse a vehicle id that one household has twice."""
    repeated = _repeats([owner, factorize(complete(vehicles, name))[0]])
    refuse(vehicles, name, repeated, "has the duplicate id {value} within one household", "Remove one of the rows.")


def without_clashes(
    vehicles: pd.DataFrame, others: pd.DataFrame, keys: Sequence[str], needed: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Leave each name to one table, so that a scenario cannot change one copy while a model reads another.

    ``others`` has each vehicle's row of the other tables. A mere copy of one of their columns is dropped, as surveys
    repeat household columns in their vehicle files; one that differs or is ``needed`` is renamed, as the dict tells.
    """
    copies, renamed = [], {}
    for name in vehicles.columns.difference(keys, sort=False):
        if (other := match(name, others.columns)) is None:
            continue
        own, theirs = (values.to_numpy(dtype=object, na_value=None) for values in (vehicles[name], others[other]))
        if (own == theirs).all() and name not in needed:
            copies.append(name)
        elif match(f"vehicle_{name}", [*vehicles.columns, *others.columns]) is None:
            renamed[name] = f"vehicle_{name}"
        else:
            raise DataError(f"{name!r} means different things for vehicles and for their households. Rename one.")
    return vehicles.drop(columns=copies).rename(columns=renamed), renamed


def labelled_kinds(vehicles: pd.DataFrame, name: str, kinds: Mapping[Label, object]) -> pd.Series:
    """Turn a column of codes into labels, given each label's code or list of codes."""
    pairs = [(code, label) for label, codes in kinds.items() for code in np.atleast_1d(np.array(codes, dtype=object))]
    labels = {_bare_id(label_key(code)): label for code, label in pairs}
    if len(labels) < len(pairs):
        raise DataError("kinds= gives one code to two kinds. Give each code one kind.")
    codes, found = factorize(vehicles[name])
    named = np.array([*(labels.get(_bare_id(label_key(code))) for code in found), None], dtype=object)[codes]
    remedy = "Add it to kinds=, or leave those vehicles out."
    refuse(vehicles, name, pd.isna(named) & (codes >= 0), "is {value}, which is no kind's code,", remedy)
    return pd.Series(named, vehicles.index).infer_objects()


def kind_positions(table: pd.DataFrame, name: str, kinds: Sequence[Label]) -> Array:
    """Find each row's kind among the labels; -1 where it is missing."""
    codes, found = factorize(table[name])
    named = np.append(positions(found, kinds), -1)[codes]
    remedy = f"The kinds are {listing(kinds, 10)}; add it to them, or leave those rows out."
    refuse(table, name, (named < 0) & (codes >= 0), "is {value}", remedy)
    return named


def every_offer(
    households: pd.DataFrame, types: pd.DataFrame, keys: Sequence[str], kind: str, kinds: Sequence[Label]
) -> pd.DataFrame:
    """Spread a table of types to one row for each household and kind. It may vary by household, by period or both."""
    check_offer_count(len(households), len(kinds))
    shared = [key for key in keys if match(key, types.columns) is not None]
    types = respelled(types, shared)
    for name in types.columns.difference([*shared, kind]):
        if match(name, households.columns) is not None:
            raise DataError(f"Both the households and their types have a column {name!r}. Rename one.")
    complete(types, kind)
    group, codes = owners(households, types, shared), kind_positions(types, kind, kinds)
    remedy = "Give each kind one row" + (f" for each {' and '.join(shared)}." if shared else ".")
    refuse(types, kind, _repeats([group, codes]) & (group >= 0), "has a second row for {value}", remedy)
    rows = np.full((len(households) + 1, len(kinds)), -1)  # the last takes the rows of households that are not here
    rows[group, codes] = np.arange(len(types))
    rows = rows[owners(households, households, shared)]
    if (rows < 0).any():
        household, code = np.argwhere(rows < 0)[0]
        whose = f" for the household in {row_name(households, household)}" if shared else ""
        raise DataError(f"There is no row of the type {plain(kinds[code])!r} in {table_name(types)}{whose}. Add it.")
    columns = {key: households[key].array.repeat(len(kinds)) for key in keys}
    return types.iloc[rows.ravel()].assign(**columns, **{kind: list(kinds) * len(households)})


def check_offer_count(households: int, kinds: int) -> None:
    """Refuse a table of every household and kind that would not fit in memory."""
    if households * kinds > MAX_OFFERS:
        raise DataError(
            f"{households:,} households and {kinds:,} kinds make more than the limit of {MAX_OFFERS:,} rows. "
            "Merge kinds with kinds=, and check that kind= does not name an id."
        )


def side_by_side(rows: pd.DataFrame, *others: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that the rows lack from tables of the same length, and keep the rows' own index and source."""
    for other in others:
        extra = other.loc[:, ~other.columns.isin(rows.columns)].set_axis(rows.index)
        attrs, rows = rows.attrs, pd.concat([rows, extra], axis=1)
        rows.attrs = attrs
    return rows
