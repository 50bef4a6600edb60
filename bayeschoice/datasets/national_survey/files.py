"""Finding and reading a year's files: the agency's own, or extracts under its column names."""

import warnings
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from bayeschoice.data.cells import numbers, refuse
from bayeschoice.data.holdings import linking
from bayeschoice.data.names import find_column, match
from bayeschoice.data.reading.files import read_table
from bayeschoice.datasets.national_survey.codebooks import MISSING_CODES, Codebook
from bayeschoice.errors import BayesChoiceWarning, DataError

ID = "HOUSEID"
_ENDINGS = (".csv", ".csv.gz")
_LIU = "nhts2009_households"


@dataclass(frozen=True)
class Files:
    """The paths of one year's tables."""

    households: Path
    vehicles: Path | None
    more_households: Path | None  # further columns


def find(book: Codebook, folder: Path) -> Files | None:
    """Look in the folder's ``nhtsYEAR`` and then in the folder, for the agency's names and then for an extract's."""
    agency = PurePosixPath(book.households_file).stem.lower(), PurePosixPath(book.vehicles_file).stem.lower()
    own = folder / f"nhts{book.year}"
    layouts = [
        (place / unzipped, names)
        for place in (own, folder)
        for names in (agency, ("households", "vehicles"))
        for unzipped in ("", "Ascii", "csv")
    ]
    if book.year == 2009:
        layouts += [(place, (_LIU, "nhts2009_vehicles")) for place in (folder, folder / "maryland")]
    for place, names in layouts:
        present = {path.name.lower(): path for path in sorted(place.glob("*")) if path.is_file()}
        households, vehicles, more = (
            next((present[stem + ending] for ending in _ENDINGS if stem + ending in present), None)
            for stem in (*names, f"extra_{names[0]}")
        )
        if households is not None:
            return Files(households, vehicles, more)
    return None


def read(book: Codebook, files: Files, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Read the households and any vehicles, with missing-value codes blanked, and check that they are of the year."""
    households = _table(files.households)
    if files.more_households is not None:
        more = _table(files.more_households)
        rows = linking.owners(more, households, [ID])
        refuse(households, ID, rows < 0, "is {value}", f"{files.more_households.name} lacks it. Add it there.")
        households = linking.side_by_side(households, more.iloc[rows]).set_axis(households.index)
        households.attrs = {"source": files.households.name}
    if match("TDAYDATE", households.columns) is not None:
        # 2001 and 2017 share their files' names, as do 2009 and 2022, but not their codes.
        years, (first, last) = numbers(households, "TDAYDATE") // 100, book.fieldwork
        remedy = f"These are not the files of {book.year}. Keep each year in its own folder, such as nhts{book.year}."
        refuse(households, "TDAYDATE", (years < first) | (years > last), "is {value}", remedy)
    if match(book.weight, households.columns) is None:
        raise DataError(
            f"{files.households.name} has no column {book.weight}, the weight of {book.year}. Check the year."
        )
    vehicles = None if files.vehicles is None else _table(files.vehicles)
    if files.households.name.lower().startswith(_LIU):
        notes.append(
            "This is Liu's regional extract. Its tenure and urban codes are not the agency's, and its third vehicles "
            "are copies of the second, so all of these are taken as unknown."
        )
        households = households.drop(columns=["HOMEOWN", "URBRUR"], errors="ignore")
        if vehicles is not None:
            vehicles.loc[numbers(vehicles, "RANK") == 3, ["BESTMILE", "GSCOST"]] = np.nan
    return households, vehicles


def _table(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings():
        # The agency writes XX for a suppressed place or make. Text in a column that must be a number is refused later.
        warnings.filterwarnings("ignore", "Column .* was read as text", BayesChoiceWarning)
        try:
            table = read_table(path, missing=MISSING_CODES, text=[ID])
        except DataError as error:
            remedy = "The survey's reader takes no options for files, so mend this one and save it as CSV in UTF-8."
            raise DataError(f"{error} {remedy}") from None
    return table.rename(columns={find_column(table, ID): ID})
