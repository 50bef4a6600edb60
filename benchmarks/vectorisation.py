"""Whether the hot loops are vectorised: GCC's report, and where a running gradient spends its time.

The kernels are written on vector types. GCC warns where it has to take one of their operations apart, and reports the
plain loops that it vectorises itself. Linux's perf, where there is one, then says which instructions the time goes to.
"""

import functools
import os
import platform
import re
import shutil
import subprocess
import sysconfig
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from bayeschoice.ops.runtime.kernel import Kernel
from benchmarks._designs import DESIGNS, usual
from benchmarks.harness import Rows, Skipped, our_gradient
from tests.ops.runtime.test_any_input import kernels

_ARITHMETIC = re.compile(r"\bv?(?:add|sub|mul|div|sqrt|max|min|fn?m(?:add|sub)\d+)([ps])d\b")  # x86-64's, on doubles


def printed(*command: str) -> str:
    return subprocess.run(command, text=True, capture_output=True, check=True).stdout


def report(kernel: Kernel) -> dict:
    includes = [f"-I{folder}" for folder in (sysconfig.get_path("include"), np.get_include())]
    flags = [
        "-O3",
        "-march=native",
        "-fno-math-errno",
        *kernel.c_compile_args(),
        "-DNPY_NO_DEPRECATED_API=NPY_API_VERSION",
    ]
    asked = ["-fopt-info-vec-optimized", "-Wvector-operation-performance", "-S", "-o-", "-xc++", "-"]
    source = f"#include <Python.h>\n#include <numpy/arrayobject.h>\n{kernel.c_support_code()}"
    done = subprocess.run(["g++", *includes, *flags, *asked], input=source, text=True, capture_output=True, check=True)
    counts = Counter(_ARITHMETIC.findall(done.stdout))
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


def profile(family: str) -> dict:
    gradient, places = our_gradient(*usual(family)), Counter()
    with tempfile.NamedTemporaryFile() as file:
        record = ["perf", "record", "-qN", "-e", "cpu-clock", "-o", file.name, "-t", str(os.getpid()), "sleep", "2"]
        with subprocess.Popen(record) as recorder:
            while recorder.poll() is None:
                gradient()
        samples = re.findall(r"(\w+) \((.*)\)", printed("perf", "script", "-i", file.name, "-F", "ip,dso"))
    for address, library in samples:
        if "compiledir" in library:
            places["vector code" if int(address, 16) in vector_addresses(library) else "other compiled code"] += 1
        else:
            places["scalar maths library" if "/libm." in library else "Python and the rest"] += 1
    headings = ("vector code", "other compiled code", "scalar maths library", "Python and the rest")
    return {"a gradient of": family} | {heading: f"{places[heading] / len(samples):.0%}" for heading in headings}


def measure() -> Rows:
    if platform.machine() != "x86_64" or "Free Software" not in printed("g++", "--version"):
        raise Skipped("it reads GCC's code for x86-64.")
    yield from (report(kernel()) for kernel in kernels() if "SIMD_HPP" in kernel().c_support_code())
    if shutil.which("perf"):
        yield from map(profile, DESIGNS)
