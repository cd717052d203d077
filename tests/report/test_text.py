import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backfem.core.result import Interval
from backfem.report.cells import interval_cells, short
from backfem.report.csv_text import file_stems, write_csv


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "＝1"])
def test_a_name_cannot_become_a_formula(name, tmp_path):
    write_csv(tmp_path / "a.csv", [name, "b"], [[name, -1.5], ["粘土", float("nan")]])
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [[f"'{name}", "b"], [f"'{name}", "-1.5"], ["粘土", ""]]


@given(st.lists(st.text(max_size=60) | st.sampled_from(["a", "A", "../a", "a-2"]), unique=True))
def test_file_stems_differ_and_stay_in_their_folder(names):
    stems = list(file_stems(names).values())
    assert len({stem.casefold() for stem in stems}) == len(names)
    assert all(stem and not set(stem) & set('/\\.:*?"<>|\0') for stem in stems)


def test_an_estimate_shows_the_digits_that_it_has_earned():
    cells = interval_cells(Interval(25048.7, 209.3, 24641.2, 25463.9))
    assert cells == ("25050", "210", "24640", "25460")
    assert interval_cells(Interval(98.7, 1.2, 96.4, 101.4))[2:] == ("96.4", "101.4")
    assert interval_cells(Interval(115.2, 9.1, 95.46, 132.0))[2:] == ("95.5", "132.0")
    assert interval_cells(Interval(0.04, 0.0013, 0.0375, 0.0426))[:2] == ("0.0400", "0.0013")


def test_a_number_that_rounds_up_to_a_power_of_ten_has_no_exponent():
    assert [short(99.7, 2), short(-9999.6), short(99.4, 2)] == ["100", "-10000", "99"]
