"""NUTS through nutpie, one worker a chain."""

import concurrent.futures as futures
import contextlib
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from bayeschoice.arrays import Array
from bayeschoice.errors import ModelError
from bayeschoice.inference.posterior import Density

_STATISTICS = {"diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps"}
_STATISTICS |= {"tree_depth": "depth", "step_size": "step_size", "reached_max_treedepth": "maxdepth_reached"}


@dataclass(frozen=True)
class Chains:
    """Draws (chains, draws, parameters), the sampler's statistics (chains, draws), and the gradients that it took."""

    draws: Array
    statistics: dict[str, Array]
    gradients: int
    interrupted: bool


@dataclass(frozen=True)
class _Job:
    density: Density
    draws: int
    tune: int
    target_accept: float
    seeds: Array
    signals: Array  # in shared memory: each chain's draws so far, then a flag that stops them all


def sample(
    density: Density, *, draws: int, tune: int, chains: int, target_accept: float, seed: int, progress: bool
) -> Chains:
    """Run the chains. A chain's draws depend on the seed and its number alone, not on where it runs."""
    if not np.isfinite(density(np.zeros(density.size))[0]):
        raise ModelError("The posterior cannot be computed at its mode. Check the values in fixed= and priors=.")
    signals = np.frombuffer(mmap.mmap(-1, 8 * (chains + 1)), dtype=np.int64)
    job = _Job(density, draws, tune, target_accept, np.random.SeedSequence(seed).generate_state(chains), signals)
    with _workers(job) as running:
        try:
            _wait(running, job, progress)
        except KeyboardInterrupt:
            signals[-1] = 1
        interrupted = bool(signals[-1])
        results = [result for chain in running if (result := chain.result()) is not None and len(result[0])]
    if not results:
        raise KeyboardInterrupt
    # After an interruption, keep the chains and the length that together save the most draws.
    lengths = sorted((len(result[0]) for result in results), reverse=True)
    length = lengths[int(np.argmax(np.arange(1, len(lengths) + 1) * lengths))]
    kept = [result for result in results if len(result[0]) >= length]
    statistics = {name: np.stack([result[1][name][:length] for result in kept]) for name in _STATISTICS}
    gradients = sum(result[2] for result in results)
    return Chains(np.stack([result[0][:length] for result in kept]), statistics, gradients, interrupted)


@contextlib.contextmanager
def _workers(job: _Job) -> Iterator[list[futures.Future[Any]]]:
    """Start the chains: in forked processes where that is safe, as they then share no interpreter lock."""
    chains = range(len(job.seeds))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(len(chains), cores)
    pool: futures.Executor
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*fork.*")  # the children take no lock that another thread holds
        if _can_fork():
            pool = futures.ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _adopt, (job, os.getpid()))
            running = [pool.submit(_run_adopted, chain) for chain in chains]
        else:
            pool = futures.ThreadPoolExecutor(workers)
            running = [pool.submit(_run_chain, job, job.density.copy(), chain) for chain in chains]
    try:
        yield running
    finally:
        job.signals[-1] = 1
        pool.shutdown()


def _can_fork() -> bool:
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


_adopted: list[_Job] = []  # in a forked worker, the job that it inherited


def _adopt(job: _Job, parent: int) -> None:
    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    _adopted.append(job)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and asks for the draws so far
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _run_adopted(chain: int) -> tuple[Array, dict[str, Array], int] | None:
    return _run_chain(_adopted[-1], _adopted[-1].density, chain)


def _run_chain(job: _Job, density: Density, chain: int) -> tuple[Array, dict[str, Array], int] | None:
    if job.signals[-1]:
        return None

    def record(x: Array) -> dict[str, Array]:
        job.signals[chain] += 1
        return {"theta": density.reported(x)}

    shape = density.reported(np.zeros(density.size)).shape
    model = from_pyfunc(
        density.size,
        lambda: density,
        lambda *seeds: record,
        [np.dtype("float64")],
        [shape],
        ["theta"],
        make_initial_point_fn=lambda seed: _initial_point(density, np.random.default_rng(seed)),
    )
    settings = {"draws": job.draws, "tune": job.tune, "target_accept": job.target_accept, "seed": int(job.seeds[chain])}
    sampler = nutpie.sample(model, chains=1, cores=1, progress_bar=False, blocking=False, **settings)
    trace = None
    while trace is None and not job.signals[-1]:
        with contextlib.suppress(TimeoutError):
            trace = sampler.wait(timeout=0.1)
    if trace is None:
        if job.signals[chain] <= job.tune + 1:
            sampler.cancel()
            return None
        trace = sampler.abort()
    statistics = {name: trace["sample_stats"][theirs].to_numpy()[0] for name, theirs in _STATISTICS.items()}
    gradients = statistics["n_steps"].sum() + trace["warmup_sample_stats"]["n_steps"].to_numpy().sum()
    return trace["posterior"]["theta"].to_numpy()[0], statistics, int(gradients)


def _initial_point(density: Density, rng: np.random.Generator) -> Array:
    """Draw from the normal approximation, and draw in towards the mode while the point is far less likely than that."""
    point, summit = rng.standard_normal(density.size), density(np.zeros(density.size))[0]
    for _ in range(30):
        if density(point)[0] > summit - 2 * density.size - 10:
            break
        point = point / 2
    return point


def _wait(running: list[futures.Future[Any]], job: _Job, progress: bool) -> None:
    columns = TextColumn("Sampling"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True)
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False, disable=not progress) as bar:
        total = len(running) * (job.tune + job.draws)
        task = bar.add_task("", total=total)
        while True:
            done, waiting = futures.wait(running, timeout=0.2, return_when=futures.FIRST_EXCEPTION)
            bar.update(task, completed=min(int(job.signals[:-1].sum()), total), refresh=True)
            for chain in done:
                chain.result()
            if not waiting:
                return
