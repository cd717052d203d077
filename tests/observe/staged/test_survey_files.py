import datetime
from typing import ClassVar

import numpy as np
import pytest
import record_files as files
from hypothesis import given, settings
from hypothesis import strategies as st
from record_files import saved

from backfem.case.loading.readings import load_readings
from backfem.case.schema.tables import CaseTable
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings, Quantity
from backfem.core.settings import Settings

DAYS = datetime.date(2024, 3, 1), datetime.date(2024, 4, 22)
DEPTHS, MM = [0.0, 0.5, 1.0, 1.5], np.array([[1.5, 2, 3, 0], [4, 5.25, -6, 0]])


class Strut(Settings):
    name: str
    depth: float = 1.0


class Pit(ModelSettings):
    layout: ClassVar = "staged"
    quantities: ClassVar = {
        "deflection": Quantity("m", ("depth",)),
        "force": Quantity("kN/m", ("strut",), named=True),
    }
    ground_level: float | None = None
    struts: tuple[Strut, ...] = (Strut(name="S1"), Strut(name="#B"))

    def stage_dates(self):
        return {"dig 1": DAYS[0], "dig 2": DAYS[1]}


def load(folder, contents, model=None, **keys):
    for name, content in (contents if isinstance(contents, dict) else {"data": contents}).items():
        (folder / name).parent.mkdir(exist_ok=True)
        saved(folder, content, name)
    sensor = {"name": "wall", "quantity": "deflection", "file": "data", "unit": "mm"} | keys
    sensor = {key: value for key, value in sensor.items() if value is not None}
    found = load_readings(
        CaseTable(format=1, model={}, observations=(sensor,)), model or Pit(), folder
    )
    return found.data.observations[0], found


def csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def one_survey(number, title=""):
    return title + csv([["depth", "deflection"], *zip(DEPTHS, MM[number], strict=True)])


def check(observation, depths=DEPTHS, mm=MM):
    np.testing.assert_allclose(observation.sensor.at, depths, atol=1e-9)
    np.testing.assert_allclose(observation.readings * 1000, mm, atol=1e-9)


PLACES = {"Depth (m)": 1, "深度(m)": 1, "Tiefe [cm]": 100, "测孔深度": 1, "profondità": -1}
LEVELS = ["Level (mAOD)", "mAOD", "標高", "RL", "Kote (m NHN)", "z (m T.P.)"]
NAMES = [("dig 1", "DIG_2"), ("2024-03-01", "2024-04-22"), ("01.03.2024", "22.04.2024")]
NAMES += [("3/1/2024", "4/22/2024"), ("2024年3月1日", "2024年4月22日")]


@settings(max_examples=80)
@given(
    layout=st.sampled_from(["wide", "long", "across"]),
    heading=st.sampled_from([*PLACES, *LEVELS]),
    when=st.sampled_from(["Date", "测量", "", "Messung"]),
    names=st.sampled_from(NAMES),
    counter=st.sampled_from([None, "No.", "序号", "", "Lfd"]),
    title=st.sampled_from(
        [[], [["Wall A"]], [["Site", "Yard", "Panel", 3, "Probe", 9, "By", "x"]]]
    ),
    marks=st.sampled_from([",.", ";,", "\t,", "\t.", "xlsx"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoted=st.booleans(),
    upwards=st.booleans(),
)
def test_a_known_table_comes_back_from_any_ordinary_form(
    tmp_path_factory, layout, heading, when, names, counter, title, marks, encoding, quoted, upwards
):
    order = slice(None, None, -1 if upwards else 1)
    places = [12.5 - z if heading in LEVELS else z * PLACES[heading] for z in DEPTHS][order]
    values = MM[:, order].tolist()
    if layout == "wide":
        rows = [[heading, *names], *map(list, zip(places, *values, strict=True))]
    elif layout == "long":
        rows = [[when, heading, "value"]]
        rows += [
            [n, *pair]
            for n, v in zip(names, values, strict=True)
            for pair in zip(places, v, strict=True)
        ]
    else:
        rows = [[when, *DEPTHS[order]], *([n, *v] for n, v in zip(names, values, strict=True))]
    if counter is not None and layout != "across":
        rows = [[number or counter, *row] for number, row in enumerate(rows)]
    if marks == "xlsx":
        content = files.workbook(a=title + rows)
    else:
        texts = [
            [c if isinstance(c, str) else str(c).replace(".", marks[1]) for c in row]
            for row in title + rows
        ]
        lines = (marks[0].join(f'"{c}"' if quoted else c for c in row) for row in texts)
        content = "\r\n".join(lines).encode(encoding)
    check(load(tmp_path_factory.getbasetemp(), content, Pit(ground_level=12.5))[0])


@pytest.mark.parametrize(
    ("heading", "places", "words"),
    [
        ("mAOD", [14.5, 14, 13.5, 13], "no datum"),
        ("Depth (mAOD)", [1.5, 1, 0.5, 0], "no datum"),
        ("Position", [14.5, 14, 13.5, 13], "depths, or elevations"),
        ("Position", [1.5, 1, 0.5, 0], "depths, or elevations"),
        ("Reading", [1, 2, 3, 4], "number the rows"),
        ("No", [0, 1, 2, 3], "number the rows"),
    ],
)
def test_a_column_is_not_assumed_to_hold_depths(tmp_path, heading, places, words):
    text = csv([[heading, "dig 1", "dig 2"], *zip(places, *MM, strict=True)])
    with pytest.raises(InputError, match=words):
        load(tmp_path, text)
    if "datum" not in words:
        observation, found = load(tmp_path, text, place_column=heading)
        assert observation.sensor.at.tolist() == sorted(places) and not found.warnings


def test_unknown_headings_over_depths_from_the_surface_are_read_with_a_doubt(tmp_path):
    rows = zip(range(4), DEPTHS, *MM, strict=True)
    observation, found = load(tmp_path, csv([["k", "Position", "dig 1", "dig 2"], *rows]))
    check(observation)
    assert [each.code for each in found.warnings] == ["guessed-layout"]
    assert 'depth from "Position"' in found.notes[0]


def test_z_is_not_taken_for_a_depth_on_a_site_with_a_datum(tmp_path):
    with pytest.raises(InputError, match="depths, or elevations"):
        load(tmp_path, "z,dig 1\n5,1\n4,2\n", Pit(ground_level=5.0))


def test_levels_above_the_ground_are_not_turned_into_depths(tmp_path):
    observation, _ = load(tmp_path, "level,dig 1\n2,1\n3,2\n", Pit(ground_level=2.0))
    assert observation.sensor.at.tolist() == [-1, 0]


def test_a_tenth_of_a_millimetre_is_converted_or_refused_but_never_passed_over(tmp_path):
    text = csv(
        [["depth", "dig 1 (0.1 mm)", "dig 2 (1/10 mm)"], *zip(DEPTHS, *10 * MM, strict=True)]
    )
    check(load(tmp_path, text, unit=None)[0])
    check(load(tmp_path, text, scale=0.1)[0])
    for written in ("0.1 mm", "x10 mm", "mm × 100", "10^-4 m"):
        with pytest.raises(InputError, match="gives its unit as"):
            load(tmp_path, text.replace("0.1 mm", written))


def test_a_heading_may_wrap_before_its_number(tmp_path):
    check(
        load(tmp_path, csv([["depth", '"dig\n1"', '"dig\n2"'], *zip(DEPTHS, *MM, strict=True)]))[0]
    )


def test_a_name_that_looks_like_a_comment_is_a_row_if_the_model_has_it(tmp_path):
    text = "strut,dig 1\nS1,30\n#B,40\n#S1,50\n#7,60\n"
    observation, found = load(tmp_path, text, quantity="force", unit=None)
    assert observation.sensor.labels == ("S1", "#B")
    assert ['"#7"' in each for each in found.warnings] == [True]


SERIES = {
    "dates in names": (
        {"s/I-1_2024-03-01.csv": one_survey(0), "s/I-1_20240422.CSV": one_survey(1)},
        "S/*.csv",
    ),
    "stages in names": (
        {"I dig 2": one_survey(1), "I dig 1": one_survey(0)},
        ["I dig 2", "I dig 1"],
    ),
    "dates in folders": ({"2024-03-01/I": one_survey(0), "2024-04-22/I": one_survey(1)}, "*/I"),
    "dates inside": (
        {
            "a": one_survey(0, "Date: 3/1/24\n"),
            "b": one_survey(1, "Base date: 1/1/24\nDate: 4/22/24\n"),
            "~$a": "x",
        },
        "*",
    ),
}


@pytest.mark.parametrize("name", SERIES)
def test_each_survey_may_have_a_file_of_its_own(tmp_path, name):
    observation, found = load(tmp_path, SERIES[name][0], file=SERIES[name][1])
    check(observation)
    assert len(found.files) == 2 and not found.warnings


def test_files_may_differ_in_their_depths_and_units(tmp_path):
    contents = {"dig 1": "depth,u (mm)\n0,1\n1,2\n", "dig 2": "depth,u (cm)\n2,3\n1,4\n"}
    check(
        load(tmp_path, contents, file="dig*", unit=None)[0],
        [0, 1, 2],
        [[1, 2, np.nan], [np.nan, 40, 30]],
    )


def test_a_pattern_that_matches_nothing_and_a_bad_file_among_good_ones_are_named(tmp_path):
    with pytest.raises(InputError, match=r'no file matches "s/\*"'):
        load(tmp_path, {}, file="s/*")
    with pytest.raises(InputError, match=r"dig 2: line 3"):
        load(
            tmp_path,
            {"dig 1": one_survey(0), "dig 2": one_survey(1).replace("5.25", "x")},
            file="*",
        )


TILTS = 0.01 + np.vstack([np.zeros(4), np.column_stack([-np.diff(MM) / 500, [0, 0]])])


def gkn(day, tilts):
    rows = [
        (z, round(5e5 * t) + 9, 9 - round(5e5 * t), 1, -1)
        for z, t in zip(DEPTHS, tilts, strict=True)
    ]
    return (
        f"***\nGK 604M(v1.0,03/25);2.0\nDATE     :{day}\nTIME     :10:12:00\n#READINGS:4\n"
        + csv([["FLEVEL", "A+", "A-", "B+", "B-"], *rows[::-1]])
    )


def test_raw_probe_exports_are_summed_across_their_files(tmp_path):
    contents = {
        "0.gkn": gkn("2/20/24", TILTS[0]),
        "1.rpp": files.rpp("1 Mar 2024", TILTS[1], 500_000),
        "2.gkn": gkn("4/22/24", TILTS[2]),
    }
    check(load(tmp_path, contents, file="?.*", probe={"base": "2024-02-20"})[0])
    with pytest.raises(InputError, match="25000 and as 500000"):
        load(tmp_path, {}, file="?.*", probe={"base": "2024-02-20", "constant": 25000.0})
    with pytest.raises(InputError, match="only one survey"):
        load(tmp_path, {}, file="1.rpp", probe={})


def test_the_word_beside_every_face_names_no_survey(tmp_path):
    rows = [
        (day, z, 25_000 * tilt, -25_000 * tilt)
        for day, tilts in zip(["2024-02-20", *DAYS], TILTS, strict=True)
        for z, tilt in zip(DEPTHS, tilts, strict=True)
    ]
    text = csv([["Date", "Depth", "Lectura A+", "Lectura A-"], *rows])
    check(load(tmp_path, text, probe={"base": "2024-02-20", "constant": 25000.0})[0])


def test_an_ags4_file_gives_each_instrument_its_own_depths_and_days(tmp_path):
    rows = [
        ("I1", z, f"{day}T09:{int(10 * z):02}", "DSPA", value, "mm")
        for day, values in zip(DAYS, MM, strict=True)
        for z, value in zip(DEPTHS, values, strict=True)
    ]
    rows += [("I2", z, "2024-03-05T09:00", "DSPA", 9, "mm") for z in (7, 8)]
    rows += [("P1", 3, "2024-03-05T09:00", "TILT", 9, "deg")]
    observation, found = load(tmp_path, files.ags(rows), column="I1", unit=None)
    check(observation)
    assert not found.warnings
    with pytest.raises(InputError, match=r'"I1 DSPA", "I2 DSPA".*Set `column`'):
        load(tmp_path, files.ags(rows))
    with pytest.raises(InputError, match='"deg"'):
        load(tmp_path, files.ags(rows), column="P1")
    with pytest.raises(InputError, match="repeats line 8"):
        load(tmp_path, files.ags([*rows, rows[0]]), column="I1")


def test_ags4_points_with_one_place_each_are_columns(tmp_path):
    rows = [(name, 0, day, "LOAD", 10 + day.day, "kN/m") for day in DAYS for name in ("S1", "#B")]
    observation, _ = load(
        tmp_path, files.ags(rows), quantity="force", unit=None, places={"S1": "S1"}
    )
    assert observation.readings.tolist() == [[11], [32]]


def test_a_loggers_columns_are_mapped_to_depths_and_every_row_is_kept(tmp_path):
    rows = [
        (f'"{day} {hour}:00:00"', hour, 12.6, *(values if hour == 23 else values / 2))
        for day, values in zip(DAYS, MM, strict=True)
        for hour in (23, 11)
    ]
    names = [f"IPI({n})" for n in range(4)]
    head = [
        ['"TOA5"', "hut"],
        ["TIMESTAMP", "RECORD", "Batt", *names],
        ["TS", "RN", "V", *["mm"] * 4],
    ]
    text = csv([*head, ["", "", "Min", *["Smp"] * 4], *rows])
    observation, _ = load(tmp_path, text, unit=None, places=dict(zip(names, DEPTHS, strict=True)))
    check(observation)
    assert [each.name[11:13] for each in observation.surveys] == ["11", "23", "11", "23"]


@pytest.mark.parametrize("layout", ["wide", "long", "with places"])
def test_named_studs_get_their_places(tmp_path, layout):
    studs = dict(zip(["P1", "P2", "p 3", "104"], DEPTHS, strict=True))
    rows = [*zip(["P1", "P2", "P3", 104], *MM, strict=True), ("BM", 9, 9)]
    if layout == "wide":
        text = csv([["Stud", *DAYS], *rows])
    elif layout == "long":
        text = csv(
            [["Stud", "Date", "u"], *((r[0], DAYS[n], r[n + 1]) for n in (0, 1) for r in rows)]
        )
    else:
        text, studs = csv([["Stud", "depth", *DAYS], *zip(studs, DEPTHS, *MM, strict=True)]), None
    observation, found = load(tmp_path, text, places=studs)
    check(observation)
    assert not found.warnings
    if studs:
        with pytest.raises(InputError, match='no row is named "P9"'):
            load(tmp_path, text, places=studs | {"P9": 4.0})


@pytest.mark.parametrize(("unit", "size"), [("", 1), (" (kN)", 1), (" (MN)", 1000)])
def test_a_load_cell_is_divided_by_the_spacing_of_its_strut(tmp_path, unit, size):
    text, keys = f"strut,dig 1{unit}\nS1,120\n#B,90\n", {"quantity": "force", "unit": None}
    for spacing, loads in (({"s1": 4.0, "#B": 3.0}, [30, 30]), (2.0, [60, 45])):
        observation, _ = load(tmp_path, text, spacing=spacing, **keys)
        np.testing.assert_allclose(observation.readings[0], size * np.array(loads))
    with pytest.raises(InputError, match='none for "#B"'):
        load(tmp_path, text, spacing={"S1": 4.0}, **keys)
    with pytest.raises(InputError, match="kN/m already"):
        load(tmp_path, "strut,dig 1 (kN/m)\nS1,30\n", spacing=4.0, **keys)


class Plain(ModelSettings):
    pass


@pytest.mark.parametrize(
    ("headings", "places"),
    [
        ("No,day,wall", [10, 20, 30]),
        (",t,wall", [10, 20, 30]),
        ("day,load,wall", [1, 2, 3]),
        ("No,age,wall", None),
        ("k,day,wall", None),
    ],
)
def test_a_plug_in_model_is_not_given_row_numbers_for_places(tmp_path, headings, places):
    text, keys = f"{headings}\n1,10,5\n2,20,4\n3,30,6\n", {"quantity": None, "unit": None}
    if places is None:
        with pytest.raises(InputError, match="place_column"):
            load(tmp_path, text, Plain(), **keys)
        keys, places = keys | {"place_column": 2}, [10, 20, 30]
    observation, _ = load(tmp_path, text, Plain(), **keys)
    assert (observation.sensor.at.tolist(), observation.readings.tolist()) == (places, [5, 4, 6])
