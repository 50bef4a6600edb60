"""Whether the hot loops are vectorised, where a gradient's time goes, and how far it is from the processor's limits.

The kernels are written on vector types. GCC warns where it has to take one of their operations apart, and reports the
plain loops that it vectorises itself. Linux's perf, where there is one, then says which instructions the time goes to.

Operations are counted by running a copy of the kernels' assembly in which each arithmetic instruction on doubles also
adds to a counter: 1 for each lane, and 2 for a fused multiply-add. So the count is of what runs, with the series of exp
and log and any idle lanes, and is not the least that the model needs. It leaves out comparisons and the scalar maths
library. The peak is a loop of fused multiply-adds. Input is the bytes of the graph's stored arrays, each taken once;
its limit is a plain sum of as many bytes, which the same caches serve. All is on one core.
"""

import ctypes
import functools
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent import futures
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pytensor

from bayeschoice import workers
from bayeschoice.inference.likelihood import Likelihood
from bayeschoice.ops.runtime import compiler, tape
from bayeschoice.ops.runtime.codegen import with_includes
from bayeschoice.ops.runtime.kernel import Kernel
from benchmarks._designs import DESIGNS, usual
from benchmarks.harness import Rows, Skipped, microseconds
from tests.ops.runtime.test_any_input import kernels

# x86-64's, on doubles: the operation, whether it is packed or scalar, and the operands.
_ARITHMETIC = re.compile(r"^\tv?(add|sub|mul|div|sqrt|max|min|fn?m(?:add|sub)\d+)([ps])d\t(.*)$", re.M)
# It leaves the flags, the registers and the 128 bytes below the stack as they were.
_COUNT = (
    "\tlea -128(%rsp), %rsp; push %rax; mov .Lcount(%rip), %rax; lea {}(%rax), %rax;"
    " mov %rax, .Lcount(%rip); pop %rax; lea 128(%rsp), %rsp\n"
)
_COUNTER = "\t.data\n\t.p2align 3\n\t.globl operations\noperations:\n.Lcount:\n\t.quad 0\n"
_ROUNDS = 100_000  # of the loop of multiply-adds


def printed(*command: str) -> str:
    return subprocess.run(command, text=True, capture_output=True, check=True).stdout


def gcc(source: str, *asked: str) -> subprocess.CompletedProcess[str]:
    command = [compiler.compiler(), *compiler.flags(compiler.compiler()), *asked]
    return subprocess.run(command, input=source, text=True, capture_output=True, check=True)


@functools.cache
def assembly(source: str) -> subprocess.CompletedProcess[str]:
    return gcc(source, "-fopt-info-vec-optimized", "-Wvector-operation-performance", "-S", "-o-", "-xc++", "-")


def report(kernel: Kernel) -> dict[str, Any]:
    done = assembly(kernel.step_code())
    counts = Counter(kind for _, kind, _ in _ARITHMETIC.findall(done.stdout))
    return {
        "kernel": type(kernel).__name__,
        "vector operations taken apart": done.stderr.count("[-Wvector-operation-performance]"),
        "plain loops vectorised": done.stderr.count("loop vectorized"),
        "vector instructions": counts["p"],
        "scalar instructions": counts["s"],
    }


@functools.cache
def vector_addresses(library: str) -> set[int]:
    """Find where this process has a library's instructions that work on 256 or 512 bits."""
    maps = Path("/proc/self/maps").read_text().splitlines()
    base = min(int(line.split("-")[0], 16) for line in maps if line.endswith(library))
    return {
        base + int(address, 16)
        for address in re.findall(r"^ *(\w+):.*%[yz]mm", printed("objdump", "-d", library), re.M)
    }


def profile(family: str, gradient: Callable[[], object]) -> dict[str, Any]:
    ours, places = Path(pytensor.config.base_compiledir, "bayeschoice").resolve(), Counter[str]()
    with tempfile.NamedTemporaryFile() as file:
        record = ["perf", "record", "-qN", "-e", "cpu-clock", "-o", file.name, "-t", str(os.getpid()), "sleep", "1"]
        with subprocess.Popen(record) as recorder:
            while recorder.poll() is None:
                gradient()
        samples = re.findall(r"(\w+) \((.*)\)", printed("perf", "script", "-i", file.name, "-F", "ip,dso"))
    for address, library in samples:
        if Path(library).parent == ours:
            places["vector code" if int(address, 16) in vector_addresses(library) else "other compiled code"] += 1
        else:
            places["scalar maths library" if "/libm." in library else "Python and the rest"] += 1
    headings = ("vector code", "other compiled code", "scalar maths library", "Python and the rest")
    return {"a gradient of": family} | {heading: f"{places[heading] / len(samples):.0%}" for heading in headings}


@functools.cache
def counting(source: str) -> ctypes.CDLL:
    """Load a form of a library that counts its operations."""

    def counted(instruction: re.Match[str]) -> str:
        name, kind, operands = instruction.groups()
        lanes = 1 if kind == "s" else 8 if "%zmm" in operands else 4 if "%ymm" in operands else 2
        return _COUNT.format(lanes * (2 if name.startswith("f") else 1)) + instruction[0]

    with tempfile.TemporaryDirectory() as folder:
        text = _ARITHMETIC.sub(counted, assembly(source).stdout) + _COUNTER
        gcc(text, "-xassembler", "-", "-lstdc++", "-lm", "-o", f"{folder}/counting.so")
        return ctypes.CDLL(f"{folder}/counting.so")


def operations(call: Callable[[], object], sources: Iterable[str]) -> int:
    counters = [ctypes.c_int64.in_dll(counting(source), "operations") for source in sources]
    before = sum(counter.value for counter in counters)
    call()
    return sum(counter.value for counter in counters) - before


class Family:
    """A family's gradient at its usual size, with the operations and the bytes of input in one call."""

    def __init__(self, name: str) -> None:
        model, data, truth = usual(name)
        problem, sources = model._problem(data), set[str]()
        likelihood, at = Likelihood(problem), problem.space.vector(truth)
        self.name, self.gradient = name, functools.partial(likelihood, at)
        self.bytes = sum({one.ctypes.data: one.nbytes for one in likelihood._function._borrowed.values()}.values())

        def libraries(wanted: Iterable[str]) -> dict[str, ctypes.CDLL]:
            sources.update(wanted)
            return {source: counting(source) for source in sources}

        with mock.patch.object(tape, "libraries", libraries):
            counted = Likelihood(problem)
        self.operations = operations(lambda: counted(at), sources)
        np.testing.assert_array_equal(counted(at)[1], self.gradient()[1])


def limits(family: Family) -> dict[str, Any]:
    source = with_includes(Path(__file__).with_name("limits.cpp"))
    loops, rounds = compiler.libraries([source])[source], ctypes.c_int64(_ROUNDS)
    most = operations(lambda: counting(source).multiply_add(rounds), [source])
    assert most % (24 * _ROUNDS) < 200 < most, "the count of a known loop is wrong"
    data = np.ones(family.bytes // 8 + 8)
    start, passes = data.ctypes.data + -data.ctypes.data % 64, max(1, 10**7 // family.bytes)  # hides the call's cost
    read = functools.partial(loops.read_all, ctypes.c_void_p(start), *map(ctypes.c_int64, (family.bytes // 8, passes)))
    ours, arithmetic, reading = microseconds(family.gradient, lambda: loops.multiply_add(rounds), read, budget=1.0)
    rate, peak = family.operations / ours / 1e3, most / arithmetic / 1e3
    flow, bandwidth = family.bytes / ours / 1e3, passes * family.bytes / reading / 1e3
    return {
        "a gradient of": family.name,
        "microseconds": ours,
        "operations": family.operations,
        "GFLOP/s": rate,
        "peak GFLOP/s": peak,
        "share of the peak": f"{rate / peak:.0%}",
        "input, kB": family.bytes / 1e3,
        "GB/s": flow,
        "bandwidth, GB/s": bandwidth,
        "share of the bandwidth": f"{flow / bandwidth:.1%}",
    }


def measure() -> Rows:
    is_gcc = compiler.compiler() and "Free Software" in printed(compiler.compiler(), "--version")
    if (sys.platform, platform.machine()) != ("linux", "x86_64") or not is_gcc:
        raise Skipped("it reads GCC's code for x86-64 on Linux.")
    with futures.ThreadPoolExecutor(workers.cores()) as pool:
        yield from pool.map(report, [kernel() for kernel in kernels() if "SIMD_HPP" in kernel().step_code()])
    families = [Family(name) for name in DESIGNS]
    if shutil.which("perf"):
        yield from (profile(family.name, family.gradient) for family in families)
    yield from map(limits, families)
