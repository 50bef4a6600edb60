"""Finding a user's columns and rows, and naming them in messages."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from bayeschoice.errors import DataError, suggest


def table_name(table: pd.DataFrame) -> str:
    """Name a table in a message."""
    return str(table.attrs.get("source", "the table"))


def row_name(table: pd.DataFrame, position: int) -> str:
    """Name a row in a message, so that the user can find it."""
    label = table.index[position]
    if "source" not in table.attrs:
        return f"row {label}"
    return f"{table.attrs.get('row', 'line')} {label} of {table.attrs['source']}"


def match(name: object, known: Iterable[Any]) -> Any:
    """Find a name among others: exactly, or else the only one that differs in case, spaces or underscores alone.

    Returns None if there is none.
    """
    known = list(known)
    if name in known:
        return known[known.index(name)]
    alike = [item for item in known if _folded(item) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def _folded(name: object) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def find_column(table: pd.DataFrame, name: object) -> Any:
    """Give the table's own spelling of a column's name."""
    if isinstance(name, str) and table.columns.nlevels == 1 and name in table.columns:
        return name
    column = match(name, table.columns)
    if column is None:
        raise DataError(f"There is no column {name!r} in {table_name(table)}. {suggest(name, table.columns)}")
    return column
