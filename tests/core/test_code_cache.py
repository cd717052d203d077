"""Compiled code is never served to other source than it came from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from backfem.core import code_cache

OUTER = """
from backfem.core.compiling import compiled
from backfem.inner import factor

@compiled
def scaled(x):
    return factor() * x
"""
INNER = "from backfem.core.compiling import part\n\n@part\ndef factor():\n    return {}\n"
PROGRAM = "from backfem.outer import scaled; print(scaled(1.0), len(scaled.whole.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    """The modules that compile, and two more of which one calls the other."""
    folder = tmp_path / "backfem"
    (folder / "core").mkdir(parents=True)
    for name in ("compiling.py", "code_cache.py"):
        shutil.copy(Path(code_cache.__file__).with_name(name), folder / "core")
    for name, text in (("__init__", ""), ("outer", OUTER), ("inner", INNER.format(2.0))):
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package):
    blocked = str(package / "outer.py")
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"), blocked)
    command = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.check_output(command, cwd=package.parent, env=os.environ | places).split()


@pytest.mark.slow
def test_a_change_to_a_part_in_another_file_renews_the_code(package):
    assert [run(package), run(package)] == [[b"2.0", b"0"], [b"2.0", b"1"]]
    (package / "inner.py").write_text(INNER.format(3.0))
    assert run(package) == [b"3.0", b"0"]
    assert len(list((package / "__pycache__" / "compiled").iterdir())) == 1


def test_code_is_compiled_though_nothing_can_be_written(package):
    (package / "__pycache__").write_text("A file stands where the folder would.")
    assert run(package) == [b"2.0", b"0"]
