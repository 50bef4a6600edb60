import os
import shutil
import subprocess
import sys

import pytensor
import pytest

import bayeschoice as bc
from bayeschoice import environment
from bayeschoice.ops.runtime import compiler

TAKE = "from bayeschoice.ops.maths.indexing import Take; print(Take().evaluate(values=[1, 2], index=[1], scales=[4]))"


def test_two_processes_fill_one_empty_cache_at_once(tmp_path):
    settings = {"env": os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}, "stdout": subprocess.PIPE}
    both = [subprocess.Popen([sys.executable, "-c", TAKE], text=True, **settings) for _ in range(2)]
    assert ["[8.]" in one.communicate()[0] for one in both] == [True, True]
    assert [path.suffix for path in (tmp_path / "bayeschoice").iterdir()] == [".so"] * 2


def test_a_read_only_home_gets_a_cache_that_only_its_user_can_write(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "no home"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = tmp_path / f"bayeschoice-{os.getuid()}"
    for mode in (None, 0o777):
        if mode:
            folder.chmod(mode)
        monkeypatch.setenv("PYTENSOR_FLAGS", "floatX=float64")
        environment.prepare()
        assert os.environ["PYTENSOR_FLAGS"].startswith(f"base_compiledir={tmp_path}")
        assert (os.environ["PYTENSOR_FLAGS"] == f"base_compiledir={folder},floatX=float64") == (mode is None)


def test_clang_is_found_where_there_is_no_gcc_unless_the_user_wants_no_compiler(monkeypatch):
    monkeypatch.setattr(shutil, "which", {"clang++": "/bin/clang++"}.get)
    with pytensor.config.change_flags(cxx=""):
        monkeypatch.setenv("PYTENSOR_FLAGS", "")
        assert compiler.compiler() == "/bin/clang++"
        monkeypatch.setenv("PYTENSOR_FLAGS", "cxx=")
        assert compiler.compiler() == ""


def test_each_system_gets_its_vector_flags():
    assert "-march=native" in compiler.flags("clang++", "linux", "x86_64")
    assert "-mcpu=native" in compiler.flags("clang++", "darwin", "arm64")
    assert "-Wa,-muse-unaligned-vector-move" in compiler.flags("g++.exe", "win32", "AMD64")


def test_a_failure_to_compile_is_explained():
    with pytest.raises(bc.BayesChoiceError, match=r"(?s)could not compile a kernel.*no such code"):
        compiler.libraries(["#error no such code"])
