"""How a gradient's time and memory grow with ten times the households, in every family; and two large logits."""

import functools
import tracemalloc

import numpy as np
import pandas as pd

import bayeschoice as bc
from bayeschoice.inference.sampling.whitening import whiten
from benchmarks._designs import DESIGNS, usual
from benchmarks.harness import Rows, judged, microseconds, our_gradient


def sampler_gradient(model, data, truth):
    density = whiten(model._problem(data))[0]
    return functools.partial(density, np.zeros(density.size))


def prepared(gradient_of, design):
    """Give a gradient's call, and the peak of Python's and NumPy's memory on the way to the first one, in MB."""
    tracemalloc.start()
    gradient = gradient_of(*design)
    gradient()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return gradient, peak


def wide_logit(alts: int, times: int):
    rng, truth, cases = np.random.default_rng(0), dict.fromkeys("abcde", 0.5), 100_000 * times // alts
    table = pd.DataFrame(rng.normal(size=(cases * alts, len(truth))), columns=list(truth))
    table = table.assign(case=np.arange(cases).repeat(alts), alt=np.tile(np.arange(alts), cases))
    model = bc.Logit(" + ".join(truth))
    return model, model.simulate(bc.Choices.from_long(table, case="case", alt="alt"), truth, seed=0), truth


def measure() -> Rows:
    designs = {name: (functools.partial(usual, name), our_gradient) for name in DESIGNS}
    designs["MixedLogit, as NUTS sees it"] = designs["MixedLogit"][0], sampler_gradient
    for alts in (4, 500):
        designs[f"Logit, {alts} alternatives, to a million rows"] = functools.partial(wide_logit, alts), our_gradient
    for name, (make, gradient_of) in designs.items():
        gradient_of(*(design := make(1)))  # so that loading the kernels counts for neither
        (gradient, memory), (larger, more_memory) = prepared(gradient_of, design), prepared(gradient_of, make(10))
        time, more_time = microseconds(gradient, larger)
        row = {"model": name, "people": int(design[1].people.max() + 1), "gradient, µs": time}
        row |= {"grows by": judged(more_time / time, most=12), "MB": memory}
        yield row | {"memory grows by": judged(more_memory / memory, most=12)}
