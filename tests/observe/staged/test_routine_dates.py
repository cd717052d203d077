"""A mistyped date neither raises a limit nor hides a rate, and a true routine raises no doubt."""

import datetime

import pytest
import tomli_w

from backfem.analysis.monitoring.status import monitoring_findings
from backfem.analysis.monitoring.triggers import Alert
from backfem.case.load import load_case

WEEKS = {"2026-01-05": 2.0, "2026-01-12": 3.0, "2026-01-19": 4.0, "2026-01-26": 5.0}
ENDS = {"one": "2026-01-05", "two": "2026-02-09", "three": "2026-04-06"}
BY_STAGE = {"limit": {"two": 8.0, "three": 20.0}}
RATE = {"limit": 0.5, "rate_over": 7}


def status(folder, surveys, alert, starts=False):
    rows = [["depth", *surveys], [0, *surveys.values()], [5, *surveys.values()]]
    (folder / "wall.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    stages = [
        {"name": name, "dig_to": 2.0 * number, "date": datetime.date.fromisoformat(date)}
        for number, (name, date) in enumerate(ENDS.items(), 1)
    ]
    for stage in stages if starts else ():
        stage["start"] = stage["date"] - datetime.timedelta(30)
    model = {
        "kind": "excavation",
        "half_width": 8.0,
        "extent": 40.0,
        "wall": {"depth": 10.0, "EI": 3e5, "EA": 1e7},
        "layers": [{"name": "clay", "thickness": 18.0, "unit_weight": 18.0, "E": 3e4, "nu": 0.3}],
        "stages": stages,
    }
    sensor = {"name": "wall", "quantity": "wall_deflection", "file": "wall.csv", "unit": "mm"}
    document = {"format": 1, "model": model, "observations": [sensor]}
    (folder / "case.toml").write_text(tomli_w.dumps(document))
    readings = load_case(folder).readings
    found = monitoring_findings([Alert(sensor="wall", **alert)], readings.data)
    doubts = [each.severity for each in readings.warnings if each.code == "stray-date"]
    return found.entries["monitoring"]["wall"]["status"], doubts


@pytest.mark.parametrize("starts", [False, True])
@pytest.mark.parametrize("alert", [BY_STAGE, RATE])
@pytest.mark.parametrize("typed", ["2062-02-02", "2027-02-02", "2026-03-20", "2025-02-02"])
def test_a_mistyped_date_leaves_the_status_that_the_right_one_gives(tmp_path, typed, alert, starts):
    assert status(tmp_path, WEEKS | {"2026-02-02": 10.0}, alert, starts) == ("red", [])
    assert status(tmp_path, WEEKS | {typed: 10.0}, alert, starts) == ("red", ["doubt"])


@pytest.mark.parametrize("typed", [["2062-02-02"], ["2062-02-02", "2062-02-09"]])
def test_a_mistyped_date_does_not_clear_a_limit_that_was_passed(tmp_path, typed):
    surveys = WEEKS | {"2026-01-26": 9.0} | dict.fromkeys(typed, 7.0)
    assert status(tmp_path, surveys, BY_STAGE) == ("red", ["doubt"] * len(typed))


@pytest.mark.parametrize(
    "surveys",
    [
        {"2026-01-05": 2.0, "2026-02-10": 7.0, "2026-04-08": 15.0},
        WEEKS | {"2026-04-06": 15.0},
        WEEKS | {"2026-03-23": 13.0, "2026-03-30": 14.0, "2026-04-07": 15.0},
        {"2025-01-06": 0.1} | WEEKS,
    ],
    ids=["one for each stage", "on a stage's date", "a real break", "an early base survey"],
)
def test_dates_that_the_case_accounts_for_raise_no_doubt(tmp_path, surveys):
    assert status(tmp_path, surveys, BY_STAGE) == ("green", [])
