import pytest

import bayeschoice as bc
from bayeschoice.families.choice import logit
from tests.support.surveys import as_choices, offers

PRIORS = {"price": {"dist": "Normal", "mu": -1e-4, "sigma": 4e-5}}
DATA = as_choices(offers(15))
QUICK = {"tune": 60, "draws": 100, "progress": False}


def test_a_right_model_is_calibrated():
    found = bc.Logit("price + range", priors=PRIORS).calibrate(DATA, runs=30, **QUICK)
    assert found.passed
    assert 0.75 < found.coverage < 1
    assert found.runs.groupby("parameter")["truth"].nunique().to_dict() == dict.fromkeys(
        ["price", "range", "log-likelihood"], 30
    )
    assert len(found.plot().axes) == 3


def test_a_simulator_that_disagrees_with_its_likelihood_is_caught(monkeypatch):
    model = bc.Logit("price + range", priors=PRIORS)
    problem = type(model._problem(DATA))
    assert problem.__module__ == logit.__name__
    simulate = problem.simulate

    def louder(self, values, rng):
        return simulate(self, {name: 0.6 * block for name, block in values.items()}, rng)

    monkeypatch.setattr(problem, "simulate", louder)
    found = model.calibrate(DATA, runs=16, **QUICK)
    assert not found.passed
    assert "fail" in repr(found)


def test_a_recovery_study_gives_bias_and_error():
    truth = {"price": -1e-4, "range": 0.004}
    found = bc.Logit("price + range").calibrate(as_choices(offers(60)), truth, runs=20, method="mle", progress=False)
    table = found.summary()
    assert set(found.runs["truth"]) == set(truth.values())
    assert (table["bias"].abs() < table["sd"]).all()
    assert (table["rmse"] / table["sd"]).between(0.5, 1.6).all()
    assert "simulated" in repr(found)


def test_data_sets_that_cannot_be_fitted_are_reported():
    with pytest.raises(bc.ModelError, match=r"could not be fitted.*collinear"):
        bc.Logit("price + I(2 * price)").calibrate(DATA, runs=2, **QUICK)
