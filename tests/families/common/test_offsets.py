"""An offset that is a multiple of a column does just what that column's coefficient does."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice.inference.embedding.record import Record
from tests.support import allocations, copula_survey, households
from tests.support.modes import QUICK_TO_BUILD

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.BayesChoiceWarning")
STEP = 0.4


def on_holdings(model, truth, label, column, coefficient, types=False):
    data = model.simulate(households.survey(200, types=types), truth, seed=1)
    return model, truth, data, label, data.households[column].to_numpy(), {coefficient: STEP}


def on_goods(model, label, changes, **roles):
    table = allocations.households(60)
    blank = allocations.as_allocations(table, price="cost", available="offered", **roles)
    space = model._problem(blank).space
    truth = dict(zip(space.names, space.reported(space.start({})), strict=True))
    return model, truth, model.simulate(blank, truth, seed=1), label, table["size"].to_numpy()[::3], changes


def on_choices():
    model, truth = copula_survey.MIXED, copula_survey.MIXED_TRUTH
    data = copula_survey.answered(model, truth)
    return model, truth, data, "gas", np.ones(len(data)), {"asc[gas]": STEP}


VAN = "each(1) + on(size, 'van')"
CASES = {
    "a count": lambda: on_holdings(*households.four_counts(), "2", "lane", "holding.lane[2]"),
    "a count with vehicle types": lambda: on_holdings(
        *households.three_counts(), "2+", "lane", "holding.lane[2+]", True
    ),
    "a kind's propensity": lambda: on_holdings(
        *households.cars_and_trucks(), "truck", "parking", "holding.parking[truck]"
    ),
    "a good": lambda: on_goods(bc.MDCEV(VAN, outside=False), "van", {"size[van]": STEP}, budget="income"),
    "a good beside the unspent budget": lambda: on_goods(
        bc.MDCEV(VAN, outside=True), "van", {"size[van]": STEP}, budget="income"
    ),
    "the outside good": lambda: on_goods(
        bc.MDCEV("each(1, size)", outside="suv"), "suv", {"size[car]": -STEP, "size[van]": -STEP}, budget="income"
    ),
    "a good in two stages": lambda: on_goods(bc.TwoStageMDCEV(VAN), "van", {"size[van]": STEP}),
    "an alternative with a distance": on_choices,
}


@pytest.mark.parametrize("name", CASES)
def test_an_offset_acts_as_a_coefficient_does(name):
    model, truth, data, label, column, changes = CASES[name]()
    problem, moved = model._problem(data), truth | {key: truth[key] + change for key, change in changes.items()}
    offset = STEP * np.outer(column, [one == label for one in problem.offset_labels(data)])
    with pm.Model() as ours:
        model.observe(data, truth, offset=offset, name="shifted")
        model.observe(data, moved, name="moved")
        model.observe(data, truth, name="plain")
    shifted, expected, plain = pytensor.function([], ours.logp(sum=False), mode=QUICK_TO_BUILD)()
    assert_allclose(shifted, expected, rtol=1e-9, atol=1e-9)
    assert not np.allclose(shifted, plain)

    def simulated(point, **more):
        values = problem.space.split(problem.space.vector(point)) | more
        return Record(problem).of(problem.simulate(values, np.random.default_rng(0)))

    assert_allclose(simulated(truth, offset=offset.ravel()), simulated(moved), rtol=1e-6, atol=1e-9)
