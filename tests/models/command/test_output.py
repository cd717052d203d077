import numpy as np
import pytest

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError, ModelFailure
from backfem.models.command.output import read_output, rounding
from backfem.models.command.settings import OutputPlace


@pytest.fixture
def read(tmp_path):
    def read(text, at=(1, 2), column=None, encoding="utf-8"):
        (tmp_path / "out").write_bytes(text.encode(encoding))
        place = OutputPlace(output="out", output_column=column)
        sensor = Sensor("y", at=np.array(at, dtype=float), place=place)
        return read_output(tmp_path, "out").readings(sensor).tolist()

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x,µ\n1,1.5\n2,-20\n",
        '"x","y"\r\n"1","1.5",\r\n"2","-20",\r\n',
        "x;y\n1;1,5\n2;-20\n",
        "SOLVER 2.1, 3 elements\n2\n\n  1.0D+00\t 1.5D+00\n  2.0D+00  -2.0D+01\nend of run\n",
        "# 7 7\n1 1.5\n2 -20",
        "1.5\n-20\n",
        "2,-20\n1,1.5\n",
        "# x z y\n1 nan 1.5\n2 0 -20\n",
        "x,y,z\n1,1.5,****\n2,-20,0\n",
        "x y state\n1 1.5 elastic\n2 -20 yielded\n",
        "0,nan\n1,1.5\n1.5,7\n2,-20\n",
    ],
)
def test_tables_are_read_as_programs_write_them(read, text, encoding):
    assert read(text, encoding=encoding) == [1.5, -20]


def test_places_printed_to_few_digits_still_match(read):
    assert read("0.333 5\n0.667 6\n", at=(1 / 3, 2 / 3)) == [5, 6]


def test_a_place_may_recur_on_the_way_back(read):
    assert read("1 5\n2 6\n1 7\n", at=(1, 2, 1)) == [5, 6, 7]


@pytest.mark.parametrize("at", [(1, 2), (1.5, 3, 1.5), (0.7, 3)])
def test_loading_and_unloading_are_never_interpolated_as_one_curve(read, at):
    with pytest.raises(ModelFailure, match="turns back"):
        read("0 0\n0.7000001 7\n1.5 15\n3 30\n2.2 28\n0.7 24\n", at=at)


def test_more_rows_in_any_order_serve_where_they_hold_every_place(read):
    assert read("1 5\n3 9\n2 6\n1.5 8\n") == [5, 6]


def test_a_finer_table_is_interpolated_to_its_own_digits(read):
    assert read("0 0\n1.5 1.001\n3 4.001\n") == [0.667, 2.001]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "x,y\n",
        "1,5\n2,6\n",
        "1,5\n3,7\n",
        "5\n6\n7\n8\n",
        "2,5\n3,6\n4,7\n",
        "1,5\n2,6\n3\n",
        "1,5\n2,*****\n3,7\n",
        "x u y v\n1 0 5 0\n2 0.006.0 0\n3 0 7 0\n",
        "1,5\n2,inf\n3,7\n",
        "0,4\n1,5\n2,\n3,7\n4,8\n",
        "1,5\n2,6\n3,7\nsecond pass\n1,6\n2,7\n3,8\n",
    ],
)
def test_a_table_that_does_not_answer_for_every_place_is_a_failure(read, text):
    with pytest.raises(ModelFailure):
        read(text, at=(1, 2, 3))


def test_one_of_several_columns_must_be_named(read):
    text = "x,u,v\n1,5,7\n2,6,8\n"
    assert read(text, column="v") == read(text, column=3) == [7, 8]
    for column in (None, "w", 4):
        with pytest.raises(InputError, match="output_column"):
            read(text, column=column)


@pytest.mark.parametrize("form", [".3g", ".6e", ".2f", ".0f"])
def test_rounding_is_judged_from_the_printed_numbers(form):
    exact = 10 ** np.random.default_rng(0).uniform(0, 3, 2000)
    printed = np.array([float(format(each, form)) for each in exact])
    assert np.std((printed - exact) / rounding(printed)) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (" 1.000E+00-1.500E+00\n 2.000E+00-2.000E+01\n", [-1.5, -20]),
        ("x y\n1.0-100.250\n2.0   3.500\n", [-100.25, 3.5]),
        ("1 0.12-104\n2 -1.5+100\n", [0.12e-104, -1.5e100]),
        ("Run of 25.03.2024\n2024-03-25\n1,1.2-104\n2,7\n", [1.2e-104, 7]),
    ],
)
def test_fortrans_numbers_are_read_though_they_touch_or_lack_their_e(read, text, values):
    assert read(text) == values


def test_numbers_that_run_together_with_no_sign_are_named_as_the_cause(read):
    with pytest.raises(ModelFailure, match="line 2, two numbers run together"):
        read("  1.000 99.000\n  2.000100.000\n")


@pytest.mark.parametrize("lost", range(1, 13))
def test_an_output_that_is_cut_within_its_last_number_is_a_failure(read, lost):
    text = "1 -1.5000E+00\n2 -2.5000E+00\n3 -1.2500E+01"
    assert read(text, at=(1, 2, 3))[-1] == -12.5
    with pytest.raises(ModelFailure, match="truncated"):
        read(text[:-lost], at=(1, 2, 3))
