"""The ``[data]`` section of a study of households and their vehicles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.data.arguments import Section, call_with, check_keys
from bayeschoice.data.base import Data
from bayeschoice.data.formulas.expressions import Expression
from bayeschoice.data.holdings import linking
from bayeschoice.data.holdings.households import Households
from bayeschoice.data.holdings.tables import unmet
from bayeschoice.data.names import find_column
from bayeschoice.data.prepared import TABLE_KEYS, Prepared, Reader, check_table_keys
from bayeschoice.errors import StudyError

TABLES = ("households", "types", "vehicles")
VIEWS = ("choices", "allocations")


@dataclass(frozen=True)
class Survey:
    """A published survey's tables, their columns' roles as `Holdings` takes them, and what its reader has to say."""

    tables: dict[str, pd.DataFrame]
    roles: dict[str, Any]
    notes: tuple[str, ...]


def from_study(cls: type[Households], section: Section, read: Reader, survey: Survey | None = None) -> Data:
    """Read the tables, join them, add the joint columns, filter, and take a view if one is asked for.

    A ``survey`` takes the place of the files of households and vehicles, and gives the roles that the study does not.
    """
    given = {} if survey is None else survey.tables
    if survey is not None:
        if "missing" in section:
            raise StudyError("The survey's own missing-value codes are known. Remove 'missing' from [data].")
        defaults = {key: value for key, value in survey.roles.items() if key != "kinds" or "kind" not in section}
        section = {**defaults, **{name: {} for name in given}, **section}
    for key in ("households", "id"):
        if key not in section:
            raise StudyError(f"[data] needs the key {key!r}. Add it.")
    if all(view in section for view in VIEWS):
        raise StudyError("[data] has both [data.choices] and [data.allocations]. Keep the one that the model needs.")
    prepared = {
        name: _extended(name, section, given[name]) if name in given else _table(name, section, read)
        for name in TABLES
        if name in section
    }
    tables = {name: one.table for name, one in prepared.items()}
    notes = [] if survey is None else list(survey.notes)
    for condition in _as_list(_part("households", section).get("filter", [])):
        reasons = unmet(condition, tables["households"])
        notes += [f"Left out {rows.sum():,} households {why}." for why, rows in reasons.items() if rows.any()]
        tables["households"] = tables["households"][~np.logical_or(*reasons.values())]
    if "vehicles" in tables:
        notes += prepared["vehicles"].notes
        tables["vehicles"], orphaned = _of_kept_households(prepared["households"].table, tables, section)
        notes += [f"Left out {orphaned:,} vehicles whose households were left out."] if orphaned else []

    roles = {
        key: value for key, value in section.items() if key not in (*TABLES, *VIEWS, "missing", "columns", "filter")
    }
    data = call_with(cls, roles, "[data]", tables["households"], tables.get("vehicles"), types=tables.get("types"))
    derived = {name: one.derived_in(data._visible(name)) for name, one in prepared.items()}
    notes += prepared["types"].notes if "types" in prepared else ()
    data = cls._restore(data.tables, data.settings, derived, [*notes, *data.notes])
    data = data.assign(**_columns(section, "[data]")).filter(*_as_list(section.get("filter", [])))
    for view in VIEWS:
        if view in section:
            columns = _columns(section[view], f"[data.{view}]")
            options = {key: value for key, value in section[view].items() if key != "columns"}
            return call_with(getattr(data, view), options, f"[data.{view}]").assign(**columns)
    return data


def _part(name: str, section: Section) -> dict[str, Any]:
    """Give one table's section. A file's name, or a list of names, stands for a section with nothing else."""
    part = {"file": section[name]} if isinstance(section[name], str | list) else section[name]
    check_keys(part, [*TABLE_KEYS, *(["rows"] if name == "types" else [])], f"[data.{name}]")
    return dict(part)


def _table(name: str, section: Section, read: Reader) -> Prepared:
    part = _part(name, section)
    if "rows" in part:
        if (
            len(part) > 1
            or not isinstance(part["rows"], list)
            or not all(isinstance(row, dict) for row in part["rows"])
        ):
            raise StudyError("[data.types] takes 'rows' alone, as in rows = [{ kind = 'car', price = 25 }].")
        return Prepared(pd.DataFrame(part["rows"]), {}, ())
    if name == "households":
        part.pop("filter", None)  # applied later, so that a vehicle with no household at all is still an error
    if name != "types":
        options = part.get("read", {})
        check_keys(options, options, f"[data.{name}.read]")
        text = options.get("text", [])
        part["read"] = {**options, "text": [section["id"], *_as_list(text)]}
    if isinstance(section.get("missing"), Mapping):
        raise StudyError("Codes for single columns go with their table, as 'missing' in [data.households]. Move them.")
    if "missing" in section:
        own = part.get("missing", [])
        own = dict(own) if isinstance(own, Mapping) else {"*": own}
        part["missing"] = {**own, "*": [*_as_list(section["missing"]), *_as_list(own.get("*", []))]}
    return read(part)


def _extended(name: str, section: Section, table: pd.DataFrame) -> Prepared:
    """Add a study's columns to one of a survey's tables, and filter the vehicles."""
    part, notes = section[name], []
    check_keys(part, ["columns", "filter"], f"[data.{name}], in a study that names a survey,")
    check_table_keys(part)
    derived = {column: str(text) for column, text in part.get("columns", {}).items()}
    for column, text in derived.items():
        if column in table:
            raise StudyError(f"The survey already has a column {column!r}. Give the derived one another name.")
        Expression(text).warn_of_unknown_labels(table)
        table = table.assign(**{column: Expression(text).values(table).array})
    for condition in _as_list(part.get("filter", [])) if name == "vehicles" else ():
        Expression(condition).warn_of_unknown_labels(table)
        reasons = unmet(condition, table)
        notes += [f"Left out {rows.sum():,} vehicles {why}." for why, rows in reasons.items() if rows.any()]
        table = table[~np.logical_or(*reasons.values())]
    return Prepared(table, derived, tuple(notes))


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _of_kept_households(
    everyone: pd.DataFrame, tables: Mapping[str, pd.DataFrame], section: Section
) -> tuple[pd.DataFrame, int]:
    keys = [find_column(everyone, section[role]) for role in ("id", "period") if role in section]
    vehicles = linking.respelled(tables["vehicles"], keys)
    if len(everyone) == len(tables["households"]):
        return vehicles, 0
    dropped = (linking.owners(everyone.dropna(subset=keys), vehicles, keys) >= 0) & (
        linking.owners(tables["households"], vehicles, keys) < 0
    )
    return vehicles[~dropped], int(dropped.sum())


def _columns(section: Section, where: str) -> dict[str, str]:
    check_keys(section, section, where)
    columns = section.get("columns", {})
    check_keys(columns, columns, f"'columns' of {where}")
    return dict(columns)
