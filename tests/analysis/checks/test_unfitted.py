"""A reading that is not fitted still counts: against the alerts, and against the model."""

import datetime

import numpy as np
import pytest
from typer.testing import CliRunner

import backfem
from backfem import InputError, Parameter
from backfem.case.tools.check import check_case
from backfem.cli.commands import app

CASE = """format = 1
[model]
kind = "excavation"
half_width = 8.0
extent = 40.0
refinement = 0.5
wall = { depth = 10.0, EI = 3e5, EA = 1e7 }
layers = [{ name = "clay", thickness = 18.0, unit_weight = 18.0, E = 30000.0, nu = 0.35 }]
struts = [{ name = "S1", depth = 1.0, stiffness = 50000.0 }]
stages = [
  { name = "one", dig_to = 2.0, date = 2026-01-05 },
  { name = "two", install = ["S1"], dig_to = 4.0, date = 2026-01-19 },
  { name = "three", dig_to = 6.0, date = 2026-02-16 },
]
[parameters]
"clay.E" = { factor = 2 }
[[observations]]
name = "wall"
quantity = "wall_deflection"
unit = "mm"
std = 0.05
"""
DEPTHS = np.arange(11.0)


@pytest.fixture(scope="module")
def true(tmp_path_factory):
    """The wall at the three stages, in mm."""
    from backfem.case.commands.work import SIMULATE
    from backfem.case.run import RunOptions, run_case

    folder = tmp_path_factory.mktemp("truth")
    (folder / "case.toml").write_text(f"{CASE}at = {DEPTHS.tolist()}\n")
    return run_case(folder, None, RunOptions(), SIMULATE).observations["wall"].computed


def write(path, surveys):
    noise = np.random.default_rng(0).normal(0, 0.05, (len(DEPTHS), len(surveys)))
    table = np.column_stack([DEPTHS, np.transpose([*surveys.values()]) + noise])
    np.savetxt(path, table, "%.3f", ",", header=",".join(["depth", *surveys]), comments="")


def case(folder, true, later, limit, more=""):
    write(folder / "wall.csv", {"2026-01-05": true[0], "2026-01-19": true[1], **later})
    alert = f'[[alerts]]\nname = "red"\nsensor = "wall"\nlimit = {limit}\n'
    (folder / "case.toml").write_text(f'{CASE}file = "wall.csv"\n{more}\n{alert}')
    return folder


def codes(result):
    return [each.code for each in result.diagnostics]


def test_a_survey_between_stages_passes_a_limit_and_condemns_the_model(tmp_path, true):
    peak = true[2].max()
    later = {"2026-01-26": true[1], "2026-02-02": 1.7 * true[2], "2026-02-09": 2 * true[2]}
    result = backfem.run(case(tmp_path, true, later, 1.5 * peak))
    assert codes(result)[:2] == ["limit-passed", "latest-survey"]
    first = result.warnings[0]
    assert '"red"' in first and first.index("2026-02-02") < first.index("2026-02-09")
    assert (result.verdict.level, result.verdict.serves) == ("unreliable", ())
    document = result.to_dict()
    assert [each["probability"] for each in document["alerts"]] == [0, 0, 1]
    latest = document["monitoring"]["wall"]
    assert (latest["date"], latest["passed"]) == ("2026-02-09", ["red"])
    assert latest["peak"] == pytest.approx(2 * peak, abs=0.2)
    assert latest["rate"] == pytest.approx(0.3 * peak / 7, abs=0.03)
    assert check_case(tmp_path)[1][0] == first


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_a_survey_on_the_way_to_the_next_stage_leaves_the_verdict_sound(tmp_path, true, share):
    later = {"2026-02-02": true[1] + share * (true[2] - true[1])}
    result = backfem.run(case(tmp_path, true, later, 3 * true.max()))
    assert (result.verdict.level, result.verdict.serves) == ("sound", ("forecast", "parameters"))


def test_a_limit_stays_passed_when_the_wall_moves_back(tmp_path, true):
    result = backfem.run(case(tmp_path, true, {"2026-01-12": 3 * true[2]}, 2 * true.max()))
    assert [each["probability"] for each in result.to_dict()["alerts"]] == [0, 1, 1]
    assert str(datetime.date(2026, 1, 12)) in result.warnings[0]


def test_a_survey_whose_name_is_no_stage_counts_too(tmp_path, true):
    result = backfem.run(case(tmp_path, true, {"thre": 3 * true[2]}, 2 * true.max()))
    assert codes(result)[:2] == ["limit-passed", "latest-survey"]
    assert result.to_dict()["alerts"][-1]["probability"] == 1


@pytest.mark.parametrize(("factor", "level"), [(1.0, "sound"), (1.85, "caution")])
def test_a_check_sensor_that_is_far_off_is_a_doubt(tmp_path, true, factor, level):
    write(tmp_path / "check.csv", {"one": factor * true[0], "two": factor * true[1]})
    more = '[[observations]]\nname = "check"\nquantity = "wall_deflection"\nunit = "mm"\n'
    more += 'file = "check.csv"\nfit = false'
    result = backfem.run(case(tmp_path, true, {}, 3 * true.max(), more))
    assert result.verdict.level == level
    assert ("check-sensor" in codes(result)) == (level == "caution")


class Wave:
    def predict(self, values, steps=None):
        return dict.fromkeys("ab", values["size"] * np.sin(np.arange(200) / 5))


def test_readings_that_are_all_dead_are_refused():
    dead = {"a": np.zeros(200), "b": np.full(200, 0.2)}
    with pytest.raises(InputError, match='"a" and "b" never change'):
        backfem.estimate(Wave(), [Parameter("size", 1.0, std=1.0)], dead, dt=0.01)


def test_one_record_fitted_worse_than_half_is_unreliable():
    readings = Wave().predict({"size": 1.0})
    readings["b"] = readings["b"] + np.sin(np.arange(200) / 2)
    readings["a"] = readings["a"] + np.random.default_rng(0).normal(0, 0.01, 200)
    result = backfem.estimate(Wave(), [Parameter("size", 1.0, std=1.0)], readings, dt=0.01)
    assert (result.verdict.level, codes(result)[0]) == ("unreliable", "poor-fit")


def watched(folder, true, later, alerts):
    case(folder, true, later, 1.0)
    text = (folder / "case.toml").read_text().partition("[[alerts]]")[0]
    (folder / "case.toml").write_text(text.replace("[model]", f"alerts = [{alerts}]\n[model]"))
    return backfem.run(folder).to_dict()


def test_a_limit_by_stage_holds_up_to_the_stage_named(tmp_path, true):
    limits = f"{{ one = {true[0].max() / 2}, three = {2 * true.max()} }}"
    found = watched(tmp_path, true, {}, f'{{ sensor = ["wall"], limit = {limits} }}')
    assert [each["probability"] for each in found["alerts"]] == [1, 0, 0]
    assert found["monitoring"]["wall"]["status"] == "green"
    assert "2026-01-05" in found["warnings"][0] and "inside today's limit" in found["warnings"][0]


@pytest.mark.parametrize(("days", "status"), [(1, "amber"), (7, "green")])
def test_a_rate_is_taken_over_the_days_asked_for(tmp_path, true, days, status):
    later = {"2026-02-01": true[1], "2026-02-02": true[1] + 0.8}
    alert = f'{{ name = "amber", sensor = "wall", limit = 0.5, rate_over = {days} }}'
    assert watched(tmp_path, true, later, alert)["monitoring"]["wall"]["status"] == status


@pytest.mark.parametrize(("flag", "code"), [("", 0), ("--fail-on=amber", 3), ("--fail-on=red", 0)])
def test_the_exit_status_tells_of_a_passed_limit_only_when_asked(tmp_path, true, flag, code):
    watched(tmp_path, true, {}, '{ sensor = "wall", limit = 1.0, colour = "amber" }')
    done = CliRunner().invoke(app, ["run", str(tmp_path), "--no-report", *flag.split()])
    assert done.exit_code == code
    assert done.output.index("amber") < done.output.index("Estimates")
