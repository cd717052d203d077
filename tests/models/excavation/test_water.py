import numpy as np
import pytest
from pits import CONTACT, SAND, gap, layer, pit, stages


def pore_pressure(model):
    """Each standing cell's distance from the centre line, depth and pressure, at the end."""
    section = model.section({})
    last = section.frames[-1]
    x, y = section.points[section.cells[last.cells, -1]].T
    return x, -y, last.cell_data["pore_pressure"]


@pytest.mark.parametrize("keys", [{}, {"interface": CONTACT}, SAND])
def test_a_pit_under_water_behaves_as_a_dry_one_in_submerged_soil(keys):
    work = [{"dig_to": 2.0}, {"install": ["S1"], "dig_to": 4.0}]
    dry = pit(layers=[layer(unit_weight=9.0, **keys)], stages=stages(*work), refinement=0.5)
    flooded = pit(
        layers=[layer(**keys)],
        water_table=0.0,
        water_unit_weight=10.0,
        stages=stages(*(each | {"pit_water": 0.0} for each in work)),
        refinement=0.5,
    )
    assert gap(flooded.predict({}), dry.predict({})) < 1e-5


def test_seepage_under_the_toe_matches_the_conformal_solution():
    drop = 0.05
    keys = {"half_width": 300.0, "extent": 600.0, "layers": [layer(thickness=300.0)]}
    model = pit((), water_table=0.0, stages=stages({"pit_water": drop}), **keys)
    x, depth, pressure = pore_pressure(model)
    lost = (depth - pressure / 9.81) / drop
    # Flow round a sheet in deep ground has hyperbolas, with a focus at the toe, as equal heads.
    angle = np.arcsin((depth + 1j * (x - 300)) / 10).real / np.pi
    near = (np.abs(x - 300) < 30) & (depth > 0.1) & (depth < 30)
    assert lost[near] == pytest.approx(np.where(x < 300, 1 - angle, angle)[near], abs=0.01)


def test_an_aquifers_leak_backs_up_under_a_seal():
    """Between walls that reach the aquifer, the head is lost as in resistances in series."""
    layers = [layer("silt", thickness=9.0, permeability=1e-7), layer(permeability=1e-2, head=-2.0)]
    seal = layer("seal", depth=5.0, thickness=1.0, permeability=1e-8)
    keys = {"layers": layers, "seals": [seal], "water_table": 1.0, "refinement": 0.5}
    x, depth, pressure = pore_pressure(pit((), stages=stages({"dig_to": 3.0}), **keys))
    heads = np.interp(depth, [3, 5, 6, 9], 3 - 5 * np.array([0, 2, 12, 15]) / 15)
    under = (x < 8) & (depth < 9)
    assert pressure[under] == pytest.approx(9.81 * (depth - heads)[under], abs=0.05)


@pytest.mark.parametrize("plug", [{"permeability": 1e-10}, {"su": 80.0, "law": "elastic"}])
def test_a_tight_layer_holds_the_full_head_under_it_and_uplift_is_reported(plug):
    open_ = {"permeability": 1e-4}
    layers = [layer("clay", thickness=8.0, **plug), layer("sand", **open_)]
    model = pit((), layers=layers, water_table=2.0)
    _, depth, pressure = pore_pressure(model)
    assert pressure[depth > 8] == pytest.approx(9.81 * (depth[depth > 8] - 2), rel=1e-3)
    (warning,) = (each for each in model.cautions({}) if "lift" in each)
    assert '"stage 3"' in warning and f"{100 * 9.81 * 6 / (19 * 2):.0f} %" in warning


def test_wells_below_a_clay_plug_relieve_it():
    layers = [layer("clay", thickness=8.0, su=80.0, law="elastic"), layer("sand")]
    work = stages({"dig_to": 6.0, "pit_water": 8.0})
    model = pit((), layers=layers, water_table=1.0, stages=work)
    assert not any("lift" in each for each in model.cautions({}))


def test_sand_that_is_sealed_inside_the_pit_keeps_its_pressure():
    clay = {"su": 80.0, "law": "elastic"}
    layers = [layer("a", thickness=7.0, **clay), layer("b", thickness=2.0), layer("c", **clay)]
    _, depth, pressure = pore_pressure(pit((), layers=layers, water_table=5.0))
    sand = (depth > 7) & (depth < 9)
    assert pressure == pytest.approx(9.81 * (depth - 5) * sand)


def test_pumping_loads_the_wall_more_than_flooding():
    def force(**water):
        work = stages({"install": ["S1"], "dig_to": 5.0} | water)
        return pit(water_table=1.0, stages=work).predict({})["struts"][0, 0]

    assert force() > 1.2 * force(pit_water=1.0) > 0
