"""From one row a case to one row an alternative."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeschoice.data.cells import column
from bayeschoice.data.labels import Label, label_text, locate
from bayeschoice.data.names import find_column, match
from bayeschoice.errors import DataError, listing, suggest

ByAlternative: TypeAlias = str | Mapping[Any, str | float]


def free_name(name: str, table: pd.DataFrame) -> str:
    """Find a name for a new column that hides none of the user's."""
    while name in table.columns:
        name += "_"
    return name


def sources(
    table: pd.DataFrame, given: ByAlternative, alts: Sequence[Label], absent: float | None
) -> list[str | float]:
    """Find each alternative's column or constant, from a pattern such as ``"price_{alt}"`` or from a dict.

    ``absent`` stands in for an alternative that a dict leaves out. If it is NaN, a pattern may lack columns too.
    """
    if isinstance(given, Mapping):
        named = dict(zip(locate(given, alts, "an alternative"), given.values(), strict=True))
        if absent is None and len(named) < len(alts):
            raise DataError(f"{dict(given)!r} must name a column for each of {listing(alts, 20)}.")
        return [named.get(position, absent) for position in range(len(alts))]  # type: ignore[misc]
    names = [given.replace("{alt}", label_text(alt)) for alt in alts]
    if absent is None or not np.isnan(absent):
        return list(names)
    found = [match(name, table.columns) for name in names]
    if not any(found):
        raise DataError(f"No column matches {given!r}, such as {names[0]!r}. {suggest(names[0], table.columns)}")
    return [name or absent for name in found]


def lengthen(
    table: pd.DataFrame,
    alts: Sequence[Label],
    alt: str,
    stacked: Mapping[str, list[str | float]],
    keep: Sequence[Label],
) -> pd.DataFrame:
    """Repeat each row for each alternative. ``stacked`` columns replace their sources, except those in ``keep``."""
    if len(set(alts)) < len(alts) or not len(alts):
        raise DataError(f"alts must list each alternative once, not {listing(alts, 20)}.")
    used = {
        find_column(table, source) for parts in stacked.values() for source in parts if isinstance(source, str)
    } - set(keep)
    if hidden := [name for name in stacked if name in table.columns and name not in used]:
        raise DataError(f"There is already a column {listing(hidden)}. Give the attribute another name.")
    order = np.arange(len(table) * len(alts)).reshape(len(alts), -1).T.ravel()
    new = {alt: pd.Categorical.from_codes(np.tile(np.arange(len(alts)), len(table)), categories=list(alts))}
    for name, parts in stacked.items():
        pieces = [column(table, part) if isinstance(part, str) else pd.Series([part] * len(table)) for part in parts]
        new[name] = pd.concat(pieces, ignore_index=True).array[order]
    return table.drop(columns=list(used)).iloc[np.repeat(np.arange(len(table)), len(alts))].assign(**new)
