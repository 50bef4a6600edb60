"""From the agency's columns and codes to plain names and one set of units."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeschoice.data.cells import column, numbers, refuse
from bayeschoice.data.names import match
from bayeschoice.datasets.national_survey.codebooks import BODIES, DIVISIONS, METRO_SIZES, Codebook
from bayeschoice.datasets.national_survey.files import ID

Decode: TypeAlias = Callable[[pd.DataFrame, str], pd.Series]
Columns: TypeAlias = dict[str, tuple[str, Decode]]  # each plain name's source, and how to read it

_YES_NO = {1: 1, 2: 0}
_LIFE_CYCLES = range(1, 11)
_DOLLARS_A_GALLON = (0.2, 20)  # every year's prices lie well inside, and outside if cents and dollars are confused


def household_columns(book: Codebook, inflation: float) -> Columns:
    """List a household's columns. ``inflation`` turns the survey's dollars into those asked for."""
    return {
        "household": (ID, column),
        "weight": (book.weight, _amount()),
        "income": ("HHFAMINC", _coded({code: inflation * dollars for code, dollars in book.incomes.items()})),
        "people": ("HHSIZE", _amount()),
        "adults": ("NUMADLT", _amount()),
        "drivers": ("DRVRCNT", _amount()),
        "workers": ("WRKCOUNT", _amount()),
        "children": ("LIF_CYC", _coded({code: int(3 <= code <= 8) for code in _LIFE_CYCLES})),
        "retired": ("LIF_CYC", _coded({code: int(code >= 9) for code in _LIFE_CYCLES})),
        "respondent_age": ("HHR_AGE", _amount()),
        "homeowner": ("HOMEOWN", _coded(book.tenures)),
        "detached": ("HOMETYPE", _coded({1: 1} | dict.fromkeys((2, 3, 4, 5, 6, 91, 97), 0))),
        "urban": ("URBRUR", _coded(_YES_NO)),
        "rail": ("RAIL", _coded(_YES_NO)),
        "population_density": ("HBPPOPDN", _coded(book.population_classes)),
        "housing_density": (book.housing_density, _coded(book.housing_classes)),
        "division": ("CENSUS_D", _coded(DIVISIONS)),
        "state": ("HHSTATE", column),
        "metro_size": ("MSASIZE", _coded(METRO_SIZES)),
        "metro": ("HHC_MSA" if book.year < 2017 else "HH_CBSA", _label),
        "vehicles_reported": ("HHVEHCNT", _amount()),
    }


def vehicle_columns(book: Codebook, inflation: float) -> Columns:
    """List a vehicle's columns."""

    def fuel(table: pd.DataFrame, name: str) -> pd.Series:
        fuels = _coded(book.fuels)(table, name)
        if book.alternative_fuels and match("HFUEL", table.columns) is not None:
            return _coded(book.alternative_fuels)(table, "HFUEL").astype(object).where(lambda s: s.notna(), fuels)
        return fuels

    def age(table: pd.DataFrame, name: str) -> pd.Series:
        return (book.year - _amount()(table, name)).clip(lower=0)

    def price(table: pd.DataFrame, name: str) -> pd.Series:
        dollars, (low, high) = _amount(book.price_in_dollars)(table, name), _DOLLARS_A_GALLON
        remedy = f"In {book.year} it is in {'dollars' if book.price_in_dollars == 1 else 'cents'} a gallon. Correct it."
        refuse(table, name, ((dollars < low) | (dollars > high)).to_numpy(), "is {value}", remedy)
        return inflation * dollars

    return {
        "household": (ID, column),
        "vehicle": ("VEHID", _amount()),
        "body": ("VEHTYPE", _coded(BODIES)),
        "fuel": (book.fuel, fuel),
        "model_year": ("VEHYEAR", _amount()),
        "age": ("VEHYEAR", age),
        "miles": (book.miles, _amount()),
        "mpg": (book.mpg, _amount()),
        "rated_mpg": (book.rated_mpg, _amount()),
        "price_paid": ("GSCOST", price),
    }


def translated(table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Make the plain columns whose sources a table has."""
    plain = pd.DataFrame(
        {
            name: decode(table, source)
            for name, (source, decode) in columns.items()
            if match(source, table.columns) is not None
        }
    )
    plain.attrs = table.attrs
    return plain


def _amount(factor: float = 1) -> Decode:
    def decode(table: pd.DataFrame, name: str) -> pd.Series:
        values = numbers(table, name)
        remedy = "The codebook has no such code. Correct it, or leave it empty."
        refuse(table, name, (values < 0) | np.isinf(values), "is {value}", remedy)
        return pd.Series(factor * values, table.index)

    return decode


def _coded(meanings: Mapping[int, object]) -> Decode:
    def decode(table: pd.DataFrame, name: str) -> pd.Series:
        codes = numbers(table, name)
        unknown = ~np.isnan(codes) & ~np.isin(codes, list(meanings))
        refuse(table, name, unknown, "is {value}", "This year's codebook has no such code. Check the year and file.")
        return pd.Series(codes, table.index).map(meanings)

    return decode


def _label(table: pd.DataFrame, name: str) -> pd.Series:
    """Read a code as text, the same with its leading zeros or without."""
    codes = column(table, name)
    return codes.astype(str).str.removesuffix(".0").str.lstrip("0").where(codes.notna())
