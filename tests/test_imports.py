"""What is slow to import waits until it is needed."""

import subprocess
import sys
from pathlib import Path

import pytest

from bayeschoice.compat import PYMC_6

FIT = """
import pandas as pd
table = pd.DataFrame({"case": [0, 0, 1, 1, 2, 2], "x": [1, 0, 1, 0, 0, 2], "chosen": [1, 0, 0, 1, 1, 0]})
data = bc.Choices.from_long(table, case="case", chosen="chosen")
bc.Logit("x").fit(data, draws=20, tune=20, chains=1, progress=False).summary()
"""


def imported_by(code):
    script = f"import sys, bayeschoice as bc\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def test_the_package_and_its_list_of_studies_need_nothing_slow():
    assert not {"numpy", "pytensor"} & imported_by("from bayeschoice.cli import main; main(['list'])")


@pytest.mark.skipif(not PYMC_6, reason="PyMC 5 imports them itself")
def test_a_fit_needs_neither_arviz_nor_matplotlib():
    assert not {"arviz", "matplotlib", "scipy.stats"} & imported_by(FIT)


def test_a_saved_fit_imports_its_own_family():
    stopping = Path(__file__).parent / "results" / "saved" / "format-1" / "OptimalStopping.nc"
    found = imported_by(f"bc.load({str(stopping)!r})")
    assert "bayeschoice.families.stopping.model" in found
    assert "bayeschoice.families.copula.model" not in found
