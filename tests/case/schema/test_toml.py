import pytest
from record_files import saved

from backfem.case.schema.toml import read_toml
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


@pytest.mark.parametrize("part", ["a", '"a.b"', " 'a' "])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "[[{}]]", "t = {{ {} = 1 }}"])
def test_a_key_with_endless_dots_is_refused_before_it_is_parsed(tmp_path, part, line):
    text = 'title = """it\'s\n"so" """ # a "\n' + line.format(".".join([part] * 20_000))
    with pytest.raises(InputError, match=r"line 3: a key has more than 32 dotted parts"):
        read_toml(saved(tmp_path, text))


def test_dots_in_text_comments_and_numbers_are_no_key(tmp_path):
    dots = "a." * 100
    text = f"a = '{dots}' # {dots}\nb = '''\n{dots}'''\nc = {[1.5] * 100}\n\"{dots}\" = 1"
    assert read_toml(saved(tmp_path, text)) == {"a": dots, "b": dots, "c": [1.5] * 100, dots: 1}


@pytest.mark.parametrize(("opening", "count"), [("{ a = ", 5000), ("{ a.a.a.a.a.a.a.a.a = ", 150)])
def test_endless_tables_within_tables_are_refused(tmp_path, opening, count):
    with pytest.raises(InputError, match="nest too deeply"):
        read_toml(saved(tmp_path, f"a = {opening * count}1{'}' * count}"))


def test_a_long_string_that_is_never_closed_is_found_at_once(tmp_path):
    with pytest.raises(InputError, match="not valid TOML"):
        read_toml(saved(tmp_path, 'a = "' + '\\"' * 200_000))


@pytest.mark.parametrize("key", ["folder", "result", "correlation"])
def test_every_key_that_names_a_file_takes_a_windows_path(tmp_path, key):
    assert read_toml(saved(tmp_path, rf'{key} = "..\first\results"')) == {key: "../first/results"}
