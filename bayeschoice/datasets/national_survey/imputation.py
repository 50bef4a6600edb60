"""Filling a household's gaps, so that none need be dropped and totals stand for the nation."""

import numpy as np
import pandas as pd

# A household's vehicles are left out, so that a model of them is not fitted to, or tested on, its own outcome.
_INCOME_PREDICTORS = ("workers", "drivers", "people", "children", "retired", "homeowner", "detached", "urban", "rail")
_PLACES = ("urban", "metro_size", "population_density", "housing_density")
_CLASSES = ("children", "retired", "homeowner", "detached", *_PLACES)
_LARGEST_COUNT = 4


def with_classes_filled(households: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Give the few households that lack a class, such as their density's, the weighted median."""
    filled, counts = {}, []
    for name in households.columns.intersection(_CLASSES):
        values, known = households[name], households[name].notna()
        if known.any() and not known.all():
            median = np.quantile(values[known], 0.5, weights=households["weight"][known], method="inverted_cdf")
            filled[name] = values.fillna(median)
            counts.append(f"{name} ({(~known).sum():,})")
    if counts:
        notes.append(f"The weighted median is given to households that lack {', '.join(counts)}.")
    return households.assign(**filled)


def with_income_imputed(households: pd.DataFrame, by_agency: pd.Series | None, notes: list[str]) -> pd.DataFrame:
    """Fill in income and mark it: with the agency's own imputation, or else from a regression of its log."""
    unknown = households["income"].isna()
    income = households["income"] if by_agency is None else households["income"].fillna(by_agency)
    method = "by the agency"
    if income.isna().all():
        return households.drop(columns="income")
    if (gaps := income.isna().to_numpy()).any():
        predictors = households[households.columns.intersection(_INCOME_PREDICTORS)].clip(upper=_LARGEST_COUNT)
        classes = predictors.join(households.filter(["division"])).astype("category").assign(constant=1)
        design = pd.get_dummies(classes).to_numpy(dtype=float)
        root = np.sqrt(households["weight"].to_numpy()[~gaps])
        slopes = np.linalg.lstsq(design[~gaps] * root[:, None], np.log(income[~gaps]) * root)[0]
        income = income.fillna(pd.Series(np.exp(design @ slopes), income.index).clip(income.min(), income.max()))
        method = "by a regression of its log on the household's members, home and place"
    if unknown.any():
        share = households["weight"][unknown].sum() / households["weight"].sum()
        notes.append(
            f"Income (HHFAMINC) is imputed for {unknown.sum():,} households, {share:.1%} of the weight, {method}; "
            "income_imputed marks them."
        )
    return households.assign(income=income, income_imputed=unknown.astype(int))
