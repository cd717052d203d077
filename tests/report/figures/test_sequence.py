from pathlib import Path

import pytest
from pits import pit, stages
from typer.testing import CliRunner

from backfem.case.tools.check import draw_case
from backfem.cli.commands import app
from backfem.core.errors import InputError
from backfem.fem import model
from backfem.report.figures.sequence import sequence_picture

CASES = Path(__file__).parents[3] / "cases"


def test_each_stage_that_changes_something_is_drawn_with_its_loads_and_supports():
    sand = {"name": "sand", "unit_weight": 15.0, "E": 1e4, "nu": 0.3}
    work = stages(
        {"dig_to": 3.0, "surcharge": 12.0},
        {},
        {"install": ["S1"]},
        {"fill": "sand", "fill_to": 2.0},
    )
    (block,) = sequence_picture(pit(fills=[sand], stages=work).drawing()).blocks
    assert [plot.title for plot in block.plots] == ["start", "stage 1", "stage 3", "stage 4"]
    assert [note.text for note in block.plots[2].notes] == ["S1", "surcharge, 12 kPa"]
    filled = [len(t.points) > 0 for plot in block.plots for t in plot.traces if t.key == "sand"]
    assert filled == [False, False, False, True]


def test_a_case_with_a_datum_is_drawn_in_levels_and_the_sealing_of_a_slab_shows():
    base = {"name": "base", "depth": 3.0, "stiffness": 1e6, "EI": 1e5, "bears": True}
    work = stages({"dig_to": 3.0}, {"install": ["base"]}, {"seal": ["base"]})
    drawn = pit(slabs=[base], water_table=1.0, stages=work).drawing()
    plots = sequence_picture(drawn, 20.0).blocks[0].plots
    assert [(e.text, e.y) for plot in plots[2:] for e in plot.notes] == [
        ("base", 17.0),
        ("base, sealed", 17.0),
    ]


def test_segments_end_bearing_warmth_and_a_softened_wall_are_labelled():
    wall = {"depth": 10.0, "EI": 1e5, "EA": 1e7, "toe": {"width": 0.6, "stiffness": 1e5}}
    wall["segments"] = [{"name": "piles", "depth": 6.0, "EI": 2e4}]
    changes = {"temperature": {"S1": 15.0}, "wall_stiffness": {"wall": 0.5}}
    work = stages({"dig_to": 3.0, "install": ["S1"]}, changes)
    _, first, second = sequence_picture(pit(wall=wall, stages=work).drawing()).blocks[0].plots
    marks = {"piles from here": -6.0, "end bearing": -10.0}
    assert {e.text.strip(): e.y for e in first.notes} == pytest.approx(marks | {"S1": -1.0})
    assert {e.text.strip() for e in second.notes} == {*marks, "S1, +15 °C", "all EI × 0.5"}


def test_check_draws_without_solving(tmp_path, monkeypatch):
    monkeypatch.setattr(model, "solve", None)
    picture = tmp_path / "stages.png"
    ran = CliRunner().invoke(app, ["check", str(CASES / "embankment"), "--draw", str(picture)])
    assert ran.exit_code == 0 and picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("case", "name", "message"),
    [
        ("soil-column", "a.png", "no stages"),
        ("excavation", "case.toml", "no PNG"),
        ("excavation", "none/a.png", "cannot be written"),
    ],
)
def test_what_cannot_be_drawn_is_named(tmp_path, case, name, message):
    with pytest.raises(InputError, match=message):
        draw_case(CASES / case, tmp_path / name)
