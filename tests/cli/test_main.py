"""How the command ends when something is in its way: one line, and never a traceback."""

import csv
import gc
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from plug_in_cases import edit, python_case, wait_until

import backfem
from backfem.execution.start import loading

INTERRUPTED_IMPORT = """import os, signal, sys, time
from backfem.cli import main
class Dropped:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            {how}
sys.meta_path.insert(0, Finder())
main()
"""
PLAINLY = "signal.raise_signal(signal.SIGINT)"
DISGUISED = f"try: {PLAINLY}\n            except BaseException: raise RuntimeError('broken')"


def ended(*words, program=("-m", "backfem"), **streams):
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | streams
    done = subprocess.run([sys.executable, *program, *words], text=True, timeout=120, **streams)
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    ("module", "how"),
    [
        ("typer", PLAINLY),
        ("numpy", DISGUISED),
        ("typer", "Dropped(); [time.sleep(0.01) for _ in range(500)]"),
    ],
    ids=["plainly", "as another error", "in a finaliser"],
)
def test_ctrl_c_while_the_libraries_load_only_stops(module, how):
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        pytest.skip("Ctrl-C is ignored here, as in a background job")
    code = INTERRUPTED_IMPORT.format(module=module, how=how)
    assert ended("list", program=("-c", code)) == (130, "Stopped.\n")


def test_a_library_that_fails_to_load_is_named():
    code = INTERRUPTED_IMPORT.format(module="numpy", how="raise ImportError('no BLAS')")
    status, said = ended("list", program=("-c", code))
    assert status == 1 and said.startswith("Error: a library failed to load (no BLAS)")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_is_one_line_and_costs_no_result(tmp_path):
    run = ("run", python_case(tmp_path), "--trust", "--jobs", "1")
    with Path("/dev/full").open("w") as full:
        for words in (["--help"], run):
            status, said = ended(*words, stdout=full)
            assert (status, said.count("\n")) == (1, 1) and "No space left" in said
        assert ended("--version", stdout=full, stderr=full)[0] == 1
    assert (tmp_path / "results/result.json").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_closed_standard_output_is_no_fault():
    assert ended("--version", preexec_fn=lambda: os.close(1)) == (0, "")


@pytest.mark.parametrize("name", ["phase", "row"])
def test_an_unknown_named_like_a_column_of_the_history_displaces_none(tmp_path, name):
    edit(python_case(tmp_path) / "model.py", '"b"', f'"{name}"')
    edit(tmp_path / "case.toml", "b = 0.3", f"{name} = 0.3")
    edit(tmp_path / "case.toml", "b = {", f"{name} = {{")
    result = backfem.run(tmp_path, tmp_path / "out", trust=True, jobs=1)
    with (tmp_path / "out/history.csv").open(encoding="utf-8-sig") as file:
        *_, last = csv.DictReader(file)
    assert float(last[name]) == pytest.approx(result.parameters[name].estimate, rel=1e-3)
    assert f"{name}_" in last and "all readings" in last.values()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_while_workers_start_only_stops(tmp_path):
    folder = python_case(tmp_path, "import time; time.sleep(0.3)", starts=8)
    with subprocess.Popen(
        [sys.executable, "-m", "backfem", "run", folder, "--trust", "--jobs", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        # Two workers, and two processes that clear up after them.
        wait_until(lambda: len(psutil.Process(process.pid).children()) >= 4)
        time.sleep(0.2)
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and said.startswith("Stopped.") and said.count("\n") == 1


@pytest.mark.parametrize("users", [None, "3"])
def test_loading_leaves_no_limit_on_threads_for_outside_programs(users, monkeypatch):
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setattr(os, "environ", {"OPENBLAS_NUM_THREADS": users} if users else {})
    with pytest.raises(ImportError), loading():
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
        raise ImportError
    assert os.environ.get("OPENBLAS_NUM_THREADS") == users
    assert gc.isenabled()
