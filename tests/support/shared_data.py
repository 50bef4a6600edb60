"""The real data sets, which are read in place and never copied into the project."""

import os
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(os.environ.get("BAYESCHOICE_DATA", Path(__file__).parents[3] / "shared" / "data"))


def real_file(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"{name} is not in {FOLDER}; set BAYESCHOICE_DATA to the folder that holds it")
    return FOLDER / name


def write_national_sample(folder):
    """Write a few of the 2001 survey's households and their vehicles, under the agency's file names."""
    for ours, theirs in [("households", "HHPUB"), ("vehicles", "VEHPUB")]:
        table = pd.read_csv(real_file(f"nhts2001/{ours}.csv.gz"), dtype=str)
        table[table["HOUSEID"].str.endswith("11")].to_csv(folder / f"{theirs}.csv", index=False)
