"""One table of a study: its file, its derived columns and its row filter."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.data.expressions import Expression
from bayeschoice.data.files import read_table, table_name
from bayeschoice.data.names import match
from bayeschoice.errors import DataError, StudyError, listing, suggest

TABLE_KEYS = ("file", "read", "missing", "columns", "filter")


@dataclass(frozen=True)
class Prepared:
    """A table, the expressions of its derived columns, and what its filter left out."""

    table: pd.DataFrame
    derived: dict[str, str]
    notes: tuple[str, ...]

    def derived_in(self, table: pd.DataFrame) -> dict[str, str]:
        """Give the derived columns that a reshaped table can still work out."""
        return {
            name: text
            for name, text in self.derived.items()
            if all(match(needed, table.columns) is not None for needed in (name, *Expression(text).columns))
        }


def check_keys(section: Any, known: Collection[str], where: str) -> None:
    """Refuse a section that is not a table, or that has an unknown key."""
    if not isinstance(section, Mapping):
        raise StudyError(f"{where} must be a table of keys and values, not {section!r}.")
    for key in section:
        if key not in known:
            raise StudyError(f"{where} has no key {key!r}. {suggest(key, known)}")


def call_with(function: Callable[..., Any], section: Mapping[str, Any], where: str, *args: Any, **given: Any) -> Any:
    """Call a function with a study's keys as its arguments, and name any that is unknown or absent."""
    signature = inspect.signature(function.__init__ if isinstance(function, type) else function)  # type: ignore[misc]
    parameters = list(signature.parameters.values())[len(args) + isinstance(function, type) :]
    named = {one.name: one for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)}
    is_open = any(one.kind is one.VAR_KEYWORD for one in parameters)
    check_keys(section, [*(set(named) - set(given)), *(section if is_open else ())], where)
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in section and name not in given:
            raise StudyError(f"{where} needs the key {name!r}. Add it.")
    return function(*args, **section, **given)


def prepare(section: Mapping[str, Any], folder: Path) -> Prepared:
    """Read a section's ``file`` (the first that exists, of a list), add its ``columns`` and apply its ``filter``."""
    if "file" not in section:
        raise StudyError("[data] needs the key 'file', or 'simulate' for simulated data. Add it.")
    names = [section["file"]] if isinstance(section["file"], str) else section["file"]
    paths = [path for name in names if (path := folder / str(name).replace("\\", "/")).is_file()]
    if not paths:
        raise DataError(f"There is no file {listing(names)} in {str(folder)!r}. Name its folder with --data.")
    table = call_with(read_table, section.get("read", {}), "[data.read]", paths[0], missing=section.get("missing", ()))

    derived = {name: str(text) for name, text in section.get("columns", {}).items()}
    for name, text in derived.items():
        if name in table:
            raise StudyError(f"{table_name(table)} already has a column {name!r}. Give the derived one another name.")
        table[name] = Expression(text).values(table).array

    notes = []
    conditions = section.get("filter", [])
    for condition in [conditions] if isinstance(conditions, str) else conditions:
        met = Expression(condition).numbers(table)
        for reason, left_out in (("fail", met == 0), ("lack a value for", np.isnan(met))):
            if left_out.any():
                notes.append(f"Left out {left_out.sum():,} rows of {table_name(table)} that {reason} {condition}.")
        table = table[np.nan_to_num(met) != 0]
        if table.empty:
            raise DataError(f"No row of {table_name(table)} meets the filter {condition!r}. Check its labels.")
    return Prepared(table, derived, tuple(notes))
