import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plug_in_cases import calls, edit, findings, logged_case, python_case, write

import backfem
from backfem.case import provenance
from backfem.case.commands.work import RUN as RUN_COMMAND
from backfem.case.commands.work import SIMULATE
from backfem.case.load import load_case
from backfem.case.provenance import input_hashes
from backfem.case.run import RunOptions, run_case
from backfem.case.save import claimed
from backfem.core.errors import Collapse, InputError, ModelFailure
from backfem.execution import journal
from backfem.execution.runs import Run

PIT = Path(__file__).parents[1] / "compatibility/0.1.0/pit"
RUN = Run(1.0, {"y": np.arange(6.0).reshape(2, 3) / 7}, {"a": {"y": np.ones((2, 3))}})


def keep(folder, runs):
    with claimed(load_case(folder), folder / "results", "run", resume=False) as store:
        for key, run in runs.items():
            store.put(key, run)


def resumed(folder, keys):
    with claimed(load_case(folder), folder / "results", "run", resume=True) as store:
        return [key for key in keys if store.get(key)], " ".join(store.warnings)


def test_a_record_gives_back_the_run_to_the_last_bit():
    run = journal.decode(journal.encode("key", RUN))
    np.testing.assert_equal([run.prediction, run.derivatives], [RUN.prediction, RUN.derivatives])
    fall = journal.decode(journal.encode("key", Run(1.0, failure=Collapse("fell", "dig", 2))))
    assert (str(fall.failure), fall.failure.stage, fall.failure.step) == ("fell", "dig", 2)


@given(st.integers(0, 200), st.integers(1, 255))
def test_a_damaged_record_is_no_run(place, flip):
    record = bytearray(journal.encode("key", RUN))
    record[place] ^= flip
    assert journal.decode(bytes(record)) is None


def test_a_record_cut_short_loses_only_itself(tmp_path):
    keep(python_case(tmp_path), {"a": RUN, "b": RUN})
    (file,) = tmp_path.rglob("*.runs")
    file.write_bytes(file.read_bytes()[:-5])
    assert resumed(tmp_path, "ab") == (["a"], "")


def test_the_failures_that_ended_a_run_are_tried_again(tmp_path):
    failed = Run(1.0, failure=ModelFailure("no licence"))
    keep(python_case(tmp_path), {"a": failed, "b": RUN, "c": failed})
    assert resumed(tmp_path, "abc") == (["a", "b"], "")


def test_a_quick_run_with_many_numbers_is_not_kept(tmp_path):
    record = {"y": np.zeros(100_000)}
    keep(python_case(tmp_path), {"a": Run(0.001, record), "b": Run(1.0, record)})
    assert resumed(tmp_path, "ab") == (["b"], "")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("case.toml", "a = 4.0", "a = 4.5"),
        ("case.toml", "a = 4.0\nb = 0.3", "b = 0.3\na = 4.0"),
        ("case.toml", "b = { factor = 3 }", "#"),
        *((name, "\n", "\n\n") for name in ("y.csv", "model.py", "parts/helper.py", "mesh.txt")),
    ],
)
def test_void_runs_are_set_aside_at_once_and_serve_again_when_the_edit_is_undone(
    tmp_path, caplog, name, old, new
):
    keep(write(python_case(tmp_path), {"parts/helper.py": "\n", "mesh.txt": "\n"}), {"a": RUN})
    edit(tmp_path / name, old, new)
    with claimed(load_case(tmp_path), tmp_path / "results", "run", resume=True) as store:
        assert f"afresh, because {name} changed" in caplog.text and "set-aside-1" in caplog.text
        assert store.get("a") is None and store.warnings[0].severity == "note"
        store.put("b", RUN)
    edit(tmp_path / name, new, old)
    assert resumed(tmp_path, "ab") == (["a"], "")
    edit(tmp_path / name, old, new)
    assert resumed(tmp_path, "ab") == (["b"], "")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[model]", "# killed at lunch\n\n[model]"),
        ("a = 4.0", "a   = 4.00  # m"),
        ("[model]", 'title = "Plate"\n[model]'),
        ("starts = 1", "starts = 9"),
        ("factor = 3", "factor = 2"),
        ("[report]", '[[alerts]]\nsensor = "y"\nlimit = 9\n[report]'),
    ],
)
def test_an_edit_that_no_forward_run_can_feel_keeps_them(tmp_path, old, new):
    keep(python_case(tmp_path), {"a": RUN})
    edit(tmp_path / "case.toml", old, new)
    assert resumed(tmp_path, "a") == (["a"], "")


def test_a_data_file_named_like_a_log_still_counts(tmp_path):
    (python_case(tmp_path) / "y.csv").rename(tmp_path / "y.log")
    edit(tmp_path / "case.toml", "y.csv", "y.log")
    keep(tmp_path, {"a": RUN})
    edit(tmp_path / "y.log", "\n", "\n\n")
    assert "y.log changed" in resumed(tmp_path, "a")[1]


@pytest.mark.parametrize("own", [True, False], ids=["own code", "built-in model"])
def test_an_upgrade_voids_the_runs_of_built_in_models_only(tmp_path, monkeypatch, own):
    folder = python_case(tmp_path) if own else shutil.copytree(PIT, tmp_path / "pit")
    keep(folder, {"a": RUN})
    monkeypatch.setattr(provenance, "version", lambda _: "9.9")
    keys, warning = resumed(folder, "a")
    assert (keys, "version of backfem changed" in warning) == (["a"] * own, not own)


def test_without_resume_earlier_runs_are_set_aside_and_never_mixed_in(tmp_path, caplog):
    keep(python_case(tmp_path), {"a": RUN})
    keep(tmp_path, {"b": RUN})
    assert "set aside" in caplog.text and len(list(tmp_path.rglob("*.runs"))) == 2
    assert resumed(tmp_path, "ab") == (["b"], "")


def test_a_result_clears_the_runs_of_its_own_inputs_and_no_others(tmp_path):
    keep(python_case(tmp_path), {"a": RUN})
    edit(tmp_path / "case.toml", "a = 4.0", "a = 4.5")
    keep(tmp_path, {"b": RUN})
    backfem.run(tmp_path, tmp_path / "results", trust=True, jobs=1)
    assert resumed(tmp_path, "ab")[0] == []
    edit(tmp_path / "case.toml", "a = 4.5", "a = 4.0")
    assert resumed(tmp_path, "ab") == (["a"], "")


@pytest.mark.parametrize("name", ["parameters.csv", "history.csv", "readings-y.csv", "result.json"])
def test_a_file_in_the_way_is_refused_before_the_first_run(tmp_path, name):
    folder, log = logged_case(tmp_path / "case", tmp_path)
    out = write(tmp_path / "out", {name: "mine"})
    with pytest.raises(InputError, match=f"{name}: the results would replace this"):
        backfem.run(folder, out, trust=True)
    assert not log.exists() and [path.name for path in out.iterdir()] == [name]


@pytest.mark.parametrize("command", [RUN_COMMAND, SIMULATE], ids=lambda each: each.name)
@pytest.mark.parametrize("length", [300, 4060, 20_000])
def test_a_path_that_is_too_long_is_refused_before_the_first_run(tmp_path, length, command):
    folder, log = logged_case(tmp_path / "case", tmp_path)
    deep = f"{tmp_path}/out" + ("/" + "x" * 199) * 100
    out = tmp_path / ("x" * length) if length == 300 else Path(deep[:length])
    with pytest.raises(InputError, match="cannot be written"):
        run_case(folder, out, RunOptions(trust=True), command)
    assert not log.exists() and not (tmp_path / "out").exists()


def test_a_file_that_a_function_reads_and_that_is_edited_mid_run_is_named(tmp_path):
    stop = "open('load.txt', 'w').write('1.25')"
    folder, _ = logged_case(tmp_path / "case", tmp_path, stop, at=3)
    edit(folder / "model.py", 'values["a"] *', 'values["a"] * float(open("load.txt").read()) *')
    result = backfem.run(write(folder, {"load.txt": "1.0"}), trust=True, jobs=1)
    assert "load.txt" in result.provenance["input_hashes"]
    assert result.verdict.level == "unreliable"
    assert [each.about for each in result.diagnostics if each.code == "input-changed"] == [
        "load.txt"
    ]


def test_a_file_that_a_function_writes_is_no_edit(tmp_path):
    folder = python_case(tmp_path, "open('last.txt', 'w').write(str(values))")
    result = backfem.run(write(folder, {"last.txt": ""}), trust=True, jobs=1)
    assert "input-changed" not in [each.code for each in result.diagnostics]


def test_logs_new_files_and_a_move_do_not_prevent_resuming(tmp_path):
    keep(write(python_case(tmp_path / "old"), {"run.log": "1"}), {"a": RUN})
    moved = write((tmp_path / "old").rename(tmp_path / "new"), {"run.log": "2", "notes.txt": ""})
    assert resumed(moved, "a") == (["a"], "")


@pytest.mark.parametrize("text", ["", "[]", '{"label": "../x", "inputs": {"a": 1}}'])
def test_a_damaged_checkpoint_starts_afresh(tmp_path, text):
    keep(python_case(tmp_path), {"a": RUN})
    next(tmp_path.rglob("inputs.json")).write_text(text)
    assert resumed(tmp_path, "a") == ([], "There was nothing to resume, so the run started afresh.")


def test_a_second_run_leaves_the_firsts_checkpoint_alone(tmp_path):
    case = load_case(python_case(tmp_path))
    with claimed(case, tmp_path / "results", "run", resume=False) as first:
        first.put("a", RUN)
        with claimed(case, tmp_path / "results", "run", resume=False) as second:
            second.put("b", RUN)
            second.finished()
        assert "Another run" in second.warnings[0]
        with pytest.raises(InputError, match="still going"):
            resumed(tmp_path, "a")
    assert resumed(tmp_path, "ab") == (["a"], "")


def test_bad_input_leaves_no_results_folder(tmp_path):
    with pytest.raises(InputError):
        backfem.run(python_case(tmp_path, "return 1"), tmp_path / "out/deep", trust=True)
    assert not (tmp_path / "out").exists()


def test_inputs_are_named_from_the_case_folder(tmp_path):
    folder = python_case(tmp_path / "case")
    (folder / "y.csv").rename(tmp_path / "y.csv")
    edit(folder / "case.toml", "y.csv", "../y.csv")
    assert list(input_hashes(load_case(folder))) == ["case.toml", "../y.csv", "model.py"]


def test_after_ctrl_c_no_run_is_repeated_and_the_result_is_the_same(tmp_path):
    folder, log = logged_case(tmp_path / "case", tmp_path, "raise KeyboardInterrupt", at=12)
    with pytest.raises(KeyboardInterrupt):
        backfem.run(folder, folder / "results", trust=True, jobs=1)
    result = backfem.run(folder, folder / "results", trust=True, jobs=1, resume=True)
    interrupted = calls(log)
    log.unlink()
    assert findings(result) == findings(backfem.run(folder, trust=True, jobs=1))
    assert set(interrupted) == set(calls(log))
    assert not set(interrupted[:12]) & set(interrupted[12:])
    assert not list(folder.rglob("*.runs"))


def test_runs_that_workers_finished_survive_a_kill(tmp_path):
    stop = "os.kill(int(os.environ['OWNER']), 9); time.sleep(30)"
    folder, log = logged_case(tmp_path / "case", tmp_path, stop, at=90, starts=6)
    code = "import os, sys, backfem; os.environ['OWNER'] = str(os.getpid()); "
    code += "from backfem.execution import pool; "
    code += "pool._START_SECONDS = pool._SLOW_SECONDS = pool._LEAST_TASK_SECONDS = 0; "
    code += "backfem.run(sys.argv[1], sys.argv[1] + '/results', trust=True, jobs=2)"
    # Reading its output to the end waits for its workers too.
    assert subprocess.run([sys.executable, "-c", code, folder], capture_output=True).returncode
    before = calls(log)
    backfem.run(folder, folder / "results", trust=True, jobs=1, resume=True)
    # The other worker may have logged a run that it had not yet kept.
    assert len(set(before) & set(calls(log)[len(before) :])) <= 1
    assert len({line.split()[0] for line in log.read_text().splitlines()} - {str(os.getpid())}) > 1
    result = json.loads((folder / "results/result.json").read_text())
    assert findings(result) == findings(backfem.run(folder, trust=True, jobs=1))
