"""Features that meet, each against the value that it has alone or in a twin."""

import numpy as np
import pytest
from pits import ANCHOR, WALL, gap, layer, pit, stages, strut

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError

CONSTRAINED = 3e4 * 0.7 / (1.3 * 0.4)
PLATE = {"depth": 10.0, "EI": 2e5, "EA": 6e6}
SLOPE = PLATE | {"surface": [[2.0, 0.0], [10.0, 4.0]]}
HIGHER = PLATE | {"surface": [[0.0, 2.0]]}
GRAVEL = {"name": "gravel", "unit_weight": 15.0, "E": 3e4, "nu": 0.3}
AQUIFER = {
    "layers": [layer("clay", thickness=5.0, su=80.0, law="elastic"), layer("sand")],
    "water_table": 1.0,
}
PUMPING = {"dig_to": 3.0, "wells": {"sand": 4.0}}


def test_a_load_on_a_slope_acts_straight_down_on_its_area_in_plan():
    house = {"name": "house", "pressure": 30.0, "near": 1.0, "far": 12.0}
    model = pit((), wall=SLOPE, loads=[house], stages=stages({}, {"apply": ["house"]}))
    works = model.builder({}, None)({}).works
    before, after = (each.load for each in works.construction.stages[-2:])
    added = (after - before)[: works.ground.mesh.soil.size].reshape(-1, 2)
    assert added.sum(axis=0) == pytest.approx([0, -30 * 11], abs=1e-9)


def test_higher_ground_behind_the_wall_does_not_stiffen_the_soil_in_front_of_it():
    keys = {"layers": [layer(E=5e3, E_gradient=4e3)], "refinement": 0.5}
    hill = PLATE | {"surface": [[120.0, 0.0], [130.0, 4.0]]}
    level, hilly = (pit([WALL], wall=e, extent=150.0, **keys).predict({}) for e in (PLATE, hill))
    assert gap(hilly, level) < 0.01


def test_the_top_of_a_fill_has_moved_only_since_it_was_placed():
    work = stages({"dig_to": 2.0}, {"dig_to": 6.0}, {"fill": "gravel", "fill_to": 2.0})
    floor = Sensor("floor", "heave", np.array([200.0]))
    wide = {"half_width": 200.0, "extent": 300.0, "layers": [layer()], "struts": []}
    read = pit([floor], fills=[GRAVEL], stages=work, **wide).predict({})["floor"][:, 0]
    assert read * CONSTRAINED == pytest.approx([38 * 18, 114 * 14, -60 * (14 + 2)], rel=0.01)


def test_clay_beyond_the_recharge_distance_consolidates_like_any_other():
    keys = {"layers": [layer(permeability=1e-10)], "water_table": 0.0, "consolidation": True}
    work = stages({"surcharge": 50.0, "days": 1.0})
    deep = Sensor("deep", "excess_pore_pressure", np.array([[70.0, -10.0]]))
    model = pit([deep], stages=work, extent=150.0, recharge_distance=30.0, refinement=0.5, **keys)
    assert model.predict({})["deep"][0, 0] == pytest.approx(50, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (AQUIFER | {"stages": stages(PUMPING, {"dig_to": 6.0})}, '"sand" has wells, and is bared'),
        ({"opposite_wall": HIGHER, "slabs": [strut("roof", 0.0)]}, '"roof" is at the depth 0'),
        ({"opposite_wall": HIGHER, "stages": stages({"dig_to": 0.0})}, '"stage 1" is at the depth'),
        ({"water_table": 1.0, "fills": [GRAVEL | {"permeability": 1e-3}]}, "has a permeability"),
    ],
)
def test_what_would_be_solved_as_something_else_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        pit(**keys)


def test_their_neighbours_are_accepted():
    pit(**AQUIFER, stages=stages(PUMPING, {"dig_to": 6.0, "wells": {}}))
    pit(opposite_wall=HIGHER, anchors=[ANCHOR | {"depth": 0.0}])


def test_the_condensed_pit_is_the_full_one_with_berms_wells_and_founded_loads():
    berm = {"name": "B", "top": 1.5, "base": 3.0, "width": 1.0, "slope": 1.0}
    raft = {"name": "raft", "pressure": 30.0, "near": 2.0, "far": 9.0, "depth": 2.0}
    work = stages(
        PUMPING | {"apply": ["raft"]},
        {"install": ["S1", "A"], "remove": ["B"], "dig_to": 4.0, "water_table": 2.0},
        {"remove": ["S1"], "lift": ["raft"]},
    )
    sensors = (
        Sensor("shear", "wall_shear", np.arange(10.0)),
        Sensor("anchor", "anchor_force", np.zeros(1), ("A",)),
        Sensor("y", "displacement_y", np.array([[4.0, -6.0], [12.0, -2.0]])),
    )
    keys = {"berms": [berm], "loads": [raft], "anchors": [ANCHOR | {"preload": 40.0}]}
    model = pit(
        sensors, wall=PLATE | {"weight": 5.0}, stages=work, refinement=0.5, **keys, **AQUIFER
    )
    values = {"sand.E": 4e4, "wall.EI": 3e5, "A.stiffness": 6e3}
    quick, rates = model.sensitivities(values)
    full, full_rates = model.sensitivities(values | {"sand.nu": 0.3})
    assert model._condensed_for(values) and gap(quick, full) < 1e-4
    assert max(gap(rates[name], full_rates[name]) for name in values) < 1e-3


def test_a_heavy_seal_has_moved_nothing_when_the_works_begin():
    seal = layer("grout", depth=8.0, thickness=2.0, unit_weight=24.0)
    read = pit([WALL], seals=[seal], stages=stages({}), refinement=0.5).predict({})
    assert np.abs(read["wall"]).max() < 1e-9
