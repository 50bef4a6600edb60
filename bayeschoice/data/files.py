"""The one place where a table is read."""

from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bayeschoice.errors import DataError

Source: TypeAlias = pd.DataFrame | str | PathLike[str]


def read_table(source: Source, *, missing: Collection[object] = ()) -> pd.DataFrame:
    """Read a table from a file, or copy a DataFrame.

    Parameters
    ----------
    source : DataFrame or path
        The table. It is never changed.
    missing : collection, optional
        Codes that stand for a missing value.

    Returns
    -------
    DataFrame
        The table. ``attrs["source"]`` holds a file's name, and the index then holds each row's line in it.
    """
    if isinstance(source, pd.DataFrame):
        table = source.copy()
    else:
        if not Path(source).is_file():
            raise DataError(f"There is no file {str(source)!r}. Check the path.")
        table = pd.read_csv(source)
        table.index += 2
        table.attrs["source"] = Path(source).name
    return table.mask(table.isin(list(missing))) if len(missing) else table


def table_name(table: pd.DataFrame) -> str:
    """Name a table in a message."""
    return str(table.attrs.get("source", "the table"))


def row_name(table: pd.DataFrame, position: int) -> str:
    """Name a row in a message, so that the user can find it."""
    label = table.index[position]
    return f"line {label} of {table.attrs['source']}" if "source" in table.attrs else f"row {label}"
