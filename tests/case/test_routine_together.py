"""The weekly routine where its features meet."""

import datetime

import numpy as np
import pytest
import tomli_w

import backfem
from backfem import InputError
from backfem.analysis.monitoring.status import monitoring_findings
from backfem.analysis.monitoring.triggers import Alert
from backfem.case.load import load_case
from backfem.core.data.observations import Dataset, Observation, Sensor, Visit
from backfem.core.protocols.kinds import Setup
from backfem.models.excavation.settings import ExcavationSettings
from backfem.observe.staged.states import Dated
from backfem.observe.staged.zeros import spliced, tied

PIT = {
    "half_width": 8.0,
    "extent": 40.0,
    "refinement": 0.25,
    "wall": {"depth": 10.0, "EI": 3e5, "EA": 1e7},
    "layers": [{"name": "clay", "thickness": 18.0, "unit_weight": 18.0, "E": 3e4, "nu": 0.35}],
    "stages": [{"name": name, "dig_to": n + 1.0} for n, name in enumerate("abcd")],
}
DEPTHS = np.arange(0.0, 11.0, 2.0)
NAN = np.nan
HALF_WAY = {"name": "half", "dig_to": 2.5}


def day(number):
    return datetime.date(2026, 1, number)


def monitored(surveys, **alert):
    readings = np.full((3, 2), NAN)
    for each in surveys:
        if each.fitted:
            readings[each.stages[0]] = each.values
    sensor = Observation(Sensor("s", at=np.arange(2.0)), readings, surveys=tuple(surveys))
    found = monitoring_findings([Alert(sensor="s", **alert)], Dataset((sensor,), tuple("abc")))
    return found.entries["monitoring"]["s"], [each.code for each in found.diagnostics]


def visits(*rows):
    return [Visit("", np.array(row, float), (0, 0), day(n)) for n, row in enumerate(rows, 1)]


@pytest.mark.parametrize(("last", "status"), [([NAN, 0], "red"), ([5, 0], "green")])
def test_a_rate_stays_passed_until_its_place_is_seen_to_slow(last, status):
    entry, _ = monitored(visits([0, 0], [5, 0], last), limit=1.0, rate_over=1)
    assert entry["status"] == status


@pytest.mark.parametrize("alert", [{"rate_over": 7}, {"at": 1.0}])
def test_a_limit_that_is_held_against_nothing_is_not_green(alert):
    entry, codes = monitored(visits([0, NAN], [50, NAN]), limit=1.0, **alert)
    assert (entry["status"], codes) == (None, ["limit-unchecked"])


def test_the_latest_survey_need_not_have_a_date():
    entry, _ = monitored([*visits([1, 0]), Visit("b", np.array([4.0, 0]), (1, 1))], limit=9.0)
    assert (entry["peak"], entry["date"]) == (4, None)


def test_a_survey_of_no_stage_is_held_against_a_limit_that_tightens():
    stray = Visit("?", np.array([4.0, 0]), (-1, 2), fitted=False)
    assert monitored([stray, *visits([1, 0])], limit={"a": 9.0, "b": 2.0})[0]["status"] == "red"


def dated(*rows):
    return [Dated(str(n), np.array(row, float), None, day(n)) for n, row in enumerate(rows, 1)]


def test_a_gap_before_a_new_zero_loses_no_later_reading():
    model = ExcavationSettings(**PIT)
    found, doubts = spliced(dated([1, 2], [1, NAN], [3, 30]), [day(3)], model)
    assert found[-1].values.tolist() == [4, 32] and str(day(1)) in doubts[0]
    with pytest.raises(InputError, match="its zero is not known"):
        spliced(dated([1, NAN], [3, 30]), [day(2)], model)


def test_a_profile_is_tied_to_its_head_in_any_order_but_not_from_afar():
    upwards, head = [(8.0,), (4.0,), (0.0,)], (dated([10]), [(0.0,)], "")
    assert tied(dated([0, 3, 6]), upwards, *head)[0].values.tolist() == [4, 7, 10]
    with pytest.raises(InputError, match="no reading within 1 m of the head"):
        tied(dated([0, 3, NAN]), upwards, *head)


@pytest.fixture(scope="module")
def true():
    setup = Setup((Sensor("w", "wall_deflection", DEPTHS),))
    return 1e3 * ExcavationSettings(**PIT).build(setup).predict({})["w"]


def sensor(folder, name, rows):
    header = ",".join(["depth", *"abcd"[: len(rows)]])
    table = np.column_stack([DEPTHS, *rows])
    np.savetxt(folder / f"{name}.csv", table, "%.3f", ",", header=header, comments="")
    own = {"quantity": "wall_deflection", "unit": "mm", "std": 0.01}
    return own | {"name": name, "file": f"{name}.csv"}


def run(folder, sensors, out=None, **tables):
    document = {
        "format": 1,
        "model": {"kind": "excavation"} | PIT,
        "parameters": {"clay.E": {"factor": 2}},
        "observations": sensors,
        "report": {"html": False, "plots": False},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(document | tables))
    return backfem.run(folder, out).to_dict()


def test_a_reading_inside_its_own_limit_has_not_passed_a_later_one(tmp_path, true):
    limits = {"b": 2 * true.max(), "d": true[1].max() / 2}
    found = run(
        tmp_path, [sensor(tmp_path, "w", true[:2])], alerts=[{"sensor": "w", "limit": limits}]
    )
    assert not any(each["passed"] for each in found["alerts"])
    assert any('passed at stage "c"' in each for each in found["warnings"])


@pytest.mark.parametrize(
    "unknowns",
    [
        {"soil": {"factor": 2, "scales": ["clay.E"]}},
        {"clay.E": {"factor": 1.2, "correlation_length": 40.0}},
    ],
)
def test_a_what_if_keeps_scales_fields_and_baselines(tmp_path, true, unknowns):
    late = {"name": "late", "quantity": "wall_deflection", "at": [0.0], "baseline": "c"}
    options = [{"name": "half way", "model": {"stages": [{"name": "b"}, HALF_WAY]}}]
    sensors = [sensor(tmp_path, "w", true[:2]), late | {"unit": "mm"}]
    found = run(tmp_path, sensors, parameters=unknowns, what_if=options)
    curves = found["what_if"]["half way"]["observations"]
    assert curves["w"]["d"]["mean"] == pytest.approx(true[3], abs=0.1 * true.max())
    assert curves["late"]["c"]["mean"] == pytest.approx([0])


def test_a_later_reading_of_another_sensor_rewrites_no_forecast(tmp_path, true):
    for read in (1, 2):
        sensors = [sensor(tmp_path, "stale", true[:1]), sensor(tmp_path, "w", true[:read])]
        log = run(tmp_path, sensors, tmp_path / "results")["forecast_log"]
    assert [e["as_of"] for e in log if (e["sensor"], e["stage"]) == ("stale", "c")] == ["a", "b"]


def test_a_what_if_has_the_cautions_that_the_plan_has_not(tmp_path, true):
    strut = {"name": "low", "depth": 4.0, "stiffness": 1e5}
    option = {"struts": [strut], "stages": [{"name": "d", "install": ["low"]}]}
    options = [{"name": "propped", "model": option}, {"name": "same"}]
    found = run(tmp_path, [sensor(tmp_path, "w", true[:2])], what_if=options)
    (told,) = (each for each in found["warnings"] if each.startswith("What-if"))
    assert told.startswith('What-if "propped": "low" is installed at 4 m')


@pytest.mark.parametrize("height", [-1.0, 1.0])
def test_a_footing_follows_the_surface_and_is_doubted_if_it_rises(tmp_path, true, height):
    wall = PIT["wall"] | {"surface": [[4.0, 0.0], [14.0, height]]}
    found = run(
        tmp_path,
        [sensor(tmp_path, "w", true[:2])],
        model={"kind": "excavation"} | PIT | {"wall": wall},
        neighbours=[{"name": "house", "near": 2.0, "far": 14.0, "height": 6.0}],
    )
    footing = load_case(tmp_path).setup.sensors[1].at
    assert footing[[0, -1]].tolist() == [[10, 0], [22, height]]
    assert any('lifts "house"' in each for each in found["warnings"])
