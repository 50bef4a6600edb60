"""Turns C++ into loaded libraries: side by side, once for each source and machine, and safely between processes.

The compiler, any further flags and the cache's place are PyTensor's ``cxx``, ``gcc__cxxflags`` and ``base_compiledir``.
"""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from concurrent import futures
from pathlib import Path

import pytensor

from bayeschoice import workers
from bayeschoice.errors import BayesChoiceError
from bayeschoice.progress import progress_bar

# No -ffast-math: infinities and NaNs carry meaning in the kernels.
_FLAGS = ["-O3", "-std=c++17", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden", "-Wno-psabi", "-shared"]
_loaded: dict[tuple[str, str], ctypes.CDLL] = {}


def compiler() -> str:
    """Give the C++ compiler, or nothing. PyTensor looks for clang++ only on a Mac."""
    if pytensor.config.cxx or shutil.which("g++") or "cxx=" in os.environ.get("PYTENSOR_FLAGS", ""):
        return pytensor.config.cxx.strip('"')
    return shutil.which("clang++") or ""


def flags(program: str, system: str = sys.platform, machine: str = platform.machine()) -> list[str]:
    """Give the flags for a library that uses all of this processor's vector instructions."""
    is_x86 = machine.lower() in ("x86_64", "amd64")
    found = [*_FLAGS, "-march=native" if is_x86 else "-mcpu=native"]
    if system != "win32":
        return [*found, "-fPIC"]
    # MinGW's GCC aligns the stack to 16 bytes only, and then spills wider vectors with aligned moves.
    return [*found, "-static", *["-Wa,-muse-unaligned-vector-move"] * (is_x86 and "clang" not in Path(program).name)]


def libraries(sources: Iterable[str]) -> dict[str, ctypes.CDLL]:
    """Load the library of each source, after compiling those that the cache lacks."""
    program, sources = compiler(), list(dict.fromkeys(sources))
    paths = {source: _path(program, source) for source in sources if (program, source) not in _loaded}
    # The longest first, so that the cores end together.
    if missing := sorted((source for source, path in paths.items() if not path.exists()), key=len, reverse=True):
        with futures.ThreadPoolExecutor(workers.cores()) as pool, progress_bar("Compiling", len(missing), None) as show:
            show(0)
            started = [pool.submit(_compile, program, source, paths[source]) for source in missing]
            for done, one in enumerate(futures.as_completed(started), start=1):
                one.result()
                show(done)
    for source, path in paths.items():
        try:
            _loaded[program, source] = ctypes.CDLL(str(path))
        except OSError as error:
            raise BayesChoiceError(f"A compiled kernel cannot be loaded ({error}). Delete {path.parent}.") from None
    return {source: _loaded[program, source] for source in sources}


def _command(program: str) -> list[str]:
    # PyMC adds flags against exceptions, by which a kernel refuses bad input.
    more = [
        flag for flag in shlex.split(pytensor.config.gcc__cxxflags) if "exceptions" not in flag and "unwind" not in flag
    ]
    return [program, *flags(program), *more]


def _path(program: str, source: str) -> Path:
    key = hashlib.sha256(repr((_command(program), _machine(program), source)).encode()).hexdigest()[:32]
    return (
        Path(pytensor.config.base_compiledir) / "bayeschoice" / f"{key}{'.dll' if sys.platform == 'win32' else '.so'}"
    )


@functools.cache
def _machine(program: str) -> tuple[object, ...]:
    """Tell apart compilers' versions, and the processors that share a home folder."""
    found, cpu = Path(shutil.which(program) or program), Path("/proc/cpuinfo")
    lines = cpu.read_text().split("\n\n")[0].splitlines() if cpu.exists() else [f"flags: {platform.processor()}"]
    features = [line for line in lines if line.startswith(("flags", "Features"))]
    return platform.machine(), features, found.exists() and (found.stat().st_size, int(found.stat().st_mtime))


def _compile(program: str, source: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        text, built = Path(folder, "kernel.cpp"), Path(folder, path.name)
        text.write_text(source, encoding="utf-8")
        command = [*_command(program), str(text), "-o", str(built)]
        try:
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode and "native" in done.stderr:  # a compiler that does not know this processor
                done = subprocess.run([one for one in command if "=native" not in one], capture_output=True, text=True)
        except OSError as error:
            raise BayesChoiceError(
                f"{program} cannot be run ({error}). Name a compiler in PYTENSOR_FLAGS=cxx=..."
            ) from None
        if done.returncode:
            raise BayesChoiceError(
                f"{program} could not compile a kernel. It needs C++17; PYTENSOR_FLAGS=cxx= runs on NumPy instead.\n"
                + done.stderr[-3000:]
            )
        # Whole or not at all. Where another process was first, Windows refuses to replace its library, which serves.
        if not path.exists():
            built.replace(path)
