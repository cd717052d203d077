"""Slabs that bear on the soil and hold water back, against the statics of beams and plates."""

import numpy as np
import pytest
from pits import CONTACT, SAND, gap, layer, pit, stages
from plane_meshes import ROLLERS, soil, write_grid

from backfem import Case, simulate
from backfem.core.data.observations import Sensor
from backfem.core.errors import Collapse, InputError
from backfem.core.protocols.kinds import Setup
from backfem.models.excavation.site import Place
from backfem.models.section.schema import OnWall
from backfem.models.section.settings import StaticSectionSettings
from backfem.report.places import by_level

ALONG = np.array([0.0, 2.0, 4.0, 8.0])
BASE = {"name": "base", "stiffness": 1e6, "EI": 5e4, "weight": 10.0, "bears": True}
RIGID = {"depth": 10.0, "EI": 1e11, "EA": 1e10, "weight": 2.0}
WORK = [{"dig_to": 6.0}, {"install": ["base"]}, {"seal": ["base"]}]
LIFT = 5 * 9.81
QUANTITIES = {"moment": "wall_moment", "rise": "wall_deflection"}
QUANTITIES |= {"earth": "earth_pressure", "water": "water_pressure"}


def on_slab(place=Place):
    return [Sensor(n, each, ALONG, place=place(slab="base")) for n, each in QUANTITIES.items()]


def box(slab=None, work=WORK, ground=None, more=(), **keys):
    """Ground so stiff that the slab's ends stay where they are."""
    layers = [layer(**ground or {"E": 1e10})]
    table = {"wall": RIGID, "layers": layers, "struts": [], "water_table": 1.0, "refinement": 0.5}
    table |= {"slabs": [BASE | {"depth": 6.0} | (slab or {})], "stages": stages(*work)}
    return pit([*on_slab(), *more], **table | keys)


@pytest.mark.parametrize("pinned", [False, True])
def test_a_slab_rests_on_the_soil_until_the_water_lifts_it_as_a_beam(pinned):
    read, net, x = box({"pinned": pinned}).predict({}), LIFT - 10.0, ALONG
    assert read["earth"][1, 2:] == pytest.approx(10.0, rel=0.01) and not read["water"][1].any()
    assert read["water"][2] == pytest.approx(LIFT) and not read["earth"][2, 1:].any()
    moments = net * (x * (16 - x) / 2 - (not pinned) * 16**2 / 12)
    assert read["moment"][2] == pytest.approx(moments, abs=0.002 * net * 16**2 / 8)
    assert read["rise"][2, -1] == pytest.approx((1 + 4 * pinned) * net * 16**4 / 384 / 5e4, 0.003)


def test_the_base_of_a_shaft_bends_as_a_clamped_round_plate():
    read = box(geometry="axisymmetric", refinement=1.0).predict({})
    net, radii = LIFT - 10.0, 8 - ALONG
    assert read["moment"][2] == pytest.approx(net * (64 - 3 * radii**2) / 16, abs=0.01 * net * 8)
    assert read["rise"][2] == pytest.approx(net * (64 - radii**2) ** 2 / 64 / 5e4, abs=2e-4)


def test_water_on_both_faces_cancels_and_a_slab_that_leaks_takes_none():
    flooded = [each | {"pit_water": 1.0} for each in WORK[:2]]
    read = box(work=[*flooded, {}]).predict({})
    assert read["earth"][1, 2:] == pytest.approx(10.0, rel=0.01)
    assert read["moment"][2] == pytest.approx(box().predict({})["moment"][2], rel=1e-3)
    assert not box({"watertight": False}, WORK[:2]).predict({})["water"].any()


def test_half_a_box_is_half_of_the_whole_and_has_exact_sensitivities():
    wall = {"depth": 10.0, "EI": 1e6, "EA": 1e7}
    keys = {"ground": {"interface": CONTACT}, "wall": wall, "slab": {"weight": 60.0}}
    half, whole = box(**keys), box(**keys, opposite_wall=wall)
    assert gap(whole.predict({}), half.predict({})) < 1e-4
    slope = half.sensitivities({"base.EI": 5e4})[1]["base.EI"]["moment"]
    less, more = (half.predict({"base.EI": each})["moment"] for each in (4.99e4, 5.01e4))
    assert slope == pytest.approx((more - less) / 200, abs=0.01 * abs(slope).max())


def test_flotation_is_the_weight_over_the_push_and_is_warned_of():
    model = box()
    found = model.margins({}, []).checks
    assert found["flotation", "", "stage 3"] == pytest.approx((10 * 8 + 2 * 10) / (LIFT * 8))
    assert ("flotation", "", "stage 2") not in found and ("piping", "", "stage 3") not in found
    assert found["moment", "base", "stage 3"] == pytest.approx((LIFT - 10) * 16**2 / 12, 0.003)
    assert {each.code for each in model.cautions({})} & {"flotation", "uplift"} == {"flotation"}
    assert "no-uplift" in [each.code for each in box(ground={"su": 500.0}).cautions({})]


ROOF = BASE | {"name": "roof", "depth": 1.0, "weight": 20.0}
TOP_DOWN = {
    "slabs": [ROOF, BASE | {"depth": 6.0}],
    "work": [{"dig_to": 1.0}, {"install": ["roof"]}, *WORK],
}


def test_a_roof_that_was_cast_on_the_ground_holds_the_box_down_too():
    found = box(**TOP_DOWN).margins({}, []).checks
    assert found["flotation", "", "stage 5"] == pytest.approx((30 * 8 + 2 * 10) / (LIFT * 8))


def test_a_berm_may_be_left_under_such_a_roof_but_not_on_it():
    berm = {"name": "berm", "top": 3.0, "base": 6.0, "width": 1.0, "slope": 1.0}
    work = [{"dig_to": 1.0}, {"install": ["roof"]}, {"dig_to": 6.0}]
    assert not box(**TOP_DOWN | {"work": work}, berms=[berm]).predict({})["earth"].any()
    with pytest.raises(InputError, match='"berm" would lie on "roof"'):
        box(**TOP_DOWN | {"work": work}, berms=[berm | {"top": 0.5}])


def test_a_slab_stops_an_aquifers_leak_and_so_takes_its_whole_head():
    """The walls reach the aquifer, and at rest its water leaked up through the silt."""
    silt, sand = (
        layer("silt", thickness=9.0, permeability=1e-8),
        layer(permeability=1e-3, head=-2.0),
    )
    assert box(layers=[silt, sand]).predict({})["water"][2] == pytest.approx(8 * 9.81, rel=1e-3)
    fill = {"name": "fill", "unit_weight": 20.0, "E": 1e5, "nu": 0.3}
    work = [{"dig_to": 7.0}, {"fill": "fill", "fill_to": 6.0}, *WORK[1:]]
    model = box(layers=[silt, sand], fills=[fill], work=work)
    assert model.predict({})["water"][3] == pytest.approx(8 * 9.81, rel=1e-3)


def test_a_fill_under_a_sealed_slab_is_not_said_to_boil():
    fill = {"name": "fill", "unit_weight": 20.0, "E": 1e5, "nu": 0.3}
    work = [{"dig_to": 7.0, "pit_water": 1.0}, {"fill": "fill", "fill_to": 6.0}, *WORK[1:]]
    assert "uplift" not in [each.code for each in box(fills=[fill], work=work).cautions({})]


def test_a_slab_at_the_last_floor_that_does_not_bear_gets_a_note():
    def codes(depth):
        slabs = [BASE | {"depth": depth, "bears": False}]
        model = pit([], slabs=slabs, stages=stages(*WORK[:2]), refinement=0.25)
        return [each.code for each in model.cautions({})]

    assert "clear-slab" in codes(5.7) and "clear-slab" not in codes(3.0)


def test_two_slabs_cannot_bear_on_one_floor_at_once(tmp_path):
    both, twins = {"install": ["base", "twin"]}, [BASE, BASE | {"name": "twin"}]
    with pytest.raises(InputError, match="the same floor"):
        box(slabs=[each | {"depth": 6.0} for each in twins], work=[WORK[0], both])
    with pytest.raises(InputError, match="the same floor"):
        section(tmp_path, [DUG[0], both], slabs=[each | {"line": "floor"} for each in twins])


def test_no_soil_presses_on_a_slabs_top():
    top = Sensor("top", "earth_pressure", ALONG, place=Place(slab="base", face="front"))
    read = box(more=[top]).predict({})
    assert read["earth"].any() and not read["top"].any()


@pytest.mark.parametrize("name", ["base.depth", "stage 1.dig_to"])
def test_the_level_of_a_slab_that_bears_is_no_unknown(name):
    with pytest.raises(InputError, match="neither can move"):
        box().site.check(Setup(unknowns=(name,)))


def test_places_on_a_slab_are_distances_and_never_levels():
    table = {"kind": "excavation", "half_width": 8.0, "extent": 48.0, "ground_level": 20.0}
    table |= {"wall": RIGID, "layers": [layer()], "refinement": 0.25}
    table |= {"slabs": [BASE | {"depth": 6.0}], "stages": stages(*WORK[:2])}
    rise = {"quantity": "wall_deflection", "slab": "base", "unit": "mm"}
    tables = [
        rise | {"name": "table", "file": {"distance": [1.0, 8.0], "stage 2": [-1.0, -2.0]}},
        rise | {"name": "array", "at": [1.0, 8.0], "file": -np.eye(2)},
    ]
    shown = by_level(simulate(Case({"model": table, "observations": tables})))
    for fit in shown.observations.values():
        assert fit.axes == ("distance",) and fit.at.tolist() == [1.0, 8.0]
    charts = {each.name: each for each in shown.findings.charts}
    assert charts["wall-forces"].panels[-1].x_label == "From the wall (m)"


def test_a_slab_that_is_undermined_hangs_from_the_walls_and_one_removed_reads_nothing():
    model = box(work=[*WORK[:2], {"dig_to": 7.0}, {"remove": ["base"]}])
    read = model.predict({})
    assert read["moment"][2, 0] == pytest.approx(10 * 16**2 / 12, rel=0.003)
    assert not any(each[3].any() for each in read.values())
    assert ("piping", "", "stage 3") in model.margins({}, []).checks


def test_under_consolidation_the_water_comes_back_with_time():
    work = [WORK[0] | {"days": 1e4}, {"install": ["base"], "days": 0.0}, {"days": 1e5}]
    clay = {"permeability": 1e-8, "E": 1e5}
    read = box({"weight": 60.0}, work, clay, consolidation=True).predict({})
    drained = box({"weight": 60.0}, [*WORK[:2], {}], clay).predict({})
    assert read["water"][2] == pytest.approx(LIFT, rel=0.01)
    assert read["moment"][2] == pytest.approx(drained["moment"][2], abs=1.0)
    assert abs(read["water"][1, 2:] - LIFT).min() > 5


@pytest.mark.slow
def test_a_box_floats_when_the_adhesion_on_its_walls_is_used_up():
    ground = SAND | {"cohesion": 200.0, "tensile_strength": 200.0}
    ground["interface"] = CONTACT | {"cohesion": 30.0}
    model = box(ground=ground, wall={"depth": 10.0, "EI": 1e6, "EA": 1e7, "weight": 2.0})
    needed = ((LIFT - 10) * 8 - 20) / (10 + 4)
    assert model.predict({"soil.interface.cohesion": 1.02 * needed})["rise"][2, 0] > 0
    with pytest.raises(Collapse, match="stage 3"):
        model.predict({"soil.interface.cohesion": 0.98 * needed})
    (limit,) = model.margins({}, ["stage 3"]).limits.values()
    assert np.exp(limit.levels[0]) == pytest.approx(30 / needed, rel=0.005)


def section(folder, work, slab=None, **more):
    def region(x, y):
        return "dig" if x < 8 and y > -6 else "soil"

    xs = [*np.arange(8.0), 7.7, 8, 8.3, 9, 10.5, 13, 17, 23, 33, 48]
    ys = [-20, -15, -12, -10.6, -10, -9.6, *np.arange(-9, 0.1)]
    lines = {"wall": ((8, -10), (8, 0)), "floor": ((0, -6), (8, -6))}
    write_grid(folder, xs, ys, "triangle", region, lines=lines)
    table = {
        "mesh": "mesh.msh",
        "supports": ROLLERS,
        "materials": [soil(regions=["soil", "dig"], E=3e4, unit_weight=19.0, k0=0.5)],
        "walls": [{"name": "wall", "line": "wall", "EI": 1e6, "EA": 1e7}],
        "slabs": [BASE | {"line": "floor"} | (slab or {})],
        "stages": stages(*work),
    }
    setup = Setup(tuple(on_slab(OnWall)), folder=folder)
    return StaticSectionSettings.model_validate(table | more).build(setup)


DUG = [{"remove": ["dig"]}, WORK[1]]


def test_a_slab_on_ones_own_mesh_is_the_excavations(tmp_path):
    work, heavy = [DUG[0] | {"pit_water": -6.0}, *WORK[1:]], {"weight": 30.0}
    made = box(
        heavy, ground={"k0": 0.5}, wall={"depth": 10.0, "EI": 1e6, "EA": 1e7}, refinement=1.0
    )
    own, read = section(tmp_path, work, heavy, water_level=-1.0).predict({}), made.predict({})
    own["earth"], read["earth"] = own["earth"][:, 1:], read["earth"][:, 1:]
    assert gap(own, read) < 0.02


def test_in_a_section_too_a_slab_stops_the_leak(tmp_path):
    """The water under it then has at least the head that the toe had at rest."""
    work, keys = [DUG[0] | {"pit_water": -6.0}, *WORK[1:]], {"water_level": 0.0}
    still = section(tmp_path, work, **keys).predict({})["water"][2]
    leaky = section(tmp_path, work, heads={"base": 2.0}, **keys).predict({})["water"][2]
    at_the_toe = 2.0 * 10 / 20
    assert (leaky - still > 9.81 * at_the_toe).all() and (leaky - still < 9.81 * 2.0).all()


def test_a_load_on_a_slab_acts_as_its_weight_does(tmp_path):
    store = {"name": "store", "line": "floor", "pressure": 20.0}
    loaded = section(tmp_path, [*DUG, {"apply": ["store"]}], loads=[store]).predict({})
    heavy = section(tmp_path, DUG, {"weight": 30.0}).predict({})
    assert all(loaded[n][-1] == pytest.approx(heavy[n][-1], rel=1e-4, abs=1e-7) for n in heavy)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"slab": {"depth": 5.0}}, "bears at 5 m, but the floor is at 6 m"),
        ({"slab": {"EI": None}}, "Give `EI`"),
        ({"slab": {"bears": False, "pinned": True}}, "bears = true"),
        ({"slab": {"bears": False}, "work": WORK[:2]}, "no slab that bears"),
        ({"work": [WORK[0], WORK[2]]}, "no standing, watertight slab"),
        ({"work": [*WORK, {"fill": "soil 2", "fill_to": 3.0}]}, '"soil 2" would lie on "base"'),
    ],
)
def test_a_slab_that_cannot_bear_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        box(**keys, fills=[{"name": "soil 2", "unit_weight": 18.0, "E": 1e4, "nu": 0.3}])


@pytest.mark.parametrize(
    ("work", "slab", "words"),
    [
        (DUG[::-1], None, "soil would lie on"),
        ([*DUG, {"add": ["dig"]}], None, "soil would lie on"),
        (DUG, {"line": "top"}, "meets a wall at an end, and only there"),
    ],
)
def test_so_is_one_in_a_section(tmp_path, work, slab, words):
    with pytest.raises(InputError, match=words):
        section(tmp_path, work, slab)
