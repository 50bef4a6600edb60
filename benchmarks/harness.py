"""What the benchmarks share. Each is a module whose ``measure()`` yields the rows of its tables, as dicts."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

DATA = Path(os.environ.get("BAYESCHOICE_DATA", Path(__file__).parents[2] / "shared" / "data"))

Rows = Iterator[dict[str, Any]]


class Skipped(Exception):
    """A benchmark cannot run here."""


def judged(value: float, *, least: float = -np.inf, most: float = np.inf) -> str:
    """Write a figure, and say if it misses its target."""
    return f"{value:,.{int(value < 100)}f}" + ("" if least <= value <= most else ", **missed**")


def microseconds(*calls: Callable[[], Any], budget: float = 2.0) -> list[float]:
    """Time some calls in alternating batches, so that a busy neighbour slows all alike. Give each one's median."""

    def batch(call: Callable[[], Any], count: int) -> float:
        began = time.perf_counter()
        for _ in range(count):
            call()
        return (time.perf_counter() - began) / count

    rounds = 15
    counts = [max(2, int(budget / rounds / len(calls) / min(batch(call, 1), batch(call, 1)))) for call in calls]
    return (1e6 * np.median([list(map(batch, calls, counts)) for _ in range(rounds)], axis=0)).tolist()


def our_gradient(model: Any, data: Any, params: dict[str, float]) -> Callable[[], tuple[float, np.ndarray]]:
    """Make a call that gives our log-likelihood and its gradient."""
    from bayeschoice.inference.likelihood import Likelihood  # here, so that a peer's process does not import it

    problem = model._problem(data)
    likelihood, at = Likelihood(problem), problem.space.vector(params)
    return lambda: likelihood(at)


@contextlib.contextmanager
def timed(owner: Any, name: str) -> Iterator[list[tuple[float, float]]]:
    """Record when each call of a function begins and ends."""
    function, spans = getattr(owner, name), []

    def recording(*arguments: Any, **named: Any) -> Any:
        began, result = time.perf_counter(), function(*arguments, **named)
        spans.append((began, time.perf_counter()))
        return result

    with mock.patch.object(owner, name, recording):
        yield spans


@contextlib.contextmanager
def peak_memory(process: psutil.Process) -> Iterator[list[float]]:
    """Watch the memory, in MB, of a process and its children together. Linux counts once what they share."""
    peak, ended = [0.0], threading.Event()

    def watch() -> None:
        while not ended.wait(0.5):
            with contextlib.suppress(psutil.Error):
                used = [one.memory_full_info() for one in (process, *process.children(recursive=True))]
                peak[0] = max(peak[0], sum(getattr(one, "pss", one.rss) for one in used) / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        ended.set()


def whole_process(module: str, *arguments: Any, caches: str | None = None) -> dict[str, Any]:
    """Run a module. Give the JSON on its last line, with its ``seconds`` and its peak ``memory``."""
    folders = {"PYTENSOR_FLAGS": f"base_compiledir={caches}", "NUMBA_CACHE_DIR": caches} if caches else {}
    command, began = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)], time.perf_counter()
    with (
        psutil.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | folders) as child,
        peak_memory(child) as peak,
    ):
        printed = child.communicate()[0]
    if child.returncode:
        raise RuntimeError(f"{command} failed.")
    return json.loads(printed.splitlines()[-1]) | {"seconds": time.perf_counter() - began, "memory": peak[0]}


def cold_and_warm(module: str, *arguments: Any) -> dict[str, dict[str, Any]]:
    """Run a module with empty caches of PyTensor and Numba, and then again. Its last argument is a seed: 1, then 2."""
    with tempfile.TemporaryDirectory() as caches:
        return {
            state: whole_process(module, *arguments, seed, caches=caches)
            for seed, state in enumerate(("cold", "warm"), start=1)
        }
