"""Plots of tidy summaries."""

import contextlib
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.data.labels import label_text

_FIGURES = ("estimate", "sd", "lower", "upper", "unit", "outcome")
_MOST_PANELS = 12
_MOST_LABELLED_ROWS = 60
_STYLE = {
    "text.parse_math": False,  # a label with two dollar signs is not a formula
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
}


@contextlib.contextmanager
def panels(count: int, title: str, *, height: float, across: int = 2) -> Iterator[tuple[Any, list[Any]]]:
    """Open a figure with a grid of panels, each ``height`` inches tall, in the package's style."""
    import matplotlib.pyplot as plt  # here, because it is slow to import

    across = min(across, count)
    down = -(-count // across)
    with plt.rc_context(_STYLE):
        size = (9 if across > 1 else 6.5, 0.5 + height * down)
        figure, axes = plt.subplots(down, across, figsize=size, squeeze=False, layout="constrained")
        for spare in axes.ravel()[count:]:
            spare.remove()
        figure.suptitle(textwrap.fill(title, int(11 * size[0])), fontweight="bold")
        yield figure, list(axes.ravel()[:count])


def intervals(wide: pd.DataFrame, narrow: pd.DataFrame, title: str, level: float) -> Any:
    """Plot a summary, with the narrow intervals of a second one drawn over its own."""
    table = wide.assign(inner_lower=narrow["lower"], inner_upper=narrow["upper"])
    dims = [name for name in wide.columns if name not in _FIGURES]
    over_time = "period" in dims and (table["period"] != "").any()
    if over_time:
        table = table[table["period"] != ""]
    for dim, preferred in (("measure", ["level"] if over_time else ["change", "level"]), ("basis", ["mean"])):
        if dim in dims:
            table = pd.concat(_preferring(rows, dim, preferred) for _, rows in table.groupby("outcome", sort=False))
    colour = "scenario" if "scenario" in dims else None
    apart = [
        "outcome",
        *(dim for dim in dims if dim in ("column", "term") or (over_time and dim not in ("period", colour))),
    ]
    groups = [rows for _, rows in table.groupby(apart, sort=False)]
    if len(groups) > _MOST_PANELS:
        title += f": the first {_MOST_PANELS} of {len(groups)} panels"
        groups = groups[:_MOST_PANELS]
    colours = {name: f"C{number}" for number, name in enumerate(table[colour].unique())} if colour else {}
    tall = max(min(len(rows), _MOST_LABELLED_ROWS) if len(rows) <= _MOST_LABELLED_ROWS else 10 for rows in groups)
    with panels(len(groups), title, height=2.4 if over_time else 1.0 + 0.2 * tall) as (figure, axes):
        for axis, rows in zip(axes, groups, strict=True):
            shared = [dim for dim in dims if rows[dim].nunique() == 1 and dim not in ("basis", "measure", colour)]
            axis.set_title(", ".join([rows["outcome"].iloc[0], *_label(rows.iloc[0], shared)]))
            measure = [rows["measure"].iloc[0]] if "measure" in dims else []
            scale = ["total"] if "basis" in dims and rows["basis"].iloc[0] == "total" else []
            unit = [rows["unit"].iloc[0]] if "unit" in rows and rows["unit"].iloc[0] else []
            if over_time:
                _fans(axis, rows, colour, colours)
                axis.set_ylabel(", ".join([*scale, *measure, *unit]))
            else:
                _whiskers(axis, rows, [dim for dim in dims if rows[dim].nunique() > 1], colour, colours)
                axis.set_xlabel(", ".join([*scale, *measure, *unit]))
        if len(colours) > 1 and over_time:
            handles = {line.get_label(): line for axis in axes for line in axis.get_lines()}
            figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=min(len(handles), 4))
        else:
            only = f"{next(iter(colours))}: " if len(colours) == 1 else ""
            figure.supxlabel(f"{only}50% and {100 * level:g}% intervals", fontsize=8, color="0.4")
    return figure


def _preferring(rows: pd.DataFrame, dim: str, preferred: list[str]) -> pd.DataFrame:
    present = list(rows[dim].unique())
    return rows[rows[dim] == next((one for one in preferred if one in present), present[0])]


def _label(row: pd.Series, dims: list[str]) -> list[str]:
    """Name a row. A bare number, or the alternative whose attribute moves, needs its dimension said."""
    return [
        f"{dim} {label_text(row[dim])}" if dim == "changed" or not isinstance(row[dim], str) else row[dim]
        for dim in dims
        if row[dim] != ""
    ]


def _whiskers(axis: Any, rows: pd.DataFrame, dims: list[str], colour: str | None, colours: dict[Any, str]) -> None:
    crowded = len(rows) > _MOST_LABELLED_ROWS
    if crowded:
        rows = rows.sort_values("estimate").iloc[:: len(rows) // 1000 + 1]
    heights = -np.arange(len(rows))
    tints = rows[colour].map(colours).to_list() if colour else "C0"
    axis.hlines(heights, rows["lower"], rows["upper"], color=tints, linewidth=1, alpha=0.25 if crowded else 1)
    if crowded:
        axis.plot(rows["estimate"], heights, color="black", linewidth=1)
        axis.set(yticks=[], ylabel=f"each {' and '.join(dims)}, in order")
    else:
        axis.hlines(heights, rows["inner_lower"], rows["inner_upper"], color=tints, linewidth=3.5)
        axis.scatter(rows["estimate"], heights, s=22, facecolor="white", edgecolor=tints, zorder=3)
        axis.set_yticks(heights, [" · ".join(_label(row, dims)) for _, row in rows.iterrows()], parse_math=False)
        axis.set_ylim(heights[-1] - 0.7, 0.7)
    axis.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    axis.locator_params(axis="x", nbins=5)


def _fans(axis: Any, rows: pd.DataFrame, colour: str | None, colours: dict[Any, str]) -> None:
    periods = pd.Index(rows["period"].unique())
    for name, line in rows.groupby(colour, sort=False) if colour else [("", rows)]:
        steps, tint = periods.get_indexer(line["period"]), colours.get(name, "C0")
        axis.fill_between(steps, line["lower"], line["upper"], color=tint, alpha=0.15, linewidth=0)
        axis.fill_between(steps, line["inner_lower"], line["inner_upper"], color=tint, alpha=0.25, linewidth=0)
        axis.plot(steps, line["estimate"], color=tint, label=label_text(name).lstrip("_"), linewidth=1.3)
    ticks = np.arange(len(periods) - 1, -1, -max(1, -(-len(periods) // 6)))
    axis.set_xticks(ticks, [label_text(period) for period in periods[ticks]], parse_math=False)
    axis.set_xlabel("period")
