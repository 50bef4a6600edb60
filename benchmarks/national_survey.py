"""How far `nhts-holdings` can be trusted: other specifications, and later surveys. All by maximum likelihood."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayeschoice as bc
from bayeschoice.study.file import Study
from benchmarks.harness import DATA, Rows, Skipped

PRICE, DENSITY = "log(fuel_price)", "log(population_density)"
STUDY = Study.read("nhts-holdings").section("model")
HOLDING, USAGE = STUDY["holding"], STUDY["usage"]

SPECIFICATIONS: dict[str, dict[str, Any]] = {
    "the study": {},
    "within census divisions": {"usage": f"{USAGE} + C(division)"},
    "with the size of the metropolitan area": {"usage": f"{USAGE} + C(metro_size)"},
    "with both": {"usage": f"{USAGE} + C(division) + C(metro_size)"},
    "without the vehicle's age and body": {"usage": USAGE.replace(" + age + C(body)", "")},
    "the root of miles": {"usage": USAGE.replace("boxcox", "sqrt")},
    "price over the typical mpg of the body and age": {"usage": USAGE.replace(PRICE, "log(fuel_price / typical_mpg)")},
    "price in the count too": {"holding": f"{HOLDING} + {PRICE}:vehicles_held"},
    "price in the count too, within divisions": {
        "holding": f"{HOLDING} + ({PRICE} + C(division)):vehicles_held",
        "usage": f"{USAGE} + C(division)",
    },
    "unsound: price over the vehicle's own mpg": {
        "usage": USAGE.replace(f"{PRICE} + age", "log(fuel_price / mpg)"),
    },
}


def fitted(data: bc.Holdings, **changes: Any) -> bc.Fit:
    arguments = {key: value for key, value in STUDY.items() if key != "family"}
    fit = bc.ProbitRegression(**arguments | changes).mle(data, cluster="area", seed=1)
    if not fit.converged:
        print(f"The fit with {changes} has not converged.", file=sys.stderr)
    return fit


def with_error(row: pd.Series) -> str:
    return f"{row['estimate']:.2f} ({row['sd']:.2f})"


def price_elasticities(fit: bc.Fit) -> pd.DataFrame:
    """Estimate them on everyone. Their errors need many draws, so those come from a fiftieth of the households."""

    def totals(**options: Any) -> pd.DataFrame:
        table = fit.elasticities("fuel_price", **options).summary()
        return table.query("outcome in ['distance', 'vehicles'] and kind == 'all'").set_index("outcome")

    return totals(draws=2).assign(sd=totals(data=fit.data.split(0.02, seed=0)[1], draws=1000)["sd"])


def elasticities(data: bc.Holdings) -> Rows:
    for name, changes in SPECIFICATIONS.items():
        found = price_elasticities(fitted(data, **changes))
        yield {
            "specification": name,
            "miles": with_error(found.loc["distance"]),
            "vehicles": with_error(found.loc["vehicles"]),
        }


def logsums(data: bc.Holdings) -> Rows:
    """Let fuel's cost a mile choose the body. The count has the same household terms, so only cost moves the logsum."""
    vehicles = data.vehicles.assign(miles=data.weights[data.owner] * data.vehicles["miles"]).dropna(subset="mpg")
    sums = vehicles.assign(gallons=vehicles["miles"] / vehicles["mpg"]).groupby("body")[["miles", "gallons"]].sum()
    types = (sums["miles"] / sums["gallons"]).rename("body_mpg").reset_index()
    data = bc.Holdings(data.households, data.vehicles, types=types, **data.settings)
    for name, terms in {"between all areas": "", "within census divisions": ", C(division)"}.items():
        fit = fitted(
            data,
            vehicle_type={
                "cents": "I(100 * fuel_price / body_mpg)",
                "tastes": f"each(1, log(income), {DENSITY}, rail{terms})",
            },
            holding=HOLDING + " + C(division):vehicles_held" * bool(terms),
            priors={"logsum": {"dist": "Normal", "mu": 0, "sigma": 1}},  # to see its sign
        )
        estimates = fit.summary()
        yield {
            "comparison": name,
            "utility of a cent a mile": with_error(estimates.loc["type.cents"]),
            "logsum": with_error(estimates.loc["logsum"]),
        }


def later_shares(year: int) -> pd.DataFrame:
    """Fit on 2001, and predict a later year's ownership, in percent, from its households."""
    # The extract of 2017 has no vehicle file, so both years then count every vehicle.
    then, now = (bc.datasets.nhts(one, DATA, light_only=year != 2017) for one in (2001, year))
    changes = {}
    if "population_density" not in now.households:
        changes = {"holding": HOLDING.replace(DENSITY, "urban"), "usage": USAGE.replace(DENSITY, "urban")}
    # Miles need a price and vehicles, which are borrowed from 2001. The shares depend on neither.
    households = now.households.assign(fuel_price=then.households["fuel_price"].mean())
    population = bc.Holdings(households, then.vehicles.iloc[:0], **then.settings)
    table = fitted(then, **changes).forecast(data=population, draws=100).summary().query("outcome == 'share'")
    held = np.eye(4)[np.minimum(now.counts, 3)]
    observed = np.average(held, axis=0, weights=now.weights)
    noise = np.linalg.norm((held - observed) * now.weights[:, None], axis=0) / now.weights.sum()
    before = np.bincount(np.minimum(then.counts, 3), then.weights) / then.weights.sum()
    table = table.set_index("count")[["estimate", "sd", "lower", "upper"]]
    return 100 * table.assign(observed=observed, noise=noise, before=before)


def out_of_sample(year: int) -> Rows:
    for count, row in later_shares(year).iterrows():
        error = row["estimate"] - row["observed"]
        yield {
            "year": str(year),
            "vehicles": count,
            "in 2001": f"{row['before']:.1f}",
            "observed": f"{row['observed']:.1f}",
            "predicted": f"{row['estimate']:.1f} ({row['lower']:.1f} to {row['upper']:.1f})",
            "error": f"{error:+.2f}",
            "in standard errors": f"{error / np.hypot(row['sd'], row['noise']):+.1f}",
        }


def measure() -> Rows:
    if not all((DATA / f"nhts{year}").exists() for year in (2001, 2017, 2022)):
        raise Skipped("set BAYESCHOICE_DATA to the folder that holds nhts2001, nhts2017 and nhts2022")
    data = bc.datasets.nhts(2001, DATA)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayesChoiceWarning)
        yield from elasticities(data)
        yield from logsums(data)
        yield from out_of_sample(2017)
        yield from out_of_sample(2022)
