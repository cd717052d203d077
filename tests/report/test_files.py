import csv
from dataclasses import replace

import numpy as np
from report_results import estimates, record

from backfem.core.protocols.problem import History
from backfem.core.result import Result
from backfem.report.files import write_files


def first_row(path):
    with path.open(encoding="utf-8-sig") as file:
        return next(csv.DictReader(file))


def test_each_column_holds_what_its_heading_says(tmp_path):
    one = np.ones(3)
    values = np.array([[2.0, 20.0]])
    history = History(
        "time", np.array([0.5]), values, {"pass": 7 * one[:1]}, True, values - 1, values + 1
    )
    fit = replace(record(one, 2 * one), low=3 * one, high=4 * one)
    write_files(
        Result(
            parameters=estimates("a", "b"),
            correlation=np.eye(2),
            history=history,
            observations={"y": fit},
        ),
        tmp_path,
    )
    wanted = {
        "time": 0.5,
        "a": 2,
        "b": 20,
        "a low": 1,
        "b low": 19,
        "a high": 3,
        "b high": 21,
        "pass": 7,
    }
    assert {key: float(cell) for key, cell in first_row(tmp_path / "history.csv").items()} == wanted
    wanted = {"time": 0, "measured": 1, "computed": 2, "low": 3, "high": 4}
    assert {
        key: float(cell) for key, cell in first_row(tmp_path / "readings-y.csv").items()
    } == wanted
