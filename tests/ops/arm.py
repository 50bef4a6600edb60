"""A pytest plugin, for ``make test-arm``, under which every tape runs on 64-bit ARM.

The package's own command cross-compiles the libraries, and ``arm_driver.cpp`` loads them under qemu. So the kernels,
the small ops and the loop over them all meet the usual tests. PyTensor's own linker stays on this processor.
"""

import ctypes
import functools
import math
import os
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest

from bayeschoice.ops.runtime import compiler, tape
from bayeschoice.ops.runtime.codegen import with_includes
from tests.ops.runtime.test_any_input import kernels

GCC = "aarch64-linux-gnu-g++"
COMPILER = os.environ.get("ARM_CXX", GCC)
_turn = threading.Lock()
_sources = {}  # of each function, by its address under qemu
_checked = set()  # the sources that ran in a test of values
_results = {}  # the arrays that the tapes' values point at


class Driver:
    def __init__(self):
        source = with_includes(Path(__file__).with_name("arm_driver.cpp"))
        libc = subprocess.check_output([GCC, "-print-file-name=libc.so.6"], text=True).strip()
        with tempfile.TemporaryDirectory() as folder:
            built = f"{folder}/driver"
            subprocess.run(
                [GCC, "-O2", "-std=c++17", "-xc++", "-", "-ldl", "-o", built], input=source.encode(), check=True
            )
            command = ["qemu-aarch64", "-cpu", "neoverse-n1", "-L", Path(libc).resolve().parents[1], built]
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            self.find("libc.so.6", "exit")  # waits until it has started

    def send(self, *parts):
        for part in parts:
            self.process.stdin.write(part if isinstance(part, bytes) else np.array(part, np.int64).tobytes())
        self.process.stdin.flush()

    def receive(self, count):
        if len(found := self.process.stdout.read(count)) < count:
            pytest.exit(f"qemu ended with {self.process.wait()} in {os.environ.get('PYTEST_CURRENT_TEST')}", 1)
        return found

    def numbers(self, count):
        return np.frombuffer(self.receive(8 * count), np.int64)

    def find(self, path, name):
        self.send(0, len(os.fsencode(path)), os.fsencode(path), len(name), name.encode())
        return int(self.numbers(1)[0])


driver = functools.cache(Driver)


def fields(place):
    return (ctypes.c_int64 * tape._WIDTH).from_address(place)


class Library:
    """Stands in for a loaded library. A step is its address under qemu."""

    def __init__(self, source):
        self.source, self.path = source, compiler._path(COMPILER, source)
        if not self.path.exists():
            compiler._compile(COMPILER, source, self.path)
        self.run_tape = functools.partial(self._run_tape)  # which takes a restype

    def __getattr__(self, name):
        with _turn:
            address = driver().find(self.path, name)
        _sources[address] = self.source
        setattr(self, name, address)
        return address

    @functools.cached_property
    def _loop(self):
        with _turn:
            return driver().find(self.path, "run_tape")

    def _run_tape(self, program):
        entries, steps = iter(program), []
        for function in iter(entries.__next__, None):
            steps.append((function, list(iter(entries.__next__, None)), list(iter(entries.__next__, None))))
        made = [place for _, _, outputs in steps for place in outputs]
        given = list({place for _, inputs, _ in steps for place in inputs} - set(made))
        number = {place: -1 - position for position, place in enumerate(given + made)}
        parts = [self._loop, len(given), len(made)]
        for value in map(fields, given):
            parts += [value[tape._NDIM : tape._SHAPE + value[tape._NDIM]]]
            parts += [ctypes.string_at(value[tape._ADDRESS], 8 * value[tape._SIZE])]
        words = []
        for function, inputs, outputs in steps:
            words += [function, *map(number.get, inputs), 0, *map(number.get, outputs), 0]
        with _turn:
            driver().send(*parts, len(words) + 1, words, 0)
            if (length := driver().numbers(1)[0]) >= 0:
                return driver().receive(length)
            for place in made:
                shape = driver().numbers(driver().numbers(1)[0]).tolist()
                data = _results[place] = driver().numbers(math.prod(shape))
                fields(place)[: tape._SHAPE + len(shape)] = data.ctypes.data, 0, data.size, len(shape), *shape
        if "test_any_input" not in os.environ.get("PYTEST_CURRENT_TEST", ""):
            _checked.update(_sources[function] for function, _, _ in steps)
        return None

    def release_tape(self, values, count):
        for number in range(count.value):
            _results.pop(values.value + 8 * tape._WIDTH * number, None)


def pytest_configure():
    library = functools.cache(Library)
    tape.libraries = lambda sources: {source: library(source) for source in sources}


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session):
    result = yield
    option = session.config.option
    if session.config.args == ["tests/ops"] and not (option.keyword or option.collectonly or session.testsfailed):
        missed = [one.__name__ for one in kernels() if not any(one().step_code() in code for code in _checked)]
        if missed:
            pytest.exit(f"No test checked these kernels' values on ARM: {', '.join(missed)}", 1)
    return result
