"""One table of a study: its file, its derived columns and its row filter."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeschoice.data.arguments import Section, call_with, check_type
from bayeschoice.data.formulas.expressions import Expression
from bayeschoice.data.names import match
from bayeschoice.data.reading.files import Missing, read_table, table_name
from bayeschoice.errors import DataError, StudyError, listing

TABLE_KEYS: dict[str, object] = {
    "file": str | list[str],
    "read": dict,
    "missing": Missing,
    "columns": dict[str, str | float],
    "filter": str | list[str],
}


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


Reader: TypeAlias = Callable[[Section], Prepared]  # `prepare`, in a study's folder


def check_table_keys(section: Section) -> None:
    """Refuse a value of the wrong type among the keys that every table takes."""
    for key, annotation in TABLE_KEYS.items():
        if key in section:
            check_type(section[key], annotation, key, "[data]")


def prepare(section: Section, folder: Path) -> Prepared:
    """Read a section's ``file`` (the first that exists, of a list), add its ``columns`` and apply its ``filter``."""
    if "file" not in section:
        raise StudyError("[data] needs the key 'file', or 'simulate' for simulated data. Add it.")
    check_table_keys(section)
    names = [section["file"]] if isinstance(section["file"], str) else section["file"]
    paths = [path for name in names if os.path.isfile(path := folder / name.replace("\\", "/"))]
    if not paths:
        raise DataError(f"There is no file {listing(names)} in {str(folder)!r}. Name its folder with --data.")
    table = call_with(read_table, section.get("read", {}), "[data.read]", paths[0], missing=section.get("missing", ()))

    derived = {name: str(text) for name, text in section.get("columns", {}).items()}
    for name, text in derived.items():
        if name in table:
            raise StudyError(f"{table_name(table)} already has a column {name!r}. Give the derived one another name.")
        Expression(text).warn_of_unknown_labels(table)
        table[name] = Expression(text).values(table).array

    notes = []
    conditions = section.get("filter", [])
    for condition in [conditions] if isinstance(conditions, str) else conditions:
        Expression(condition).warn_of_unknown_labels(table)
        met = Expression(condition).numbers(table)
        for reason, left_out in (("fail", met == 0), ("lack a value for", np.isnan(met))):
            if left_out.any():
                notes.append(f"Left out {left_out.sum():,} rows of {table_name(table)} that {reason} {condition}.")
        table = table[np.nan_to_num(met) != 0]
        if table.empty:
            raise DataError(f"No row of {table_name(table)} meets the filter {condition!r}. Check its labels.")
    return Prepared(table, derived, tuple(notes))
