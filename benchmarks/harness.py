"""What the benchmarks share. Each is a module here with ``measure() -> list[Row]``."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayeschoice.inference.likelihood import Likelihood

DATA = Path(os.environ.get("BAYESCHOICE_DATA", Path(__file__).parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class Row:
    """One measure: ours, what it is held against if anything, and the least ratio (or figure) that is aimed at."""

    what: str
    unit: str
    ours: float
    theirs: float | None = None
    target: float | None = None
    higher_is_better: bool = False
    limit: float | None = None  # the most that is allowed, of a figure that stands alone

    @property
    def ratio(self) -> float | None:
        if self.theirs is None:
            return None
        return self.ours / self.theirs if self.higher_is_better else self.theirs / self.ours


def microseconds(call: Callable[[], Any], budget: float = 1.0) -> float:
    """Time a call, as the median of five batches that fill about ``budget`` seconds of processor time."""

    def batch(count: int) -> float:
        began = time.process_time()
        for _ in range(count):
            call()
        return (time.process_time() - began) / count

    call()
    count = max(1, int(budget / 5 / max(batch(3), 1e-6)))
    return 1e6 * float(np.median([batch(count) for _ in range(5)]))


def whole_process(module: str, *arguments: Any) -> tuple[float, list[float], float]:
    """Run a module. Give its seconds, the numbers on its last line, and its largest process's peak memory in MB."""
    began = time.perf_counter()
    command = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed.")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - began, [float(word) for word in printed.splitlines()[-1].split()], peak


def our_gradient(model: Any, data: Any, params: dict[str, float]) -> Callable[[], tuple[float, np.ndarray]]:
    """Make a call that gives our log-likelihood and its gradient."""
    problem = model._problem(data)
    likelihood, at = Likelihood(problem), problem.space.vector(params)
    return lambda: likelihood(at)


def plain_gradient(loglik: Callable[[Any], Any], at: np.ndarray) -> Callable[[], list[np.ndarray]]:
    """Make a call that gives a plain graph's value and gradient, with all of PyTensor's rewrites, through C."""
    vector = pt.tensor(dtype="float64", shape=at.shape)
    value = loglik(vector)
    mode = pytensor.compile.mode.Mode(linker="cvm_nogc", optimizer="fast_run")
    function = pytensor.function([vector], [value, pt.grad(value, vector)], mode=mode)
    function.trust_input = True
    return lambda: function(at)
