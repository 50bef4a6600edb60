"""What a study asks of a fit."""

from typing import Any

import pandas as pd

from bayeschoice.data.arguments import call_with
from bayeschoice.results.emissions import Emissions
from bayeschoice.results.fit import Fit
from bayeschoice.results.quantity import Quantity
from bayeschoice.study.file import Study


def answers(study: Study, fit: Fit, *, draws: int | None = None) -> dict[str, list[Quantity]]:
    """Give the forecast and the answers to the study's other questions, each under the name of its file."""
    forced: dict[str, Any] = {} if draws is None else {"draws": draws}
    found: dict[str, list[Quantity]] = {"forecast": [], "elasticities": [], "wtp": [], "self_selection": []}
    forecast = study.section("forecast")
    shared = _emissions(study, forecast)
    found["forecast"].append(
        call_with(fit.forecast, {**forecast, **shared, **forced}, "[forecast]", study.section("scenarios"))
    )
    for name, extra in (("elasticities", shared), ("wtp", {}), ("self_selection", {})):
        for section in study.repeated(name):
            title = section.pop("title", None)
            found[name].append(call_with(getattr(fit, name), {**extra, **section, **forced}, f"[{name}]"))
            found[name][-1].title = str(title or found[name][-1].title)
    return found


def table(quantities: list[Quantity], simulated: bool) -> pd.DataFrame:
    """Stack summaries; where there are several, each row says which it is from."""
    summaries = [one.summary() for one in quantities]
    if not summaries:
        return pd.DataFrame(columns=["outcome", "estimate", "sd", "lower", "upper"])
    if len(summaries) > 1:
        summaries = [summary.assign(title=one.title) for summary, one in zip(summaries, quantities, strict=True)]
    columns = list(dict.fromkeys(name for summary in summaries for name in summary))
    last = [name for name in ("estimate", "sd", "lower", "upper", "unit") if name in columns]
    order = [*(name for name in columns if name not in last), *last]
    return marked(pd.concat([summary.reindex(columns=order, fill_value="") for summary in summaries]), simulated)


def marked(results: pd.DataFrame, simulated: bool) -> pd.DataFrame:
    """Say in each row that simulated data made it."""
    return results.assign(data="simulated") if simulated else results


def _emissions(study: Study, forecast: dict[str, Any]) -> dict[str, Any]:
    """Give the options that add fuel and pollutants, which the forecast and the elasticities share."""
    if "emissions" not in study.sections:
        return {}
    shared = {"emissions": Emissions.from_study(study.section("emissions"), study.folder)}
    return shared | {key: forecast[key] for key in ("distance",) if key in forecast}
