"""A price of fuel and a fuel economy that do not depend on how far a household drives."""

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array

_OLDEST_AGE = 20  # older vehicles are too few for a mean of each year


def with_areas(households: pd.DataFrame) -> pd.DataFrame:
    """Name the area within which fuel has one price: the state, or failing that the metropolitan area."""
    if "division" not in households:
        return households
    area = households["division"].astype(object)
    if finer := next((name for name in ("state", "metro") if name in households), None):
        area = area + ": " + households[finer].astype(object).fillna("other").astype(str)
    return households.assign(area=area)


def with_fuel_price(households: pd.DataFrame, vehicles: pd.DataFrame, owner: Array) -> pd.DataFrame:
    """Give every household, with a vehicle or without, the mean price of gasoline in its area."""
    if "price_paid" not in vehicles or "area" not in households:
        return households
    prices = vehicles["price_paid"]
    if "fuel" in vehicles:
        prices = prices.where(vehicles["fuel"].isin(["gasoline", "hybrid"]))
    weights = households["weight"].to_numpy()[owner]
    price = pd.Series(np.nan, households.index)
    for places in (households["area"], households["division"], pd.Series(0, households.index)):
        price = price.fillna(places.map(_means(prices, weights, places.to_numpy()[owner])))
    return households.assign(fuel_price=price) if price.notna().all() else households


def with_typical_mpg(vehicles: pd.DataFrame, weights: Array) -> pd.DataFrame:
    """Give each vehicle the fuel economy of its body and age: their miles over their gallons."""
    if not {"mpg", "miles", "body", "age"} <= set(vehicles):
        return vehicles
    gallons_a_mile = 1 / vehicles["mpg"].where(vehicles["mpg"] > 0)
    miles = weights * vehicles["miles"].fillna(0).to_numpy()
    body = vehicles["body"].astype(object).fillna("")
    typical = pd.Series(np.nan, vehicles.index)
    for groups in (body + vehicles["age"].clip(upper=_OLDEST_AGE).fillna(-1).astype(str), body):
        typical = typical.fillna(groups.map(_means(gallons_a_mile, miles, groups.to_numpy())))
    return vehicles.assign(typical_mpg=1 / typical)


def _means(values: pd.Series, weights: Array, groups: Array) -> pd.Series:
    """Give each group's weighted mean of the values that are known."""
    known = values.notna() * weights
    return (values * known).groupby(groups).sum() / known.groupby(groups).sum().where(lambda total: total > 0)
