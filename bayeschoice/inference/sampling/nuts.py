"""NUTS through nutpie, one worker a chain."""

import concurrent.futures as futures
import contextlib
import functools
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayeschoice import workers
from bayeschoice.arrays import Array
from bayeschoice.compat import import_nutpie
from bayeschoice.errors import ModelError
from bayeschoice.inference.sampling.posterior import Density
from bayeschoice.progress import progress_bar

_STATISTICS = {"diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps"}
_STATISTICS |= {"tree_depth": "depth", "step_size": "step_size", "reached_max_treedepth": "maxdepth_reached"}


@dataclass(frozen=True)
class Chains:
    """Draws (chains, draws, parameters), the sampler's statistics (chains, draws), and the gradients that it took.

    ``whitened`` holds the same draws in the sampler's coordinates, without any effects of people.
    """

    draws: Array
    whitened: Array
    statistics: dict[str, Array]
    gradients: int
    interrupted: bool


class _Chain(NamedTuple):
    draws: Array
    statistics: dict[str, Array]
    gradients: int
    whitened: Array


@dataclass(frozen=True)
class _Job:
    draws: int
    tune: int
    target_accept: float
    seeds: Array
    signals: Array  # in shared memory: each chain's draws so far, then a flag that stops them all


def sample(
    density: Density,
    *,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float,
    seed: int,
    progress: bool,
    elsewhere: tuple[Any, Callable[[], Density]] | None = None,
) -> Chains:
    """Run the chains. A chain's draws depend on the seed and its number alone, not on where it runs.

    ``elsewhere`` is an executor, and a function by which its workers make the same density.
    """
    if not np.isfinite(density(np.zeros(density.size))[0]):
        raise ModelError("The posterior cannot be computed at its mode. Check the values in fixed= and priors=.")
    signals = np.frombuffer(mmap.mmap(-1, 8 * (chains + 1)), dtype=np.int64)
    job = _Job(draws, tune, target_accept, np.random.SeedSequence(seed).generate_state(chains), signals)
    ended = _run_here(job, density, progress) if elsewhere is None else _run_elsewhere(job, *elsewhere, progress)
    results = [result for result in ended if result is not None and len(result.draws)]
    interrupted = len(results) < chains or any(len(result.draws) < draws for result in results)
    if not results:
        raise KeyboardInterrupt
    # After an interruption, keep the chains and the length that together save the most draws.
    lengths = sorted((len(result.draws) for result in results), reverse=True)
    length = lengths[int(np.argmax(np.arange(1, len(lengths) + 1) * lengths))]
    kept = [result for result in results if len(result.draws) >= length]
    statistics = {name: np.stack([result.statistics[name][:length] for result in kept]) for name in _STATISTICS}
    gradients = sum(result.gradients for result in results)
    reported = np.stack([result.draws[:length] for result in kept])
    whitened = np.stack([result.whitened[:length] for result in kept])
    return Chains(reported, whitened, statistics, gradients, interrupted)


def _run_here(job: _Job, density: Density, progress: bool) -> list[_Chain | None]:
    import_nutpie()  # once, before any fork
    if workers.is_task():
        return [_run_chain((job, density), chain) for chain in range(len(job.seeds))]
    with _started(job, density) as running:
        try:
            _wait(running, job, progress)
        except KeyboardInterrupt:
            pass
        finally:
            job.signals[-1] = 1
        return [chain.result() for chain in running]


@contextlib.contextmanager
def _started(job: _Job, density: Density) -> Iterator[list[futures.Future[Any]]]:
    """Start the chains: in forked processes where that is safe, as they then share no interpreter lock."""
    chains, count = range(len(job.seeds)), min(len(job.seeds), workers.cores())
    if workers.can_fork():
        with workers.forked(count, (job, density)) as submit:
            yield [submit(_run_chain, chain) for chain in chains]
    else:
        with futures.ThreadPoolExecutor(count) as pool:
            yield [pool.submit(_run_chain, (job, density.copy()), chain) for chain in chains]


def _run_elsewhere(job: _Job, executor: Any, make: Callable[[], Density], progress: bool) -> list[_Chain | None]:
    """Give the chains that have ended; after Ctrl-C, the others are lost."""
    sent, ended = replace(job, signals=np.zeros_like(job.signals)), []
    tasks = [functools.partial(_make_and_run, sent, make, chain) for chain in range(len(job.seeds))]
    with progress_bar("Chains", len(tasks), progress) as show, contextlib.suppress(KeyboardInterrupt):
        for result in workers.results_of(tasks.__getitem__, len(tasks), executor):
            ended.append(result)
            show(len(ended))
    return ended


def _make_and_run(job: _Job, make: Callable[[], Density], chain: int) -> _Chain | None:
    return _run_chain((replace(job, signals=job.signals.copy()), make()), chain)


def _run_chain(work: tuple[_Job, Density], chain: int) -> _Chain | None:
    job, density = work
    if job.signals[-1]:
        return None

    nutpie, kept = import_nutpie(), []

    def record(x: Array) -> dict[str, Array]:
        job.signals[chain] += 1
        kept.append(x[: density.population].copy())
        return {}

    model = nutpie.compiled_pyfunc.from_pyfunc(
        density.size,
        lambda: density,
        lambda *seeds: record,
        [],
        [],
        [],
        make_initial_point_fn=lambda seed: _initial_point(density, np.random.default_rng(seed)),
    )
    settings = {"draws": job.draws, "tune": job.tune, "target_accept": job.target_accept, "seed": int(job.seeds[chain])}
    sampler = nutpie.sample(
        model, chains=1, cores=1, progress_bar=False, blocking=False, return_raw_trace=True, **settings
    )
    trace = None
    try:
        while trace is None and not job.signals[-1]:
            with contextlib.suppress(TimeoutError):
                trace = sampler.wait(timeout=0.1)
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    if trace is None:
        if job.signals[chain] <= job.tune + 1:
            sampler.cancel()
            return None
        trace = sampler.abort()
    (recorded,) = trace.get_arrow_trace()[1]
    statistics = {name: np.array(recorded.column(theirs).to_pylist()) for name, theirs in _STATISTICS.items()}
    whitened = np.reshape(kept[job.tune : len(statistics["lp"])], (-1, density.population))
    reported = np.array([density.reported(x) for x in whitened])
    after_tuning = {name: values[job.tune :] for name, values in statistics.items()}
    return _Chain(reported, after_tuning, int(statistics["n_steps"].sum()), whitened)


def _initial_point(density: Density, rng: np.random.Generator) -> Array:
    """Draw from the normal approximation, and draw in towards the mode while the point is far less likely than that."""
    point, summit = rng.standard_normal(density.size), density(np.zeros(density.size))[0]
    for _ in range(30):
        if density(point)[0] > summit - 2 * density.size - 10:
            break
        point = point / 2
    return point


def _wait(running: list[futures.Future[Any]], job: _Job, progress: bool) -> None:
    total = len(running) * (job.tune + job.draws)
    with progress_bar("Sampling", total, progress) as show:
        while True:
            done, waiting = futures.wait(running, timeout=0.2, return_when=futures.FIRST_EXCEPTION)
            show(min(int(job.signals[:-1].sum()), total))
            for chain in done:
                chain.result()
            if not waiting:
                return
