"""A forecast for a million simulated households, here and on a Dask cluster of two workers on this machine."""

import json
import os
import sys
import time
import warnings

import psutil
import xarray as xr
from distributed import Client, LocalCluster

import bayeschoice as bc
from benchmarks._designs import probit_regression
from benchmarks.harness import Rows, Skipped, judged, peak_memory, whole_process
from tests.support.households import survey

HOUSEHOLDS, DRAWS = 1_000_000, 400


def watched(work):
    """Give the result, the seconds, and the peak memory of this process and all its children together, in MB."""
    with peak_memory(psutil.Process()) as peak:
        began, result = time.perf_counter(), work()
    return result, time.perf_counter() - began, peak[0]


def main() -> None:
    warnings.simplefilter("ignore")
    model, data, _ = probit_regression(3000)
    fit, population = model.mle(data), survey(HOUSEHOLDS)
    options = {
        "data": population,
        "by": "urban",
        "draws": DRAWS,
        "emissions": bc.Emissions({"*": {"CO2": "400 g/mile"}}),
    }
    scenarios = {"less parking": {"parking": "parking - 0.5"}}
    here, *ours = watched(lambda: fit.forecast(scenarios, **options))
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    os.environ |= {"MALLOC_TRIM_THRESHOLD_": "200000000", "MALLOC_MMAP_THRESHOLD_": "30000000"}  # see docs/cluster.md
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        there, *theirs = watched(lambda: fit.forecast(scenarios, executor=client, **options))
    gaps: xr.Dataset = abs(here.draws - there.draws).max()
    print(json.dumps({"this machine": ours, "Dask": theirs, "gap": float(gaps.to_dataarray().max())}))


def measure() -> Rows:
    if sys.platform != "linux":
        raise Skipped("memory that processes share is measured through Linux's /proc.")
    found = whole_process("population")
    for where in ("this machine", "Dask"):
        row = {"a million households on": where, "seconds": judged(found[where][0], most=120)}
        yield row | {"MB": judged(found[where][1], most=2000), "largest difference": judged(found["gap"], most=0)}


if __name__ == "__main__":
    main()
