"""The electricity mixed logit against the same model and priors in plain PyMC."""

import functools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from bayeschoice.inference.posterior import build
from bayeschoice.inference.whitening import whiten
from bayeschoice.ops.compilation import compile_graph
from benchmarks._plain_mixed_logit import SAMPLING, our_model, plain_model
from benchmarks.harness import DATA, Row, microseconds, whole_process

PATH = DATA / "electricity.csv"


def gradient_microseconds(model, compile_function) -> float:
    point, logp = model.initial_point(), pm.pytensorf.rewrite_pregrad(model.logp())
    function = compile_function(model.value_vars, [logp, *pt.grad(logp, model.value_vars)])
    function.trust_input = True
    rng = np.random.default_rng(0)
    values = [0.1 * rng.standard_normal(point[value.name].shape) for value in model.value_vars]
    return microseconds(lambda: function(*values))


def fitted(whose: str, draws: int = SAMPLING["draws"]) -> tuple[float, float, float]:
    """Give a fit's seconds, its lowest effective sample size, and its peak memory."""
    seconds, (ess,), peak = whole_process("_plain_mixed_logit", whose, PATH, draws)
    return seconds, ess, peak


def measure() -> list[Row]:
    if not PATH.exists():
        raise FileNotFoundError(f"there is no {PATH}")
    model, data = our_model(PATH)
    problem, name = model._problem(data), "electricity mixed logit"
    built, whitened = build(problem).model, whiten(problem)[0]
    x = np.random.default_rng(0).standard_normal(whitened.size)
    ours, plain = gradient_microseconds(built, compile_graph), plain_model(PATH)
    linkers = {"C": Mode(linker="cvm_nogc", optimizer="fast_run"), "Numba": "NUMBA"}
    theirs = {
        title: gradient_microseconds(plain, functools.partial(pm.pytensorf.compile, mode=mode))
        for title, mode in linkers.items()
    }
    rows = [Row(f"{name}: gradient, plain through {title}", "µs", ours, cost, 4) for title, cost in theirs.items()]
    standardised = microseconds(lambda: whitened(x))
    rows.append(
        Row(f"{name}: gradient with the sampler's change of variables", "µs", standardised, min(theirs.values()))
    )
    for whose in ("ours", "plain"):
        fitted(whose, draws=10)  # to warm the caches
    (seconds, ess, peak), (plain_seconds, plain_ess, plain_peak) = fitted("ours"), fitted("plain")
    return [
        *rows,
        Row(f"{name}: whole process", "s", seconds, plain_seconds),
        Row(f"{name}: lowest effective sample size", "draws", ess, plain_ess, higher_is_better=True),
        Row(f"{name}: effective draws a second", "1/s", ess / seconds, plain_ess / plain_seconds, 10, True),
        Row(f"{name}: peak memory of a process", "MB", peak, plain_peak),
    ]
