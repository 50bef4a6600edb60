"""A fit beside maximum likelihood, or beside estimates from elsewhere."""

import re
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeschoice.data.cells import numbers
from bayeschoice.data.files import read_table
from bayeschoice.errors import BayesChoiceWarning, DataError, ModelError, listing, suggest
from bayeschoice.results import plots
from bayeschoice.results.quantity import Quantity, tails

_FIGURES = ["estimate", "sd", "lower", "upper"]
_MOST_ROWS = 60
# Headings in lower case, letters only: ours, Apollo's, Biogeme's, xlogit's and those common in papers.
_HEADINGS = {
    "name": ("parameter", "name", "variable", "term", "coefficient"),
    "estimate": ("estimate", "value", "coef", "coefficient", "mle"),
    "sd": ("sd", "se", "stderr", "stderror", "standarderror"),
    "robust_sd": ("robustsd", "robse", "robustse", "robstderr", "robuststderr"),
    "t": ("t", "tstat", "tratio", "trat", "ttest", "tvalue", "zval", "z"),
}


class SideBySide(pd.DataFrame):
    """A DataFrame of a fit's figures beside others, whose ``plot()`` draws both.

    Its columns are ``estimate``, ``sd``, ``lower`` and ``upper``; the other side's ``mle``, ``mle_sd``, ``mle_lower``,
    ``mle_upper`` and ``mle_robust_sd``; and ``gap_in_sd``, the difference in the fit's own sds. With elasticities or
    forecasts, ``part`` says what each row is. ``attrs["notes"]`` holds what a reader should know.
    """

    def plot(self) -> Any:
        """Plot both sides' intervals. Each row is measured from the fit's estimate, in the fit's sds."""
        rows = self[self["gap_in_sd"].notna()].reset_index()
        if rows.empty:
            raise ModelError("No row has figures on both sides, so there is nothing to plot.")
        parts = list(rows.groupby("part", sort=False)) if "part" in rows else [("Estimates", rows)]
        heights = [1.0 + 0.24 * min(len(part), _MOST_ROWS) for _, part in parts]
        with plots.panels(len(parts), self.attrs["title"], height=heights, across=1) as (figure, axes):
            for axis, (name, part) in zip(axes, parts, strict=True):
                axis.set_title(textwrap.fill(name, 45) + f": the {_MOST_ROWS} widest gaps" * (len(part) > _MOST_ROWS))
                _pairs(axis, part.loc[part["gap_in_sd"].abs().nlargest(_MOST_ROWS).index].sort_index())
            axes[-1].set_xlabel("distance from the fit's estimate, in its sds")
            figure.legend(axes[0].containers, self.attrs["sides"], loc="outside lower center", ncols=2)
        return figure


def _pairs(axis: Any, rows: pd.DataFrame) -> None:
    heights = -np.arange(len(rows))
    for shift, columns in ((0.17, ["estimate", "lower", "upper"]), (-0.17, ["mle", "mle_lower", "mle_upper"])):
        middle, lower, upper = ((rows[column] - rows["estimate"]) / rows["sd"] for column in columns)
        reach = np.maximum([middle - lower, upper - middle], 0)
        axis.errorbar(middle, heights + shift, xerr=reach, fmt="o", markersize=3, linewidth=1.2)
    axis.set_yticks(heights, [textwrap.shorten(name, 60, placeholder=" ...") for name in rows["parameter"]])
    axis.set_ylim(heights[-1] - 0.7, 0.7)
    axis.set_xlim(np.clip(axis.get_xlim(), -max(8, 1.1 * middle.abs().max()), max(8, 1.1 * middle.abs().max())))


def side_by_side(
    own: pd.DataFrame, other: pd.DataFrame, results: Sequence[tuple[Quantity, Quantity]], level: float, **attrs: Any
) -> SideBySide:
    """Join two summaries of parameters, and then each pair of results."""
    tables = [_joined(own, other).assign(part="Estimates")]
    for ours, theirs in results:
        other = theirs._named_summary(level)
        other = other if theirs.draws.sizes["draw"] > 1 else other[["estimate"]]
        tables.append(_joined(ours._named_summary(level), other).assign(part=ours.title))
    table = SideBySide(pd.concat(tables).rename_axis("parameter").drop(columns=[] if results else ["part"]))
    table.attrs = attrs
    return table


def _joined(own: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    theirs = other.filter([*_FIGURES, "robust_sd"]).add_prefix("mle_").rename(columns={"mle_estimate": "mle"})
    table = own[_FIGURES].join(theirs)
    return table.assign(gap_in_sd=(table["estimate"] - table["mle"]) / table["sd"].where(table["sd"] > 0))


def read_estimates(source: Any, names: Mapping[str, str] | None, known: Sequence[str], level: float) -> pd.DataFrame:
    """Read another package's or a paper's estimates as a summary, by this model's names."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame({"parameter": list(source.keys()), "estimate": [source[key] for key in source.keys()]})  # noqa: SIM118
    elif isinstance(source, pd.DataFrame) and not pd.api.types.is_integer_dtype(source.index):
        source = source.reset_index()
    table = read_table(source)
    columns = _columns(table)
    given = table[columns.pop("name")].astype(str).str.strip()
    for name in (names or {}).keys() - set(given):
        raise DataError(f"names has {name!r}, which the table of estimates does not. {suggest(name, given)}")
    spelt = {"".join(name.split()): name for name in known}
    ours = given.replace(dict(names or {})).map(lambda name: spelt.get("".join(name.split())))
    if ours.isna().any():
        message = (
            f"The model has no {listing(given[ours.isna()], 10)}. Pair them with names=, from {listing(known, 20)}."
        )
        if ours.isna().all():
            raise DataError(message)
        warnings.warn(f"{message} They are left out.", BayesChoiceWarning, stacklevel=3)
    if (twice := ours.notna() & ours.duplicated()).any():
        raise DataError(f"The table of estimates has {listing(ours[twice])} twice. Keep one row for each.")
    found = pd.DataFrame({role: numbers(table, column) for role, column in columns.items()}, ours)[ours.notna().array]
    if "sd" not in found:
        found["sd"] = found.get("robust_sd", (found["estimate"] / found.get("t", np.nan)).abs())
    reach = ndtri(tails(level)[1]) * found["sd"]
    return found.assign(lower=found["estimate"] - reach, upper=found["estimate"] + reach)


def _columns(table: pd.DataFrame) -> dict[str, str]:
    """Find the columns by their headings. R leaves that of the names empty, so the first column of text will do."""
    is_text = {column: table[column].dtype.kind not in "iuf" for column in table.columns}
    letters = {column: re.sub("[^a-z]", "", str(column).lower()) for column in table.columns}
    found: dict[str, str] = {}
    for role, headings in _HEADINGS.items():
        fitting = [column for heading in headings for column in table if letters[column] == heading]
        fitting = [column for column in fitting if role != "name" or is_text[column]]
        fitting += [column for column in table if is_text[column]] * (role == "name")
        if fitting := [column for column in fitting if column not in found.values()]:
            found[role] = fitting[0]
    if not {"name", "estimate"} <= found.keys():
        raise DataError(
            f"A table of estimates needs columns 'parameter' and 'estimate'; this has {listing(table, 10)}."
        )
    return found
