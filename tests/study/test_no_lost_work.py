"""Runs that are stopped, that run side by side, or that have no compiler."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import bayeschoice as bc
from bayeschoice.study.folder import ResultsFolder
from tests.support.surveys import offers

NAMES = ("fit.nc", "fit.json", "estimates.csv", "report.html", "variants/other/fit.nc")
STUDY = """
[data]
file = "survey.csv"
case = "case"
alt = "alt"
chosen = "chosen"
[model]
family = "Logit"
utility = "price + range"
[sampling]
chains = 2
"""


class Killed(BaseException):
    pass


def write_results(out, text):
    folder = ResultsFolder(out, "study", overwrite=True)
    folder.prepare(0)
    for name in NAMES:
        (folder.path / name).parent.mkdir(parents=True, exist_ok=True)
        (folder.path / name).write_text(text)
    folder.finish()


def whole_sets(out):
    found = [
        {(at / name).read_text() if (at / name).exists() else None for name in NAMES} for at in (out, out / "earlier")
    ]
    return {texts.pop() for texts in found if len(texts) == 1} - {None}


def test_a_kill_at_any_step_of_replacing_leaves_a_whole_set(tmp_path, monkeypatch):
    def kill_at(step, out, text):
        calls = itertools.count()

        def fatal(function):
            def call(*args, **kwargs):
                if next(calls) >= step:
                    raise Killed
                return function(*args, **kwargs)

            return call

        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            for module, name in [
                *((os, name) for name in ("replace", "unlink", "rmdir", "mkdir")),
                (shutil, "copyfile"),
            ]:
                patch.setattr(module, name, fatal(getattr(module, name)))
            write_results(out, text)
            return False
        return True

    for step in itertools.count():
        write_results(out := tmp_path / str(step), "old")
        was_killed = kill_at(step, out, "new")
        assert whole_sets(out) & {"old", "new"}
        kill_at(step, out, "newer")
        assert whole_sets(out)
        write_results(out, "last")
        assert (whole_sets(out), sorted(path.name for path in out.iterdir() if path.is_dir())) == (
            {"last"},
            ["variants"],
        )
        if not was_killed:
            break
    assert step > 20


def test_a_folder_that_cannot_be_written_is_found_first(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(bc.StudyError, match="cannot be written"):
        ResultsFolder(tmp_path / "file" / "out", "study", False).prepare(0)
    with pytest.raises(bc.StudyError, match="MB free"):
        ResultsFolder(tmp_path / "out", "study", False).prepare(10**18)


@pytest.fixture
def start(tmp_path):
    offers(10).to_csv(tmp_path / "survey.csv", index=False)
    started = []

    def start(*flags, more="", pytensor=None):
        (study := tmp_path / f"study{len(started)}.toml").write_text(STUDY + more)
        environment = os.environ | {
            "PYTHONPATH": str(Path(bc.__file__).parents[1]),
            "FORCE_COLOR": "1",
            "TERM": "xterm",
        }
        environment |= {"PYTENSOR_FLAGS": pytensor} if pytensor else {}
        command = [sys.executable, "-m", "bayeschoice", "run", str(study), *flags]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stderr.close()


def wait_for_draws(process):
    """Read until the progress bar has been redrawn for a few seconds."""
    for count, _ in enumerate(line for line in process.stderr if "Sampling" in line):
        if count > 15:
            return
    pytest.fail("the run ended before it sampled")


def test_with_no_compiler_it_runs_and_says_so_once(start, tmp_path):
    process = start("--out", "out", more="draws = 20\ntune = 20\n", pytensor="cxx=")
    assert process.communicate()[1].count("No C++ compiler") == 1
    fit = bc.load(tmp_path / "out" / "fit.nc")
    assert fit.loglik == pytest.approx(fit.model.loglik(fit.data, fit.params), rel=1e-12)


def test_ctrl_c_saves_the_draws_so_far(start, tmp_path):
    process = start("--out", "out", more="draws = 1000000\ntune = 20\n")
    wait_for_draws(process)
    os.killpg(process.pid, signal.SIGINT)
    error = process.communicate()[1]
    assert (process.returncode, "Traceback" in error) == (130, False)
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["complete"] is False
    assert "incomplete" in " ".join(bc.load(tmp_path / "out" / "fit.nc").notes)


@pytest.mark.slow
def test_killing_a_run_leaves_the_earlier_results_and_no_worker(start, tmp_path):
    def results():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir() if path.is_file()}

    began = time.monotonic()
    start("--out", "out").communicate()
    seconds, before = time.monotonic() - began, results()
    for share in (0.3, 0.5, 0.6, 0.7, 0.8, 0.9):
        process = start("--out", "out", "--overwrite", more="seed = 2\n")
        time.sleep(share * seconds)
        process.kill()
        process.communicate(timeout=30)  # a worker that outlived its parent would hold the pipe open
        seed = bc.load(tmp_path / "out" / "fit.nc").diagnostics["seed"]
        assert results() == before if seed == 1 else set(results()) == set(before)


@pytest.mark.slow
def test_two_processes_compile_at_once(start, tmp_path):
    both = [start("--out", name, "--method", "mle", pytensor=f"base_compiledir={tmp_path / 'cache'}") for name in "ab"]
    assert [process.wait() for process in both] == [0, 0]
    assert (tmp_path / "a" / "estimates.csv").read_text() == (tmp_path / "b" / "estimates.csv").read_text()
