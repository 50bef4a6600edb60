"""One posterior by us or by nutpie, described so that two can be compared."""

import time
from typing import Any

import numpy as np

from benchmarks.harness import cold_and_warm, timed

SAMPLING = {"chains": 2, "tune": 500, "draws": 1000}


def described(draws: np.ndarray, **more: Any) -> dict[str, Any]:
    """Pass (chains, draws, parameters) out of the timed process, so that no side is charged for judging them."""
    return {"draws": draws.tolist(), **more}


def with_mixing(run: dict[str, Any]) -> dict[str, Any]:
    """Add the lowest effective sample size, and each mean with its error."""
    import arviz as az
    import xarray as xr

    draws = np.array(run["draws"])
    ess = az.ess(xr.Dataset({"theta": (("chain", "draw", "parameter"), draws)}))["theta"].to_numpy()
    return run | {"ess": ess.min(), "means": draws.mean(axis=(0, 1)), "errors": draws.std(axis=(0, 1)) / np.sqrt(ess)}


def posteriors_of(module: str, *arguments: Any) -> dict[str, dict[str, Any]]:
    """Run a module that samples, cold and then warm."""
    return {state: with_mixing(run) for state, run in cold_and_warm(module, *arguments).items()}


def by_us(model: Any, data: Any, seed: int) -> dict[str, Any]:
    from bayeschoice.inference.sampling import nuts
    from bayeschoice.ops.runtime import tape

    with timed(nuts, "sample") as spans, timed(tape, "libraries") as compiles:
        fit = model.fit(data, seed=seed, progress=False, **SAMPLING)
    draws = fit._estimation.draws[..., fit._problem.space.free]
    seconds = {name: float(np.diff(one).sum()) for name, one in {"sampling": spans, "compiling": compiles}.items()}
    return described(draws, **seconds, gradients=fit.diagnostics["gradients"])


def by_nutpie(model: Any, seed: int, **compiling: Any) -> dict[str, Any]:
    """Sample a PyMC model whose population parameters are ``theta``."""
    import nutpie

    compiled, began = nutpie.compile_pymc_model(model, **compiling), time.perf_counter()
    trace = nutpie.sample(compiled, progress_bar=False, seed=seed, **SAMPLING)
    gradients = sum(int(trace[group]["n_steps"].sum()) for group in ("sample_stats", "warmup_sample_stats"))
    return described(trace["posterior"]["theta"].to_numpy(), sampling=time.perf_counter() - began, gradients=gradients)


def effective_draws_a_second(run: dict[str, Any]) -> float:
    """Give a whole process's effective draws a second."""
    return run["ess"] / run["seconds"]


def check_agreement(one: dict[str, Any], other: dict[str, Any]) -> None:
    """Refuse to compare two runs that did not sample the same posterior."""
    gaps = np.abs(np.subtract(one["means"], other["means"])) / np.hypot(one["errors"], other["errors"])
    if not gaps.max() < 5:
        raise RuntimeError(f"Two posterior means differ by {gaps.max():.1f} Monte Carlo errors.")
