"""The electricity mixed logit as one would write it in PyMC, and a whole fit either way, for a process of its own."""

import sys
import warnings

import numpy as np
import pandas as pd

TERMS = ["pf", "cl", "loc", "wk", "tod", "seas"]
SAMPLING = {"chains": 2, "tune": 500, "draws": 1000, "seed": 1}


def plain_model(path):
    import pymc as pm

    table = pd.read_csv(path).sort_values(["chid", "alt"])
    attributes = table[TERMS].to_numpy(dtype=float).reshape(-1, 4, len(TERMS))
    chosen = table["choice"].to_numpy(dtype=float).reshape(-1, 4)
    person = pd.factorize(table["id"])[0][::4]
    with pm.Model() as model:
        mean, sd = pm.Normal("mean", 0, 10, shape=len(TERMS)), pm.HalfNormal("sd", 5, shape=len(TERMS))
        own = mean + sd * pm.Normal("effects", shape=(person.max() + 1, len(TERMS)))
        utilities = (attributes * own[person][:, None, :]).sum(axis=-1)
        pm.Potential("likelihood", (utilities * chosen).sum() - pm.math.logsumexp(utilities, axis=1).sum())
    return model


def our_model(path):
    import bayeschoice as bc

    priors = {name: {"dist": "Normal", "mu": 0, "sigma": 10} for name in TERMS}
    priors |= {f"sd({name})": {"dist": "HalfNormal", "sigma": 5} for name in TERMS}
    model = bc.MixedLogit(" + ".join(TERMS), random=dict.fromkeys(TERMS, "normal"), priors=priors)
    return model, bc.Choices.from_long(path, case="chid", alt="alt", chosen="choice", panel="id")


def lowest_ess(whose, path, draws):
    sampling = SAMPLING | {"draws": draws, "tune": min(SAMPLING["tune"], draws)}
    if whose == "ours":
        model, data = our_model(path)
        return model.fit(data, progress=False, **sampling).diagnostics["min_ess"]
    import arviz as az
    import nutpie

    trace = nutpie.sample(nutpie.compile_pymc_model(plain_model(path)), progress_bar=False, **sampling)
    return min(float(np.min(values)) for values in az.ess(trace, var_names=["mean", "sd"]).data_vars.values())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(lowest_ess(sys.argv[1], sys.argv[2], int(sys.argv[3])))
