"""The real data sets, which are read in place and never copied into the project."""

import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("BAYESCHOICE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def real_file(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"{name} is not in {FOLDER}; set BAYESCHOICE_DATA to the folder that holds it")
    return FOLDER / name
