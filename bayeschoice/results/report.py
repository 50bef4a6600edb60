"""One self-contained HTML page."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from bayeschoice.data.labels import label_text
from bayeschoice.results.quantity import Quantity

_MOST_ROWS = 1000


@dataclass(frozen=True)
class Contents:
    """What a report shows beside its fit."""

    title: str
    _: KW_ONLY
    description: str = ""
    results: Sequence[Quantity] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    estimates: pd.DataFrame | None = None
    study: str = ""


def figure_text(value: float) -> str:
    """Write a number to about four digits, and a large one in full."""
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"


def render(fit: Any, contents: Contents) -> str:
    """Write the page. Every label and note is escaped."""
    problem = fit._problem
    estimates = fit.summary() if contents.estimates is None else contents.estimates
    if fit.method == "nuts":
        estimates = estimates.join(pd.Series(problem.space.describe_priors(), problem.space.names, name="prior"))
    results = [
        {"title": one.title, "notes": one.notes, "image": _png(one.plot()), "table": _cells(one.summary())}
        for one in contents.results
    ]
    figures = problem.figures(problem.space.split(fit._estimation.estimate))
    template = (Path(__file__).parent / "report.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            fit=fit,
            contents=contents,
            headline=fit._headline(),
            results=results,
            figures={title: _png(figure) for title, figure in figures.items()},
            tables={title: _cells(table) for title, table in contents.tables.items()},
            estimates=_cells(estimates.reset_index()),
            diagnostics=_cells(pd.DataFrame([fit.diagnostics])),
        )
    )


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    is_figure = [pd.api.types.is_float_dtype(dtype) for dtype in table.dtypes]

    def text(value: Any, as_figure: bool) -> str:
        return "" if pd.isna(value) else figure_text(value) if as_figure else label_text(value)

    rows = [
        [(text(value, as_figure), as_figure) for value, as_figure in zip(row, is_figure, strict=True)]
        for row in table.head(_MOST_ROWS).itertuples(index=False)
    ]
    return {"header": list(zip(table.columns, is_figure, strict=True)), "rows": rows, "count": len(table)}


def _png(figure: Any) -> str:
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
