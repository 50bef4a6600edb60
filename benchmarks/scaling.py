"""How a gradient's time and memory grow with ten times the households, in every family; and two large logits."""

import tracemalloc

import numpy as np
import pandas as pd

import bayeschoice as bc
from benchmarks._designs import DESIGNS
from benchmarks.harness import Row, microseconds, our_gradient

USUAL = 10  # times a small survey


def cost(model, data, truth) -> tuple[float, float]:
    """Give a gradient's time, and the peak of Python's and NumPy's memory on the way to the first one, in MB."""
    tracemalloc.start()
    gradient = our_gradient(model, data, truth)
    gradient()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return microseconds(gradient, budget=0.3), peak


def wide_logit(cases: int, alts: int):
    rng, truth = np.random.default_rng(0), {name: 0.5 for name in "abcde"}
    table = pd.DataFrame(rng.normal(size=(cases * alts, len(truth))), columns=list(truth))
    table = table.assign(case=np.arange(cases).repeat(alts), alt=np.tile(np.arange(alts), cases))
    model = bc.Logit(" + ".join(truth))
    return model, model.simulate(bc.Choices.from_long(table, case="case", alt="alt"), truth, seed=0), truth


def measure() -> list[Row]:
    designs = {f"{name}, from {USUAL * size:,} people": (make, USUAL * size) for name, (make, size) in DESIGNS.items()}
    designs["Logit, to a million rows"] = (lambda cases: wide_logit(cases, 4), 25_000)
    designs["Logit, 500 alternatives, to a million rows"] = (lambda cases: wide_logit(cases, 500), 200)
    rows = []
    for name, (make, size) in designs.items():
        our_gradient(*(usual := make(size)))  # so that loading the kernels counts for neither
        (time, memory), (more_time, more_memory) = cost(*usual), cost(*make(10 * size))
        rows.append(Row(f"{name}: gradient, from {time:,.0f} µs", "times", more_time / time, limit=12))
        rows.append(Row(f"{name}: memory, from {memory:.1f} MB", "times", more_memory / memory, limit=12))
    return rows
