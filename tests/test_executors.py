"""The same work here, in forked processes and on a Dask cluster on loopback."""

import functools
import os
import signal
import time
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bayeschoice as bc
from bayeschoice import workers
from bayeschoice.cli import main
from bayeschoice.results.policy import population
from tests.study.test_command import STUDY
from tests.support.fits import at_values
from tests.support.surveys import as_choices, offers

pytestmark = [pytest.mark.xdist_group("dask"), pytest.mark.filterwarnings("ignore::bayeschoice.ConvergenceWarning")]
LOGIT, TRUTH = bc.Logit("price + range"), {"price": -1e-4, "range": 0.004}
MIXED = bc.MixedLogit("price + range", random={"range": "normal"}, points=64)
DATA = MIXED.simulate(as_choices(offers(30)), TRUTH | {"sd(range)": 0.003}, seed=0)
QUICK = {"tune": 30, "draws": 30}
REBATE = {"rebate": {"price": "price - 1000 * (alt == 'bev')"}}


@pytest.fixture(scope="module")
def client():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        yield client


def test_chains_and_folds_are_the_same_on_a_cluster(client):
    here, there = (MIXED.fit(DATA, chains=2, seed=3, progress=False, executor=one, **QUICK) for one in (None, client))
    xr.testing.assert_equal(here.idata["posterior"]["theta"], there.idata["posterior"]["theta"])
    here, there = (LOGIT.cross_validate(DATA, folds=3, chains=1, executor=one, **QUICK) for one in (None, client))
    np.testing.assert_array_equal(here.pointwise, there.pointwise)


def test_forecasts_and_checks_are_the_same_on_a_cluster(client, monkeypatch):
    fit, emissions = MIXED.mle(DATA), bc.Emissions({"*": {"CO2": "400 +- 20 g/mile"}}, distance="9000 miles")
    monkeypatch.setattr(population, "ROWS_A_PART", 300)
    here, there = (
        fit.forecast(REBATE, by="young", emissions=emissions, draws=5, executor=one) for one in (None, client)
    )
    xr.testing.assert_identical(here.draws, there.draws)
    pd.testing.assert_frame_equal(*(fit.check(draws=20, executor=one).summary() for one in (None, client)))
    with pytest.raises(bc.DataError, match="Did you mean 'price'"):
        fit.forecast({"slip": {"prize": 0}}, executor=client)


def test_the_command_takes_a_scheduler(client, tmp_path):
    DATA.tables["rows"].to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "mine.toml").write_text(STUDY + "[report]\ncheck = false\n[sampling]\ndraws = 30\ntune = 30\n")
    for name, flags in (("here", []), ("there", ["--scheduler", client.scheduler.address])):
        before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        assert main(["run", str(tmp_path / "mine.toml"), "--out", str(tmp_path / name), *flags]) == 3
        assert (client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before) == bool(flags)
    assert (tmp_path / "here" / "forecast.csv").read_text() == (tmp_path / "there" / "forecast.csv").read_text()


class Killing:
    """Passes tasks to a client, and kills the worker that is at work when the third result is asked for."""

    def __init__(self, client):
        self.client, self.scheduler_info, self.sent, self.killed = client, client.scheduler_info, 0, None

    def submit(self, *arguments, **options):
        future, self.sent = self.client.submit(*arguments, **options), self.sent + 1
        if self.sent == 3:
            future.add_done_callback(self.kill)
        return future

    def kill(self, _):
        busy = [address for address, keys in self.client.processing().items() if keys]
        self.killed = self.client.run(os.getpid, workers=busy[:1])[busy[0]]
        os.kill(self.killed, signal.SIGKILL)


def test_a_calibration_survives_a_worker_that_is_killed_midway(client):
    killing = Killing(client)
    here, there = (LOGIT.calibrate(DATA, runs=10, progress=False, executor=one, **QUICK) for one in (None, killing))
    assert killing.killed not in (None, *client.run(os.getpid).values())
    pd.testing.assert_frame_equal(here.runs, there.runs)


def slowly(number):
    time.sleep(0.2)
    warnings.warn(f"task {number}", bc.BayesChoiceWarning, stacklevel=1)
    return number, os.getpid()


def test_local_work_keeps_its_order_and_its_warnings():
    with pytest.warns(bc.BayesChoiceWarning) as caught:
        numbers, processes = zip(*workers.results_of(lambda number: functools.partial(slowly, number), 5), strict=True)
    assert numbers == (0, 1, 2, 3, 4)
    assert [str(one.message) for one in caught] == [f"task {number}" for number in numbers]
    assert (len(set(processes)) > 1) == (workers.can_fork() and workers.cores() > 1)


def test_parts_that_lack_an_alternative_or_a_group_add_up_to_the_whole(monkeypatch):
    table = offers(30).assign(region=lambda rows: rows["person"] == 7)
    table = table[(table["alt"] != "diesel") | (table["person"] == 4)]
    fit = at_values(LOGIT._problem(as_choices(table, weight="weight")), TRUTH)

    def ask():
        return fit.forecast(REBATE, by="region", cost="price").draws, fit.elasticities("price").draws

    whole = ask()
    monkeypatch.setattr(population, "ROWS_A_PART", 200)
    for one, other in zip(whole, ask(), strict=True):
        xr.testing.assert_allclose(one, other.reindex_like(one), rtol=1e-7)


def test_what_is_no_executor_is_refused():
    with pytest.raises(bc.ModelError, match="Give a Dask Client"):
        LOGIT.fit(DATA, executor="cluster")
