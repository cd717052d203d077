import pytest
from record_files import saved

from backfem.case.toml import read_toml
from backfem.core.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp932"])
def test_a_case_may_be_saved_by_any_editor(tmp_path, encoding):
    text = 'title\u3000= "掘削\u3000工事"\r\nformat = 1\r'
    assert read_toml(saved(tmp_path, text.encode(encoding))) == {
        "title": "掘削\u3000工事",
        "format": 1,
    }


@pytest.mark.parametrize(
    "written", [r'"data\new\u.csv"', r'"data\\new\\u.csv"', r"'data\new\u.csv'"]
)
def test_a_windows_path_means_what_it_says(tmp_path, written):
    document = read_toml(saved(tmp_path, f'a = {{ file = {written}, title = "one\\ntwo" }}'))
    assert document["a"] == {"file": "data/new/u.csv", "title": "one\ntwo"}


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("name = clay", "Put text in quotes"),
        ("name = “clay”", "straight quotes"),
        ("nu = 0,3", "with a point"),
        ("nu = .3", "both sides"),
        ("E = 20 MPa", "number alone"),
        ("fit = False", "small letters"),
        ("format = 1", "once"),
        ("soft clay.E = { factor = 2 }", "needs quotes"),
        ("砂.E = { factor = 2 }", "needs quotes"),
    ],
)
def test_a_slip_of_the_pen_gets_its_line_and_its_mend(tmp_path, line, mend):
    with pytest.raises(InputError, match=f"line 2: .*{mend}"):
        read_toml(saved(tmp_path, f"format = 1\n{line}\n"))


def test_a_guessed_encoding_may_stand_in_comments_but_not_in_names(tmp_path):
    words = "Мягкая глина под котлованом"
    assert read_toml(saved(tmp_path, f"E = 1.5  # {words}\n".encode("cp1251"))) == {"E": 1.5}
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_toml(saved(tmp_path, f'name = "{words}"\n'.encode("cp1251")))
