"""Gradients at the papers' sizes against plain PyTensor through C; and what the sampler makes of each gradient."""

import functools

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

import bayeschoice as bc
from benchmarks.harness import Rows, judged, microseconds, our_gradient
from benchmarks.plain import fleet
from benchmarks.plain.models import loglik
from tests.support.households import four_counts, survey, three_counts


def compared(what: str, ours, theirs, target: float) -> dict:
    one, other = microseconds(ours, theirs)
    return {"simulated": what, "ours, µs": one, "other, µs": other, "our lead": judged(other / one, least=target)}


def against_plain(what: str, model, data, truth, target: float) -> dict:
    problem, ours = model._problem(data), our_gradient(model, data, truth)
    vector = pt.tensor(dtype="float64", shape=(len(problem.space.names),))
    value, mode = loglik(problem, vector), Mode(linker="cvm_nogc", optimizer="fast_run")
    function = pytensor.function([vector], [value, pt.grad(value, vector)], mode=mode)
    function.trust_input = True
    plain = functools.partial(function, problem.space.vector(truth))
    compares = np.append(True, problem.space.is_free)
    np.testing.assert_allclose(np.hstack(ours())[compares], np.hstack(plain())[compares], rtol=1e-4, atol=1e-2)
    return compared(f"{type(model).__name__}, {what}", ours, plain, target)


def with_goods(goods: int):
    model = bc.TwoStageMDCEV("each(1)")
    data = bc.Allocations.from_wide(pd.DataFrame({"one": np.ones(2000)}), alts=list(range(goods)), quantity=None)
    params = dict.fromkeys(model.parameter_names(data), 0.0) | {"kappa": 0.76, "lambda": 10.0, "sigma": 1.0}
    return our_gradient(model, model.simulate(data, params, seed=0), params)


def likelihoods() -> Rows:
    model, truth = four_counts()
    yield against_plain("20,000 households, 4 counts", model, model.simulate(survey(20_000), truth, seed=0), truth, 5)
    study = bc.datasets.bay_area_copula()
    for copula in ("frank", "gaussian"):
        yield against_plain(
            f"3,770 purchases, {copula}", study.model.replace(copula=copula), study.data, study.truth, 4
        )
    study = bc.datasets.california_two_stage(2000)
    yield against_plain("2,000 households, 7 goods", study.model, study.data, study.truth, 5)
    study = bc.datasets.maryland_stopping()
    yield against_plain("456 households, horizon 3", study.model.replace(beyond="carry"), study.data, study.truth, 5)
    _, utility, following = fleet.plain_model()
    for discount in (0.7, 0.95):
        iteration = functools.partial(fleet.value_iteration, utility, following, discount)
        what = f"FleetDynamics, 3,783 states, discount {discount}"
        yield compared(what, our_gradient(*fleet.our_model(discount), fleet.PARAMS), iteration, 20)


def growth() -> Rows:
    study = bc.datasets.maryland_stopping()
    # With "carry", every horizon has the same cases.
    models = {f"OptimalStopping, horizon {n}": study.model.replace(horizon=n, beyond="carry") for n in range(1, 6)}
    calls = {name: our_gradient(model, study.data, study.truth) for name, model in models.items()}
    calls |= {f"TwoStageMDCEV, {goods} goods": with_goods(goods) for goods in (20, 80)}
    for name, time in zip(calls, microseconds(*calls.values()), strict=True):
        yield {"simulated": name, "gradient, µs": time}


def yields() -> Rows:
    designs = {"3 counts, with vehicle types": (three_counts(), True), "4 counts": (four_counts(), False)}
    for name, ((model, truth), types) in designs.items():
        data = model.simulate(survey(3000, types=types), truth, seed=0)
        fits = [model.fit(data, chains=2, seed=seed, progress=False).diagnostics for seed in range(1, 6)]
        effective = judged(np.mean([1000 * one["min_ess"] / one["gradients"] for one in fits]), least=80)
        yield {"ProbitRegression, 3,000 simulated households": name, "effective draws in 1,000 gradients": effective}


def measure() -> Rows:
    for rows in (likelihoods, growth, yields):
        yield from rows()
