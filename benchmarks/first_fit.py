"""What a user waits for: the package's import, and each family's first and second posterior."""

import subprocess
import sys
import time

import numpy as np

from benchmarks._designs import DESIGNS
from benchmarks._sampling import posteriors_of
from benchmarks.harness import Rows, judged

COMMANDS = {
    "import pandas": ["-c", "import pandas"],
    "import bayeschoice": ["-c", "import bayeschoice"],
    "bayeschoice --help": ["-m", "bayeschoice", "--help"],
    "bayeschoice list": ["-m", "bayeschoice", "list"],
}


def seconds_of(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return time.perf_counter() - began


def measure() -> Rows:
    medians = np.median([list(map(seconds_of, COMMANDS.values())) for _ in range(5)], axis=0)
    for command, seconds in zip(COMMANDS, medians, strict=True):
        yield {"command": command, "seconds": seconds, "times pandas": judged(seconds / medians[0], most=1.5)}
    for family in DESIGNS:
        cold, warm = posteriors_of("families", "ours", family).values()
        row = {
            "family (simulated)": family,
            "first fit, s": cold["seconds"],
            "compiling": judged(cold["compiling"], most=12),
        }
        yield row | {"second fit, s": warm["seconds"], "sampling": warm["sampling"], "effective draws": warm["ess"]}
