"""Dates as people write them."""

import pandas as pd
import pyarrow as pa

from bayeschoice.data.reading.numerals import all_match
from bayeschoice.data.reading.options import Options
from bayeschoice.errors import DataError

TIME = r"([ T]\d\d?:\d\d(:\d\d(\.\d+)?)?)?"
YEAR_FIRST = rf"^\d{{4}}[-/.]\d\d?[-/.]\d\d?{TIME}$"
YEAR_LAST = rf"^(\d\d?[-/.]\d\d?[-/.]\d{{4}}|\d\d?/\d\d?/\d\d){TIME}$"
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
MONTH_NAMED = rf"(?i)^((\d\d?[- ]?)?{MONTH}[- ]?|{MONTH} \d\d?,? )\d{{4}}$"


def dates(cells: pa.Array, lines: pd.Index, name: str, options: Options) -> pd.Series | None:
    """Read a column in which every cell is a date or null."""
    if all_match(cells, YEAR_FIRST) or all_match(cells, MONTH_NAMED):
        return _parse(pd.Series(cells.to_pylist(), lines, dtype=object))
    if not all_match(cells, YEAR_LAST):
        return None
    written = pd.Series(cells.to_pylist(), lines, dtype=object)
    orders = [True, False] if options.day_first is None else [options.day_first]
    if options.day_first is None and all_match(cells, r"^\d+\."):
        orders = [True]  # nobody writes the month first with full stops
    readings = [found for day_first in orders if (found := _year_last(written, day_first)) is not None]
    if len(readings) == 2 and not readings[0].equals(readings[1]):
        line = ((readings[0] != readings[1]) & written.notna()).idxmax()
        raise DataError(
            f"{options.name} does not show whether {written[line]!r} (column {name!r}, line {line}) has the day or the "
            "month first. Say so with day_first=True or day_first=False."
        )
    return readings[0] if readings else None


def _year_last(written: pd.Series, day_first: bool) -> pd.Series | None:
    """Rewrite with the year first, since pandas would swap the day and month of a date that is otherwise impossible."""
    parts = written.str.extract(r"(\d+)\D(\d+)\D(\d+)(.*)")
    day, month = (parts[0], parts[1]) if day_first else (parts[1], parts[0])
    if (pd.to_numeric(month) > 12).any():
        return None
    year = parts[2].str.replace(r"^([0-6]\d)$", r"20\1", regex=True).str.replace(r"^(\d\d)$", r"19\1", regex=True)
    return _parse(year + "-" + month + "-" + day + parts[3])


def _parse(written: pd.Series) -> pd.Series | None:
    try:
        return pd.to_datetime(written, format="mixed").dt.as_unit("us")
    except (ValueError, OverflowError):
        return None
