"""How often 90% intervals hold the truth, over simulated surveys with informative weights and clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeschoice as bc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayeschoice.BayesChoiceWarning")]
MODEL = bc.Logit("ev + fuel_price + income")
TRUTH = pd.Series({"ev": -1.0, "fuel_price": 0.5, "income": 0.7})
SURVEYS, TOWNS, RESIDENTS = 200, 60, 60


def survey(seed, shared=0.2):
    """Sample the residents of some towns, who share that part of their errors. Each error alone is logistic."""
    rng, town = np.random.default_rng(seed), np.repeat(np.arange(TOWNS), RESIDENTS)
    terms = pd.DataFrame({"ev": 1.0, "fuel_price": rng.normal(size=TOWNS)[town], "income": rng.normal(size=len(town))})
    normal = np.sqrt(shared) * rng.normal(size=TOWNS)[town] + np.sqrt(1 - shared) * rng.normal(size=len(town))
    buys = terms @ TRUTH + special.logit(special.ndtr(normal)) > 0
    # Who is sampled depends on the choice itself, so a fit that ignores the weights is biased.
    chance = np.where(buys, 0.6, 0.3) * np.where(terms["income"].abs() > 1, 0.25, 1)
    people = pd.DataFrame({"case": np.arange(len(town)), "town": town, "weight": 1 / chance})
    rows = [people.join(terms).assign(alt="ev", chosen=buys), people.join(0 * terms).assign(alt="other", chosen=~buys)]
    sampled = rng.random(len(town)) < chance
    table = pd.concat([one[sampled] for one in rows], ignore_index=True)
    return bc.Choices.from_long(table, case="case", alt="alt", chosen="chosen", weight="weight")


def test_intervals_cover_once_they_allow_for_the_design():
    covered, sizes = {"unadjusted_posterior": [], "posterior": []}, []
    for seed in range(SURVEYS):
        data = survey(seed)
        fit = MODEL.fit(data, cluster="town", draws=400, tune=100, chains=1, seed=seed, progress=False)
        sizes.append((len(data), np.mean(data.fit_weights**2)))
        for group, found in covered.items():
            lower, upper = fit.idata[group]["theta"].quantile([0.05, 0.95], ("chain", "draw")).to_pandas().to_numpy()
            found.append((lower < TRUTH) & (upper > TRUTH))
    before, after = (pd.DataFrame(found).mean() for found in covered.values())
    print("\n{:.0f} people a survey, with Kish's design effect {:.2f}".format(*np.mean(sizes, axis=0)))
    print(pd.DataFrame({"classical": before, "robust": after}))
    least, most = np.divide(stats.binom.interval(0.999, SURVEYS, 0.9), SURVEYS)
    assert before.min() < least
    assert after.between(least, most).all()
