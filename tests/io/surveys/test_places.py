import pytest
from record_files import saved

from backfem.io.files import read_table
from backfem.io.surveys.layouts import read_surveys
from backfem.io.surveys.places import Wanted


@pytest.mark.parametrize(("ground", "y"), [(None, -3.0), (0.0, -3.0), (2.0, -5.0)])
def test_a_level_gives_y_in_whichever_column_it_stands(tmp_path, ground, y):
    table = read_table(saved(tmp_path, "one,level,x\n20,-3,12\n"))
    found = read_surveys(table, Wanted(("x", "y"), False, ["one"], ground_level=ground))
    assert found.places == ((12.0, y),)
