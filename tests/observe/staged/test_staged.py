import datetime
from typing import ClassVar

import numpy as np
import pytest
from record_files import saved, workbook

from backfem.case.loading.readings import load_readings
from backfem.case.schema.tables import CaseTable
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings, Quantity

NAN = np.nan
DAYS = datetime.date(2024, 3, 1), datetime.date(2024, 4, 2)
WIDE = "depth,dig 1,dig 2\n0,1,4\n1,2,5\n2,3,\n"
MM = [[1, 2, 3], [4, 5, NAN], [NAN] * 3]


class Pit(ModelSettings):
    layout: ClassVar = "staged"
    quantities: ClassVar = {
        "deflection": Quantity("m", ("depth",)),
        "force": Quantity("kN/m", ("strut",), named=True),
        "movement": Quantity("m", ("x", "y")),
    }

    def stage_dates(self):
        return {"dig 1": DAYS[0], "dig 2": DAYS[1], "dig 3": None}


@pytest.fixture
def load(tmp_path):
    def loaded(content, model=None, **keys):
        sensor = {"name": "wall", "quantity": "deflection", "file": "data", "unit": "mm"} | keys
        saved(tmp_path, content)
        sensor = {key: value for key, value in sensor.items() if value is not None}
        table = CaseTable(format=1, model={}, observations=(sensor,))
        readings = load_readings(table, model or Pit(), tmp_path)
        return readings.data.observations[0], " ".join(readings.warnings)

    return loaded


LAYOUTS = {
    "wide": WIDE,
    "any order": "Dig 2,DIG 1,Depth\n,3,2\n4,1,0\n5,2,1\n",
    "negative depths": "z,dig 1,dig 2\n0,1,4\n-1,2,5\n-2,3,\n",
    "depths in cm": "depth (cm),dig 1,dig 2\n0,1,4\n100,2,5\n200,3,\n",
    "places in more words": "dig 1,dig 2,Depth below ground level\n1,4,0\n2,5,1\n3,,2\n",
    "long, with no remarks yet": "stage,Deflection at depth,Depth bgl,Remarks\n"
    "dig 1,1,0,\ndig 1,2,1,\ndig 1,3,2,\ndig 2,4,0,\ndig 2,5,1,\n",
    "unnamed places": WIDE.replace("depth", ""),
    "long": "stage,depth,value\ndig 1,0,1\ndig 1,1,2\ndig 2,1,5\ndig 1,2,3\ndig 2,0,4\n",
    "long, named once": "stage,depth,value\ndig 1,0,1\n,1,2\n,2,3\ndig 2,0,4\n,1,5\n",
    "long by date": "depth,date,u\n0,1.3.24,1\n1,1.3.24,2\n2,1.3.24,3\n0,2.4.24,4\n1,2.4.24,5\n",
    "a row for each stage": "stage,0,1.0 m,2\ndig 1,1,2,3\ndig 2,4,5,\n",
    "a row for each date": "date,0,1,2\n2024-03-01,1,2,3\n2024-04-02,4,5,\n",
    "dates": WIDE.replace("dig 1,dig 2", "2024-03-01,2 Apr 2024"),
    "dates that the stages explain": WIDE.replace("dig 1,dig 2", "01/03/2024,02/04/2024"),
    "dates in a workbook": workbook(a=[["depth", *DAYS], [0, 1, 4], [1, 2, 5], [2, 3]]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_readings(load, name):
    found, warnings = load(LAYOUTS[name], std=0.5)
    np.testing.assert_allclose(found.readings * 1000, MM)
    assert (found.sensor.at.tolist(), found.std, found.scale, warnings) == (
        [0, 1, 2],
        5e-4,
        1e-3,
        "",
    )


def test_the_unit_may_stand_in_the_file(load):
    for text in (WIDE.replace("dig 1", "dig 1 (cm)"), f"Unit: cm\n{WIDE}"):
        found, _ = load(text, unit=None)
        np.testing.assert_allclose(found.readings * 100, MM)
        with pytest.raises(InputError, match='its unit as "cm", but `unit` is "mm"'):
            load(text)


def test_a_column_that_matches_no_stage_is_never_dropped_in_silence(load):
    _, warnings = load(WIDE.replace("dig 2", "digg 2"))
    assert 'Sensor "wall": no stage matches "digg 2"' in warnings and 'mean "dig 2"' in warnings


def test_a_stage_takes_the_first_survey_after_its_date_and_says_so(load):
    found, warnings = load(
        "depth,2024-02-20,2024-03-20,2024-03-04,2024-04-02\n0,7,8,1,4\n1,7,8,2,5\n"
    )
    np.testing.assert_allclose(found.readings[:2] * 1000, [[1, 2], [4, 5]])
    assert '2024-03-04 is taken for "dig 1"' in warnings
    assert 'no stage matches "2024-02-20", "2024-03-20"' in warnings


def test_struts_go_by_name_down_or_across(load):
    for text in ("strut,dig 1,dig 2\nS1,10,20\n2,,30\n", "stage,S1,2\ndig 1,10,\ndig 2,20,30\n"):
        found, _ = load(text, quantity="force", unit=None)
        assert found.sensor.labels == ("S1", "2")
        np.testing.assert_array_equal(found.readings[:2], [[10, NAN], [20, 30]])


def test_scale_turns_the_force_in_one_strut_into_a_force_per_metre(load):
    found, _ = load("strut,dig 1 (kN)\nS1,300\n", quantity="force", unit="kN/m", scale=0.25)
    assert found.readings[0, 0] == 75


def test_points_go_by_their_headings(load):
    found, _ = load("y,x,dig 1\n-2,12,1\n0,10,2\n", quantity="movement")
    assert found.sensor.at.tolist() == [[12, -2], [10, 0]]


def test_a_sensor_may_have_places_and_no_readings_yet(load):
    for text, keys in (
        ("depth\n0\n2\n", {}),
        ("depth,dig 1\n0,\n2,\n", {}),
        (" ", {"file": None, "at": [0, 2.0]}),
    ):
        found, _ = load(text, relative_to="toe", baseline="dig 1", **keys)
        assert (found.sensor.at.tolist(), found.reference, found.baseline) == ([0, 2], 1, 0)
        assert found.readings.shape == (3, 2) and np.isnan(found.readings).all()


def test_readings_that_should_be_zero_and_are_not_are_reported(load):
    assert "is not zero at 2 m" in load(WIDE, relative_to="toe")[1]
    assert 'zeroed at "dig 1"' in load(WIDE, baseline="dig 1")[1]


def probe_rows(constant=25000):
    """A casing that is out of plumb, then bends to u = (5 - z)² mm; the probe has a bias."""
    depths = np.arange(11) * 0.5
    plumb, bent = 0.01 * np.sin(depths), ((5 - depths) ** 2 - (4.5 - depths) ** 2) / 500
    faces = [plumb + 0.001, -plumb + 0.001, plumb + bent + 0.002, -plumb - bent + 0.002]
    return np.column_stack([depths, *(constant * face for face in faces)]).round(6)


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "heading",
    [
        "depth,base A0,base A180,dig 1 A0,dig 1 A180",
        "depth,A+ base,A- base,A+ dig 1,A- dig 1",
        ",base,,dig 1,\ndepth,A0,A180,A0,A180",
        "depth,base,,dig 1,\n,A0,A180,A0,A180",
    ],
)
def test_raw_pairs_are_summed_from_the_toe(load, heading):
    found, warnings = load(f"{heading}\n{lines(probe_rows())}", probe={"constant": 25000})
    np.testing.assert_allclose(found.readings[0] * 1000, (5 - found.sensor.at) ** 2, atol=1e-6)
    assert (found.reference, found.baseline, warnings) == (10, None, "")


def test_raw_pairs_may_be_long_and_in_millimetres_with_a_base_during_the_work(load):
    rows = probe_rows(constant=500)
    text = "date,depth,A0,A180,B0,B180\n"
    text += lines(
        [day, row[0], *row[at : at + 2], 1, -1]
        for day, at in zip(DAYS, (1, 3), strict=True)
        for row in rows
    )
    found, _ = load(text, probe={"base": DAYS[0]})
    np.testing.assert_allclose(found.readings[1] * 1000, (5 - found.sensor.at) ** 2, atol=1e-5)
    assert found.baseline == 0


def test_a_bad_or_missing_pair_is_reported(load):
    rows = probe_rows()
    rows[7, 3] += 400
    rows[2, 4] = NAN
    heading = "depth,base A0,base A180,dig 1 A0,dig 1 A180\n"
    found, warnings = load(heading + lines(rows), probe={"constant": 25000})
    assert "disagree at 3.5 m" in warnings and "missing pair at 1 m" in warnings
    assert np.isnan(found.readings[0]).tolist() == [True] * 3 + [False] * 8


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (WIDE, {"unit": None}, "unit of the readings is not given"),
        (WIDE, {"unit": "kN"}, r'\["wall"\].unit: "kN" is not the unit of a length'),
        (WIDE, {"quantity": "deflexion"}, 'Did you mean "deflection"'),
        (WIDE, {"baseline": "dig 9"}, 'no stage named "dig 9"'),
        (WIDE, {"file": "date"}, 'no file "date".*Did you mean "data"'),
        (WIDE, {"file": None}, "has no places"),
        (WIDE, {"file": None, "at": ["S1"]}, "not the places"),
        (WIDE, {"at": [1.0]}, "come from the `file`"),
        (WIDE, {"dt": 0.1}, "for a record"),
        (WIDE, {"column": "dig 1"}, "Leave out `column`"),
        (WIDE, {"sheet": 1}, "only a workbook"),
        (WIDE, {"stdd": 1.0}, 'Did you mean "std"'),
        (WIDE, {"probe": {}}, "no column holds A0"),
        (WIDE + "1,2,2\n", {}, "line 5.*also on line 3"),
        (WIDE.replace("dig", "step"), {}, "no stage matches"),
        (WIDE.replace("dig 2", "Dig 1"), {}, "both readings of"),
        (WIDE.replace("depth", "elevation"), {}, "no datum"),
        (WIDE.replace("depth", "Reduced level mOD"), {}, "no datum"),
        (WIDE.replace("depth", "Height above toe (m)"), {}, "no datum"),
        ("depth,dig 1 (mm),dig 2 (cm)\n0,1,2\n", {"unit": None, "std": 1.0}, "different units"),
        (WIDE.replace("depth", "distance"), {}, 'needs "depth"'),
        (WIDE.replace("dig 1,dig 2", "05/03/2024,06/04/2024"), {}, "day or the month"),
        (WIDE.partition("\n")[2], {}, "no row of headings"),
        ("stage,depth,a,b\ndig 1,0,1,2\n", {}, "Set `column`"),
        ("depth,base A0,base A180\n0,900,-900\n", {}, "Add `probe"),
        ("depth,base A0,base A180\n0,900,-900\n", {"probe": {}}, "probe.constant"),
        (
            "depth,zero A0,zero A180,next A0,next A180\n0,9,-9,8,-8\n",
            {"probe": {}},
            "no base survey",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(load, text, keys, words):
    with pytest.raises(InputError, match=words):
        load(text, **keys)


def test_a_file_is_found_as_windows_would_find_it(load, tmp_path):
    (tmp_path / "Site").mkdir()
    saved(tmp_path / "Site", WIDE, "Wall.CSV")
    assert load(" ", file="site\\wall.csv")[0].readings[0, 0] == 1e-3


def test_a_plug_in_gets_its_table_as_it_is(load):
    found, _ = load(
        "x,y (kPa),z\n3,1,0\n1,,0\n3,5,0\n", ModelSettings(), quantity=None, unit=None, column="y"
    )
    assert (found.sensor.at.tolist(), found.unit, found.scale) == ([3, 1, 3], "kPa", 1)
    np.testing.assert_array_equal(found.readings, [1, NAN, 5])


FEET = WIDE.replace("\n1,", "\n10,").replace("\n2,", "\n20,")


@pytest.mark.parametrize(
    "text",
    [
        FEET.replace("depth", "Depth (ft bgs)"),
        FEET.replace("depth", '"Depth below collar, feet"'),
        FEET.replace("depth", "depth (in ft)"),
        f"Depth units: ft\n{FEET}",
        f"Reading units: mm  Depth units: ft\n{FEET}",
        f"# Depths in feet\n{FEET}",
        "Depth unit: ft\nstage,0,10,20\ndig 1,1,2,3\ndig 2,4,5,\n",
    ],
)
def test_depths_in_feet_are_not_taken_for_metres(load, text):
    found, _ = load(text)
    np.testing.assert_allclose(found.sensor.at, [0, 3.048, 6.096])
    np.testing.assert_allclose(found.readings * 1000, MM)


@pytest.mark.parametrize(
    "text",
    [
        "".join(f",{line}\n" for line in f"Deflection (mm),,\n{WIDE}".splitlines()),
        ",Deflection (mm),\ndig 1,dig 2,depth\n1,4,0\n2,5,1\n3,,2\n",
        f"Deflection by depth in mm\n{WIDE}",
        f"Depth in mm: 2000\n{WIDE}",
        f"Units: m, mm\n{WIDE}",
        f"Depth units: m\n{WIDE}",
    ],
)
def test_depths_and_readings_do_not_take_each_others_unit(load, text):
    found, _ = load(text)
    assert found.sensor.at.tolist() == [0, 1, 2]
    np.testing.assert_allclose(found.readings * 1000, MM)


def test_a_column_of_units_is_heeded(load):
    text = "stage,depth,value,unit\ndig 1,0,1,cm\ndig 1,1,2,cm\n"
    assert load(text, unit=None)[0].readings[0].tolist() == [0.01, 0.02]
    assert load("depth,unit,dig 1\n0,cm,1\n1,cm,2\n", unit=None)[1] == ""
    with pytest.raises(InputError, match='its unit as "cm"'):
        load(text)
    with pytest.raises(InputError, match=r'line 4.*changes from "cm" to "mm"'):
        load(f"{text}dig 2,0,30,mm\n", unit=None)


def test_a_force_in_an_unknown_unit_is_not_passed_in_silence(load):
    text = "strut,dig 1 (tons)\nS1,30\n"
    assert '"tons" in its heading is no known unit' in load(text, quantity="force", unit=None)[1]
    assert load(text, quantity="force", unit="tf/m")[1] == ""


def test_surveys_side_by_side_must_have_the_same_places(load):
    text = "depth,dig 1,,depth,dig 2\n0,1,,0,4\n1,2,,1,5\n2,3,,,\n"
    found, warnings = load(text)
    np.testing.assert_allclose(found.readings * 1000, MM)
    assert warnings == ""
    with pytest.raises(InputError, match=r"line 3.*places in column 4"):
        load(text.replace(",1,5", ",1.5,5"))


def test_a_plug_in_gets_the_places_beside_its_readings(load):
    found, _ = load("x,y,x,z\n1,2,3,4\n5,6,7,8\n", ModelSettings(), quantity=None, column="z")
    assert (found.sensor.at.tolist(), found.readings.tolist()) == ([3, 7], [4, 8])
