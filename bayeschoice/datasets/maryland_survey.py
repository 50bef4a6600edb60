"""The design of the Maryland Vehicle Stated Preference Survey (Liu 2017, section 3.1), simulated."""

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array

PERIODS = 18  # half-years, from 2014
ALTS = ("current", "gasoline", "hybrid", "electric")

# Table 3.2: four levels for each size (small, medium, large). There is no large electric vehicle.
_PRICES = {
    "gasoline": [[13, 16, 20, 25], [18, 22, 26, 30], [28, 35, 43, 50]],
    "hybrid": [[18, 21, 24, 28], [20, 24, 28, 32], [28, 35, 43, 50]],
    "electric": [[18, 21, 24, 28], [20, 24, 28, 32]],
}
_MPG = {
    "gasoline": [[24, 28, 33, 38], [20, 24, 28, 32], [14, 18, 22, 26]],
    "hybrid": [[40, 44, 48, 52], [35, 40, 45, 50], [20, 23, 27, 30]],
    "electric": [[100, 110, 120, 130], [80, 90, 100, 110]],
}
_RANGES = [[60, 70, 85, 100], [60, 75, 90, 110]]
_MPG_A_YEAR = {"gasoline": [2, 2, 1], "hybrid": [2, 2, 1], "electric": [3, 3]}
# The odds of each size on offer, by the size of the household's own vehicle.
_SIZE_ODDS = {"fuelled": [[3, 3, 1], [1, 2, 1], [1, 3, 3]], "electric": [[1, 1], [1, 1], [1, 2]]}


def survey(households: int, rng: np.random.Generator) -> pd.DataFrame:
    """Give every household's four alternatives in all 18 periods, as if it never bought.

    Attribute levels are drawn independently, where the survey used a blocked orthogonal design. Household columns are
    drawn independently from the margins of Tables 3.3 and 3.4. That 70% know their fuel economy is assumed.
    """
    people = _households(households, rng)
    owner = np.repeat(np.arange(households), PERIODS)
    period = np.tile(np.arange(PERIODS), households)
    year, own_size = period // 2, people["size"].to_numpy()[owner]
    shared = people.iloc[owner].assign(
        case=np.arange(len(owner)),
        period=period,
        year=2014 + year,
        short_run=(year < 5).astype(int),
        gas_price=_random_walk(3.0, 0.3, 1.1, households, rng)[owner, year],
        electricity_price=_random_walk(4.0, 0.2, 0.5, households, rng)[owner, year],
    )
    tables = [shared.assign(alt="current", age=shared["age"] + period / 2, range=0.0)]
    for alt in ALTS[1:]:
        odds = np.array(_SIZE_ODDS["electric" if alt == "electric" else "fuelled"])[own_size]
        size = (odds.cumsum(axis=1) < rng.uniform(size=(len(owner), 1)) * odds.sum(axis=1, keepdims=True)).sum(axis=1)
        price, mpg, reach = (rng.integers(4, size=len(owner)) for _ in range(3))
        offers = {
            "price": 1000.0 * np.array(_PRICES[alt])[size, price],
            "mpg": np.array(_MPG[alt])[size, mpg] + np.array(_MPG_A_YEAR[alt])[size] * year,
            "range": np.array(_RANGES)[size, reach] + 5.0 * year if alt == "electric" else 0.0,
        }
        tables.append(shared.assign(alt=alt, size=size, age=0.0, **offers))
    table = pd.concat(tables).astype({"alt": pd.CategoricalDtype(ALTS)})
    return table.sort_values(["case", "alt"], ignore_index=True)


def _households(count: int, rng: np.random.Generator) -> pd.DataFrame:
    male, educated = rng.uniform(size=count) < 0.499, rng.uniform(size=count) < 0.458
    columns = {
        "household": np.arange(1, count + 1),
        "young": rng.uniform(size=count) < 0.324,
        "educated_female": educated & ~male,
        "educated_male": educated & male,
        "workers": np.clip(np.round(rng.normal(1.54, 0.93, count)), 0, 5),
        "vehicles": rng.choice([1, 2, 3, 4], count, p=[0.425, 0.417, 0.123, 0.035]),
        "knows_mpg": rng.uniform(size=count) < 0.7,
        "size": rng.choice(3, count, p=[0.255, 0.518, 0.227]),
    }
    return (
        pd.DataFrame(columns)
        .astype(int)
        .assign(
            price=np.clip(np.round(_gamma(20_034, 12_266, count, rng), -2), 500, 140_000),
            mpg=np.clip(np.round(_gamma(26.63, 7.96, count, rng)), 12, 57),
            age=np.minimum(np.floor(_gamma(7.5, 5.16, count, rng)), 30),
        )
    )


def _gamma(mean: float, sd: float, count: int, rng: np.random.Generator) -> Array:
    return rng.gamma((mean / sd) ** 2, sd**2 / mean, count)


def _random_walk(lowest: float, drift: float, spread: float, count: int, rng: np.random.Generator) -> Array:
    """Give nine years of a fuel's price, by equations 3.1 and 3.2."""
    shocks = rng.uniform(size=(count, PERIODS // 2 - 1, 8)).sum(axis=2) / 4 - 1
    first = lowest + 0.25 * rng.integers(6, size=(count, 1))
    return np.round(np.hstack([first, drift + spread * shocks]).cumsum(axis=1), 2)
