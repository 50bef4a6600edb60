"""How often 90% intervals hold the truth, over simulated surveys with informative weights and clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeschoice as bc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayeschoice.BayesChoiceWarning")]
MODEL = bc.Logit("ev + fuel_price + income")
TRUTH = pd.Series({"ev": -1.0, "fuel_price": 0.5, "income": 0.7})
SURVEYS, TOWNS, RESIDENTS = 500, 60, 60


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


def plain_interval(data):
    """Give the textbook interval: a weighted logit by Newton's method, with scores summed by town."""
    rows = data.table.query("alt == 'ev'")
    x, chosen, weights = (rows[name].to_numpy(float) for name in (TRUTH.index, "chosen", "weight"))
    estimate = np.zeros(len(TRUTH))
    for _ in range(10):
        chance = special.expit(x @ estimate)
        bread = np.linalg.inv((x.T * weights * chance * (1 - chance)) @ x)
        scores = x.T * weights * (chosen - chance)
        estimate += bread @ scores.sum(axis=1)
    sums = bread @ [np.bincount(rows["town"], score) for score in scores]
    return estimate + np.outer(stats.norm.ppf([0.05, 0.95]), np.linalg.norm(sums, axis=1) / np.sqrt(1 - 1 / TOWNS))


def test_intervals_cover_once_they_allow_for_the_design():
    intervals, sizes = {"classical": [], "robust": [], "textbook": []}, []
    for seed in range(SURVEYS):
        data = survey(seed)
        fit = MODEL.fit(data, cluster="town", draws=1000, tune=100, chains=1, seed=seed, progress=False)
        sizes.append((len(data), np.mean(data.fit_weights**2)))
        for name, group in (("classical", "unadjusted_posterior"), ("robust", "posterior")):
            intervals[name].append(fit.idata[group]["theta"].quantile([0.05, 0.95], ("chain", "draw")).to_numpy())
        intervals["textbook"].append(plain_interval(data))
    held = {name: np.prod(np.array(ends) - TRUTH.to_numpy(), axis=1) < 0 for name, ends in intervals.items()}
    coverage = pd.DataFrame({name: found.mean(axis=0) for name, found in held.items()}, TRUTH.index)
    print("\n{:.0f} people a survey, with Kish's design effect {:.2f}".format(*np.mean(sizes, axis=0)))
    print(coverage)
    assert coverage["classical"].max() < stats.binom.ppf(0.001, SURVEYS, 0.9) / SURVEYS
    assert coverage["robust"].between(0.825, 0.96).all()
    # With 60 clusters the sandwich itself covers about 88%, so the close check is against it, survey by survey.
    ours, textbook = np.array(intervals["robust"]), np.array(intervals["textbook"])
    widths = np.diff(textbook, axis=1)
    np.testing.assert_allclose((np.diff(ours, axis=1) / widths).mean(axis=0), 1, atol=0.02)
    np.testing.assert_allclose(((ours - textbook) / widths).mean(axis=0), 0, atol=0.02)
