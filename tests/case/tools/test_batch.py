import pytest
from plug_in_cases import calls, edit, findings, logged_case, python_case

import backfem
from backfem.case.run import RunOptions
from backfem.case.tools.batch import run_batch

pytestmark = pytest.mark.slow


def test_no_failure_stops_the_rest(tmp_path):
    folders = [
        python_case(tmp_path / "crashes", "import os; os._exit(1)"),
        python_case(tmp_path / "north/pit"),
        python_case(tmp_path / "fails", "1 / 0"),
        python_case(tmp_path / "unread"),
        tmp_path / "missing",
        python_case(tmp_path / "south/pit"),
    ]
    edit(tmp_path / "unread/case.toml", "y.csv", "z.csv")
    rows = run_batch(folders, tmp_path / "out", RunOptions(jobs=2, trust=True))
    assert [row.folder for row in rows] == folders
    assert [row.exit_code for row in rows] == [1, 0, 1, 2, 2, 0]
    for row, words in zip(
        rows, ["crashed", "", "ZeroDivision", "z.csv", "no such", ""], strict=True
    ):
        assert words in row.message
    assert findings(rows[1].result) == findings(backfem.run(folders[1], trust=True))
    written = {path.parent.relative_to(tmp_path) for path in tmp_path.rglob("result.json")}
    assert set(map(str, written)) == {"out/pit", "out/pit-2", "out/fails/failed"}


def test_resuming_a_batch_repeats_no_run_of_a_finished_case(tmp_path):
    (first, log), (second, _) = (logged_case(tmp_path / name, tmp_path) for name in "ab")

    def interrupt(activity, share):
        if share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_batch([first, second], None, RunOptions(jobs=1, trust=True, progress=interrupt))
    before = calls(log)
    rows = run_batch([first, second, first], None, RunOptions(jobs=1, trust=True, resume=True))
    assert [row.exit_code for row in rows] == [0, 0, 2]
    assert calls(log) == before
    assert (second / "results/result.json").exists()
    assert not list(tmp_path.rglob("*.runs"))


def test_a_batch_runs_no_code_without_trust(tmp_path):
    folder, log = logged_case(tmp_path / "case", tmp_path)
    (row,) = run_batch([folder], None, RunOptions())
    assert (row.exit_code, log.exists()) == (2, False)
    assert "--trust" in row.message
