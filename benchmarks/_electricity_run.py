"""One whole fit of the electricity mixed logit, for a process of its own. Each tool imports only what it needs."""

import json
import sys
import time
import warnings

import numpy as np
import pandas as pd

from benchmarks._sampling import SAMPLING, by_nutpie, by_us, described
from benchmarks.harness import DATA

PATH = DATA / "electricity.csv"
TERMS = ["pf", "cl", "loc", "wk", "tod", "seas"]
MEAN_SD, SD_SCALE, POINTS = 10, 5, 600


def our_model(**settings):
    import bayeschoice as bc

    priors = {name: {"dist": "Normal", "mu": 0, "sigma": MEAN_SD} for name in TERMS}
    priors |= {f"sd({name})": {"dist": "HalfNormal", "sigma": SD_SCALE} for name in TERMS}
    model = bc.MixedLogit(" + ".join(TERMS), random=dict.fromkeys(TERMS, "normal"), priors=priors, **settings)
    return model, bc.Choices.from_long(PATH, case="chid", alt="alt", chosen="choice", panel="id")


def plain_model():
    import pymc as pm

    table = pd.read_csv(PATH).sort_values(["chid", "alt"])
    attributes = table[TERMS].to_numpy(dtype=float).reshape(-1, 4, len(TERMS))
    chosen = table["choice"].to_numpy(dtype=float).reshape(-1, 4)
    person = pd.factorize(table["id"])[0][::4]
    with pm.Model() as model:
        mean, sd = pm.Normal("mean", 0, MEAN_SD, shape=len(TERMS)), pm.HalfNormal("sd", SD_SCALE, shape=len(TERMS))
        pm.Deterministic("theta", pm.math.concatenate([mean, sd]))
        own = mean + sd * pm.Normal("effects", shape=(person.max() + 1, len(TERMS)))
        utilities = (attributes * own[person][:, None, :]).sum(axis=-1)
        pm.Potential("likelihood", (utilities * chosen).sum() - pm.math.logsumexp(utilities, axis=1).sum())
    return model


def by_marketing(seed):
    import pytensor.tensor as pt
    from pymc_extras.prior import Prior
    from pymc_marketing.customer_choice.mixed_logit import MixedLogit

    class WithoutConstants(MixedLogit):
        def make_intercepts(self):
            return pt.zeros(4)

    table = pd.read_csv(PATH)
    wide = table.pivot(index="chid", columns="alt", values=TERMS).astype(float)
    wide.columns = [f"a{alt}_{term}" for term, alt in wide.columns]
    picked = table[table["choice"] == 1].set_index("chid")
    wide = wide.assign(choice="a" + picked["alt"].astype(str), id=picked["id"]).reset_index(drop=True)
    terms = {alt: " + ".join(f"a{alt}_{term}" for term in TERMS) for alt in range(1, 5)}
    priors = {
        "mu_random": Prior("Normal", mu=0, sigma=MEAN_SD, dims="random_covariates"),
        "sigma_random": Prior("HalfNormal", sigma=SD_SCALE, dims="random_covariates"),
    }
    equations, sampler = [f"a{alt} ~ {own} | | {own}" for alt, own in terms.items()], {"nuts_sampler": "nutpie"}
    model = WithoutConstants(wide, equations, "choice", TERMS, priors, sampler, group_id="id")
    posterior = model.fit(random_seed=seed, progressbar=False, cores=2, **SAMPLING)["posterior"]
    return described(np.concatenate([posterior[name].to_numpy() for name in priors], axis=-1))


def our_maximum(seed):
    model, data = our_model(points=POINTS)
    began, fit = time.perf_counter(), model.mle(data)
    return {"call": time.perf_counter() - began, "loglik": fit.loglik}


def by_xlogit(seed):
    import xlogit

    table, model, began = pd.read_csv(PATH), xlogit.MixedLogit(), time.perf_counter()
    roles = {"alts": table["alt"], "ids": table["chid"], "panels": table["id"], "randvars": dict.fromkeys(TERMS, "n")}
    model.fit(table[TERMS], table["choice"], TERMS, **roles, n_draws=POINTS, verbose=0)
    return {"call": time.perf_counter() - began, "loglik": float(model.loglikelihood)}


TOOLS = {
    "bayeschoice": lambda seed: by_us(*our_model(), seed),
    "plain PyMC": lambda seed: by_nutpie(plain_model(), seed),
    "pymc-marketing": by_marketing,
    "bayeschoice's mle": our_maximum,
    "xlogit": by_xlogit,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(TOOLS[sys.argv[1]](int(sys.argv[2]))))
