"""A forecast for a million simulated households, here and on a Dask cluster of two workers on this machine."""

import sys
import threading
import time
import warnings

import psutil
import xarray as xr
from distributed import Client, LocalCluster

import bayeschoice as bc
from benchmarks._designs import probit_regression
from benchmarks.harness import Row, whole_process
from tests.households import survey

HOUSEHOLDS, DRAWS = 1_000_000, 50


def watched(work):
    """Give the result, the seconds, and the peak memory of this process and all its children together, in MB."""
    peak, ended, began = [0], threading.Event(), time.perf_counter()

    def watch() -> None:
        while not ended.wait(0.2):
            try:
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                peak[0] = max(peak[0], sum(process.memory_full_info().pss for process in family))
            except psutil.NoSuchProcess:
                continue

    threading.Thread(target=watch, daemon=True).start()
    result = work()
    ended.set()
    return result, time.perf_counter() - began, peak[0] / 1e6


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
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        there, *theirs = watched(lambda: fit.forecast(scenarios, executor=client, **options))
    gaps: xr.Dataset = abs(here.draws - there.draws).max()
    print(*ours, *theirs, float(gaps.to_array().max()))


def measure() -> list[Row]:
    if sys.platform != "linux":
        raise FileNotFoundError("memory that processes share is measured through Linux's /proc")
    seconds, peak, dask_seconds, dask_peak, gap = whole_process("population")[1]
    name = f"forecast for {HOUSEHOLDS:,} households"
    return [
        Row(f"{name}: time here, and on Dask", "s", seconds, dask_seconds),
        Row(f"{name}: peak memory of all processes, here", "MB", peak, limit=2000),
        Row(f"{name}: the same, with Dask's scheduler and workers", "MB", dask_peak, limit=2000),
        Row(f"{name}: largest difference between the two", "", gap, limit=0),
    ]


if __name__ == "__main__":
    main()
