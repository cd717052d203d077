import pickle
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pits import (
    ANCHOR,
    CONTACT,
    DEPTHS,
    GROUND,
    MOMENT,
    SENSORS,
    STRUTS,
    WALL,
    gap,
    layer,
    pit,
    stages,
    strut,
)

from backfem.core.data.observations import Sensor
from backfem.core.errors import ModelFailure

CONSTRAINED = 3e4 * 0.7 / (1.3 * 0.4)
TENDON = Sensor("tendon", "anchor_force", np.zeros(1), ("A",))


def assert_slopes_match_differences(model, values, tolerance=1e-4):
    base, slopes = model.sensitivities(values)
    assert gap(base, model.predict(values)) < 1e-9
    for name, value in values.items():
        step = 1e-4 * value
        up, down = (model.predict(values | {name: value + sign * step}) for sign in (1, -1))
        differences = {sensor: (up[sensor] - down[sensor]) / (2 * step) for sensor in up}
        assert gap(slopes[name], differences) < tolerance, name


def test_the_floor_of_a_wide_pit_heaves_as_in_one_dimension():
    model = pit((), half_width=200.0, extent=300.0, layers=[layer()], refinement=2.0)
    section = model.section({})
    centre = np.flatnonzero(np.isclose(section.points, [0, -6]).all(axis=1))
    heave = section.frames[-1].displacement[centre, 1]
    assert heave == pytest.approx(6 * 19 * 14 / CONSTRAINED, rel=1e-3)


def test_a_wide_surcharge_settles_as_in_one_dimension_and_stays_until_changed():
    far = Sensor("far", "settlement", np.array([150.0]))
    work = stages({"surcharge": 20.0}, {}, {"surcharge": 5.0})
    model = pit([far], extent=200.0, layers=[layer(E_gradient=1500.0)], stages=work, refinement=2.0)
    column = 20 * np.log(2) / CONSTRAINED
    assert model.predict({})["far"][:, 0] == pytest.approx(column * np.array([20, 20, 5]), rel=1e-3)


def test_two_strips_add_up_to_the_whole_surcharge():
    load = {"surcharge": 20.0}
    work = stages(load | {"surcharge_to": 5.0}, load | {"surcharge_from": 5.0}, load)
    near, far, whole = pit(stages=work).predict({})["ground"]
    assert near + far == pytest.approx(whole)
    assert near[1] > 5 * abs(near[3])


def test_the_default_mesh_is_within_one_per_cent_and_refining_it_converges():
    sensors = (WALL, GROUND, STRUTS)
    coarse, usual, finer, finest = (pit(sensors, refinement=r).predict({}) for r in (0.5, 1, 2, 3))
    errors = [gap(each, finest) for each in (coarse, usual, finer)]
    assert errors[1] < 0.01
    assert errors[0] > 1.5 * errors[1] > 2.25 * errors[2]


def test_the_moment_is_ei_times_the_curvature_with_the_pit_face_in_tension():
    model = pit(layers=[layer(interface=CONTACT)], stages=stages({"dig_to": 4.0}), refinement=2.0)
    read = model.predict({})
    curvature, moment = np.diff(read["wall"][0], 2) / 0.5**2, read["moment"][0]
    # A second difference is the curvature's mean under a hat function. These weights give that
    # mean where the moment is smooth, which it is not at the floor.
    smooth = DEPTHS[1:-1] != 4.0
    smoothed = np.convolve(moment, np.array([1, 10, 1]) / 12, "valid")
    assert smoothed[smooth] == pytest.approx(-2e5 * curvature[smooth], abs=0.01 * moment.max())
    assert read["moment"][:, [0, -1]] == pytest.approx(0, abs=1e-5)


def test_a_wall_in_ground_with_no_stiffness_is_a_beam_on_two_props():
    struts = [strut("S1", 0.0, stiffness=1e9), strut("S2", 10.0, stiffness=1e9)]
    wall = {"depth": 10.0, "EI": 1e9, "EA": 1e9}
    work = stages({"install": ["S1", "S2"], "dig_to": 9.98})
    soil = layer(thickness=10.01, E=100.0, k0=0.5, interface=CONTACT | {"shear_stiffness": 1e-3})
    read = pit(wall=wall, struts=struts, stages=work, layers=[soil]).predict({})
    thrust = 0.5 * 19 * 10**2 / 2
    assert read["struts"][0] == pytest.approx([thrust / 3, 2 * thrust / 3], rel=0.01)
    moments = thrust / 3 * DEPTHS * (1 - DEPTHS**2 / 100)
    assert read["moment"][0] == pytest.approx(moments, abs=0.005 * moments.max())


def test_a_very_stiff_interface_is_a_bond():
    stiff = {"normal_stiffness": 1e10, "shear_stiffness": 1e10}
    bonded, joined = (
        pit(layers=[layer(**keys)]).predict({}) for keys in ({}, {"interface": stiff})
    )
    assert gap(joined, bonded) < 1e-3


def test_ground_at_rest_stays_still_and_the_walls_weight_loads_the_first_stage():
    layers = [
        layer("a", thickness=3.0, k0=0.8, interface=CONTACT),
        layer("b", su=90.0, law="elastic"),
    ]
    keys = {"layers": layers, "water_table": 1.7, "stages": stages({}, {})}
    assert max(np.abs(each).max() for each in pit(**keys).predict({}).values()) < 1e-7
    heavy = pit(wall={"depth": 10.0, "EI": 2e5, "EA": 6e6, "weight": 5.0}, **keys).predict({})
    assert heavy["ground"][0, 0] > 1e-4
    assert heavy["ground"][1] == pytest.approx(heavy["ground"][0])


@pytest.mark.parametrize("unknowns", [{}, {"upper.nu": 0.3}], ids=["condensed", "staged"])
class TestSupports:
    def test_a_preload_is_the_force_that_is_locked_in(self, unknowns):
        work = stages({"dig_to": 2.0}, {"install": ["S1"]})
        struts = [strut("S1", 1.0, preload=80.0), strut("S2", 3.5)]
        read = pit(struts=struts, stages=work).predict(unknowns)
        assert read["struts"] == pytest.approx(np.array([[0, 0], [80.0, 0]]))
        assert read["wall"][1, 2] < read["wall"][0, 2]

    def test_a_strut_goes_slack_unless_it_carries_tension(self, unknowns):
        def run(first, **keys):
            work = stages({"dig_to": 4.0}, {"install": first}, {"install": ["S2"]})
            struts = [strut("S1", 1.0, **keys), strut("S2", 3.5, preload=200.0)]
            return pit(struts=struts, stages=work).predict(unknowns)

        assert gap(run(["S1"]), run([])) < 1e-6
        assert run(["S1"], carries_tension=True)["struts"][2, 0] < -5

    def test_elastic_ground_forgets_a_strut_that_is_removed(self, unknowns):
        propped = stages({"install": ["S1"], "dig_to": 4.0}, {"remove": ["S1"]})
        read = pit(stages=propped).predict(unknowns)
        alone = pit(stages=stages({"dig_to": 4.0})).predict(unknowns)
        assert read["struts"][0, 0] > 10 and read["struts"][1, 0] == 0
        assert read["wall"][1] == pytest.approx(alone["wall"][0], rel=1e-5)

    def test_an_anchor_in_firm_ground_is_a_strut_of_its_horizontal_stiffness(self, unknowns):
        soft = CONTACT | {"normal_stiffness": 500.0, "shear_stiffness": 1e9}
        wall = {"depth": 10.0, "EI": 2e5, "EA": 1e12}
        keys = {"layers": [layer("upper", E=1e9, interface=soft)], "wall": wall}
        keys["stages"] = stages({"install": ["A"], "dig_to": 4.0})
        cosine = np.cos(np.radians(25))
        prop = strut("A", 1.0, stiffness=4e3 * cosine**2, preload=20 * cosine)
        load_cell = Sensor("tendon", "strut_force", np.zeros(1), ("A",))
        propped = pit([WALL, load_cell], struts=[prop], **keys).predict(unknowns)
        tied = pit([WALL, TENDON], anchors=[ANCHOR | {"preload": 20.0}], **keys).predict(unknowns)
        assert gap(tied | {"tendon": tied["tendon"] * cosine}, propped) < 1e-3


def busy_pit():
    """Water, an interface, an anchor, a preload, a strut that goes slack and one removed."""
    work = stages(
        {"dig_to": 2.0, "surcharge": 10.0, "surcharge_from": 1.0, "surcharge_to": 6.0},
        {"install": ["S1", "A"], "dig_to": 4.0, "pit_water": 4.5},
        {"install": ["S2"], "dig_to": 4.2},
        {"remove": ["S2"], "dig_to": 6.0},
    )
    return pit(
        (*SENSORS, TENDON),
        layers=[
            layer("upper", thickness=3.0, interface=CONTACT, permeability=1e-6),
            layer("lower", permeability=1e-5),
        ],
        struts=[strut("S1", 1.0), strut("S2", 3.5, preload=400.0)],
        anchors=[ANCHOR | {"preload": 40.0}],
        water_table=2.5,
        stages=work,
        refinement=0.5,
    )


BUSY = busy_pit()
STIFFNESSES = {"upper.E": 2e4, "lower.E": 5e4, "wall.EI": 1e5, "wall.EA": 1e6}
STIFFNESSES |= {"S1.stiffness": 3e4, "A.stiffness": 5e3}


@settings(max_examples=5)
@given(st.lists(st.floats(0.1, 10), min_size=6, max_size=6))
def test_the_condensed_path_agrees_with_the_staged_solver(factors):
    values = {
        name: value * f for (name, value), f in zip(STIFFNESSES.items(), factors, strict=True)
    }
    assert gap(BUSY.predict(values), BUSY.predict(values | {"upper.nu": 0.3})) < 1e-5


def test_condensed_sensitivities_match_differences():
    assert BUSY.predict(STIFFNESSES)["struts"][2, 0] == 0
    assert_slopes_match_differences(BUSY, STIFFNESSES)


def test_sensitivities_to_loads_water_and_geometry_match_differences():
    values = {"upper.nu": 0.25, "S2.preload": 350.0, "water_table": 2.4, "A.angle": 20.0}
    values |= {"upper.thickness": 3.2, "wall.depth": 10.5, "half_width": 8.5}
    values |= {"lower.permeability": 2e-6, "stage 1.surcharge_to": 5.0}
    assert_slopes_match_differences(BUSY, values, tolerance=2e-3)


def test_a_boundary_passes_a_dig_level_without_a_jump():
    model = pit([WALL], layers=[layer("upper", thickness=4.0, E=1.5e4), layer("lower")])
    places = [3.9, 3.999, 4.0, 4.001, 4.1]
    runs = [model.sensitivities({"upper.thickness": each}, 2) for each in places]
    for first, last in pairwise(range(5)):
        slope = sum(runs[k][1]["upper.thickness"]["wall"] for k in (first, last)) / 2
        expected = runs[first][0]["wall"] + slope * (places[last] - places[first])
        assert gap(runs[last][0], {"wall": expected}) < 1e-3
    # The slope has a corner at the dig level, and there it takes the value from above.
    assert gap(runs[2][1]["upper.thickness"], runs[1][1]["upper.thickness"]) < 0.03


@pytest.mark.parametrize("values", [{"upper.E": 1e4}, {"upper.nu": 0.2}])
def test_the_first_stages_alone_are_the_same(values):
    first, whole = BUSY.predict(values, 2), BUSY.predict(values)
    assert gap(first, {name: each[:2] for name, each in whole.items()}) < 1e-9


def test_an_inclinometer_may_go_on_below_the_toe_to_the_fixed_base():
    deep = Sensor("deep", "wall_deflection", np.array([10.0, 10.001, 20.0]))
    toe, under, base = pit([deep]).predict({})["deep"][-1]
    assert under == pytest.approx(toe, rel=1e-3) and base == 0


def test_a_bonded_wall_that_reaches_the_base_is_pinned_there():
    model = pit([WALL, MOMENT], layers=[layer(thickness=10.0)])
    read = model.predict({})
    assert read["wall"][-1, -1] == 0 and read["wall"][-1, 10] > 1e-3


@pytest.mark.parametrize("values", [{"wall.depth": 5.0}, {"upper.E": -1.0}, {"half_width": 50.0}])
def test_an_impossible_trial_is_a_failure_of_that_run(values):
    with pytest.raises(ModelFailure):
        pit().predict(values)


def test_a_pickled_model_gives_the_same_answer():
    copy = pickle.loads(pickle.dumps(BUSY))
    assert gap(copy.predict(STIFFNESSES), BUSY.predict(STIFFNESSES)) == 0


def test_the_section_shows_what_stands_in_each_stage():
    section = BUSY.section({})
    assert [frame.name for frame in section.frames] == [f"stage {n}" for n in (1, 2, 3, 4)]
    last = section.frames[-1]
    assert {(m.kind, m.name) for m in last.members} == {
        ("wall", "wall"),
        ("strut", "S1"),
        ("anchor", "A"),
        ("water", "water table"),
    }
    x, y = section.points[section.cells[last.cells, -1]].T
    assert y[x < 8].max() < -6
    total = last.cell_data["pore_pressure"] - last.stress[:, 1]
    assert total[x > 30] == pytest.approx(-19 * y[x > 30], abs=2.0)
    assert section.sensors["ground"][:, 0] == pytest.approx(8 + GROUND.at)


def test_a_linear_pit_needs_no_compiler():
    script = (
        "import sys; sys.path[:0] = sys.argv[1:]; import pits; pits.pit().section({});"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, *sys.path]).returncode == 0
