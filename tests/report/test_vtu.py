import csv
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from plane_meshes import soil, static, write_grid

from backfem.core.protocols.pictures import Frame, Section
from backfem.core.result import Interval
from backfem.report.vtu import write_vtu

ODD = '=../<a b="c">&粘土'


@pytest.mark.parametrize(("shape", "cell_type"), [("triangle", "triangle6"), ("quad", "quad9")])
def test_each_stage_holds_the_standing_soil_with_its_fields(tmp_path, shape, cell_type):
    write_grid(tmp_path, [0, 2], [0, 6, 8], shape, lambda x, y: "fill" if y > 6 else "soil")
    materials = [soil("fill"), soil(ODD, regions=["soil"], nu=0.0)]
    model = static(tmp_path, materials, [{"name": "wait"}, {"name": ODD, "remove": ["fill"]}])
    found = {f"{ODD}.E": Interval(2e4, 300.0, 0, 0), "wall.EI": Interval(1.0, 1.0, 0, 0)}
    folder = tmp_path / "out" / "vtu"
    write_vtu(model.section({}), found, folder)

    files = [each.get("file") for each in ElementTree.parse(folder / "stages.pvd").iter("DataSet")]
    assert files == ["stage_01.vtu", "stage_02.vtu"]
    assert len(list((tmp_path / "out").rglob("*"))) == 5
    before, after = (meshio.read(folder / name) for name in files)
    fields = {name: arrays[0] for name, arrays in before.cell_data.items()}
    assert set(fields) == {"material", "stress", "E_estimate", "E_std"}
    assert np.array_equal(np.isnan(fields["E_estimate"]), fields["material"] == 1)
    assert (after.cells[0].type, after.points[:, 1].max()) == (cell_type, 6)
    assert after.point_data["displacement"][:, 1] == pytest.approx(36 / 2e4 * after.points[:, 1])
    assert after.cell_data["stress"][0].mean(axis=0) == pytest.approx(
        [0, -54, 0, 0, 0, 0], abs=1e-9
    )
    assert set(after.cell_data["E_std"][0]) == {300}
    with (folder / "legend.csv").open(encoding="utf-8-sig", newline="") as file:
        assert ["stage", "2", f"'{ODD}"] in csv.reader(file)


def test_a_mode_keeps_its_further_arrays_under_safe_names(tmp_path):
    points = np.array([(0, 0), (2, 0), (0, 2), (1, 0), (1, 1), (0, 1)], float)
    frame = Frame("first", np.array([0]), points, cell_data={'a"<b': np.array([True])})
    section = Section(points, np.arange(6)[None], np.array([0]), ("soil",), (frame,), kind="modes")
    write_vtu(section, {}, tmp_path)
    assert meshio.read(tmp_path / "mode_01.vtu").cell_data["a__b"][0].tolist() == [1]
