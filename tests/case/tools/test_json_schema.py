import json
import re
import tomllib
from pathlib import Path

import pytest

from backfem.case.tools.json_schema import case_schema

jsonschema = pytest.importorskip("jsonschema")

CASES = Path(__file__).parents[3] / "cases"
KEY_PAGES = sorted(p for p in CASES.with_name("docs").rglob("*.md") if p.stem != "results")


@pytest.fixture(scope="module")
def faults():
    schema = json.loads(json.dumps(case_schema(), allow_nan=False))
    validator = jsonschema.Draft202012Validator(schema)

    def of(text):
        # An editor gives a date to the schema as text.
        document = json.loads(json.dumps(tomllib.loads(text), default=str))
        return [
            f"{each.json_path}: {each.message[:200]}" for each in validator.iter_errors(document)
        ]

    return of


@pytest.mark.parametrize(
    "path", sorted(CASES.glob("*/case.toml")), ids=lambda path: path.parent.name
)
def test_every_shipped_case_passes(faults, path):
    assert not faults(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("half_width", "half_widht", "half_widht"),
        ('"excavation"', '"pit"', "$.model.kind"),
        ("thickness = 5.0", "thickness = -5.0", "thickness"),
        ("nu = 0.35", 'nu = "0.35"', "nu"),
        ('"wall_deflection"', '"acceleration"', "quantity"),
        ("relative_to", "storey", "storey"),
        ("{ factor = 3 }", "{ factr = 3 }", "fill.E"),
        ("[parameters]", "[estimator]\nparticles = 9\n[parameters]", "particles"),
    ],
)
def test_a_mistake_is_marked(faults, old, new, fault):
    text = (CASES / "excavation/case.toml").read_text(encoding="utf-8")
    assert old in text and fault in " ".join(faults(text.replace(old, new)))


def test_levels_may_stand_for_depths(faults):
    text = (CASES / "excavation/case.toml").read_text(encoding="utf-8")
    for depth, level in (("depth = 18", "toe_level = 18"), ("thickness", "base_level")):
        text = text.replace(depth, level)
    assert not faults(text.replace("extent", "water_level = 1.0\nground_level = 9.0\nextent", 1))


def test_every_table_of_a_case_has_its_keys_in_the_schema():
    for key, table in case_schema()["properties"].items():
        table = table.get("items", table)
        assert table.get("additionalProperties") is not True or key == "observations", key


def properties(schema):
    """Each key anywhere in the schema, with its own schema."""
    if isinstance(schema, dict):
        yield from schema.get("properties", {}).items()
    for each in (
        schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ()
    ):
        yield from properties(each)


def key_rows(page):
    """The keys and the default of each row of a table that gives keys and defaults."""
    for table in re.findall(
        r"^\| Key\b.*\| Default \|.*\n(?:\|.*\n)+", page.read_text(encoding="utf-8"), re.M
    ):
        header, _, *rows = (re.split(r" ?(?<!\\)\| ?", line)[1:-1] for line in table.splitlines())
        for row in rows:
            keys = [each.strip("[]") for each in re.findall(r"`(\[*\w+\]*)`", row[0])]
            yield keys, dict(zip(header, row, strict=False)).get("Default", "").strip("`")


@pytest.mark.parametrize("page", KEY_PAGES, ids=lambda page: page.stem)
def test_the_manuals_key_tables_have_no_key_and_no_default_that_the_schema_lacks(page, defaults):
    for keys, stated in key_rows(page):
        assert not set(keys) - set(defaults), keys
        try:
            value = tomllib.loads(f"x = {stated}")["x"]
        except tomllib.TOMLDecodeError:
            continue
        # Where the schema has no default, the code works one out.
        assert len(keys) != 1 or value in defaults[keys[0]] or None in defaults[keys[0]], keys


@pytest.fixture(scope="module")
def defaults():
    found = {}
    for key, schema in properties(case_schema()):
        found.setdefault(key, []).append(schema.get("default"))
    return found
