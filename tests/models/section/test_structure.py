"""Walls and supports on a user's own mesh, and sections about an axis."""

import numpy as np
import pytest
from pits import ANCHOR, CONTACT, gap, layer, pit, stages, strut
from plane_meshes import ROLLERS, soil, static, write_grid

from backfem.core.data.observations import Sensor
from backfem.core.errors import Collapse, InputError
from backfem.core.protocols.kinds import Setup
from backfem.models.section.schema import OnWall
from backfem.models.section.settings import StaticSectionSettings

DEPTHS = np.linspace(0, 10, 21)
SENSORS = (
    *(Sensor(name, f"wall_{name}", DEPTHS) for name in ("deflection", "moment")),
    Sensor("strut", "strut_force", np.zeros(1), ("S1",)),
    Sensor("anchor", "anchor_force", np.zeros(1), ("A",)),
)
XS = np.array([0, 3, 5.5, 7, 7.7, 8, 8.3, 9, 10.5, 13, 17, 23, 33, 48.0])
YS = np.array([-20, -15, -12, -10.6, -10, -9.6, *np.arange(-9, 0.1)])
WALL = {"name": "wall", "line": "wall", "EI": 2e5, "EA": 6e6}
RAFT = {"name": "raft", "line": "raft", "pressure": 30.0}
TIP = [8 + 13 * np.cos(np.radians(25)), -1 - 13 * np.sin(np.radians(25))]


def section(folder, sensors, **table):
    settings = StaticSectionSettings.model_validate(
        {"mesh": "mesh.msh", "supports": ROLLERS} | table
    )
    return settings.build(Setup(tuple(sensors), folder=folder))


def walled(folder, shape="quad", mirror=1, sensors=SENSORS, contact=None, **more):
    """A pit 5 m deep with a strut, an anchor and water, as `excavation` would make it."""

    def region(x, y):
        return "soil" if x > 8 or y < -5 else "dig 1" if y > -2 else "dig 2"

    lines = {"wall": ((8, -10), (8, 0)), "prop": ((0, -1), (8, -1))}
    write_grid(folder, XS, YS, shape, region, lambda x, y: (mirror * x, y), lines)
    ground = soil(
        regions=["soil", "dig 1", "dig 2"], E=3e4, unit_weight=19.0, k0=0.5, interface=contact
    )
    anchor = {"name": "A", "stiffness": 4e3, "bond_length": 5.0, "preload": 40.0}
    table = {
        "materials": [ground],
        "water_level": -2.0,
        "walls": [WALL],
        "struts": [{"name": "S1", "line": "prop", "stiffness": 4e4}],
        "anchors": [anchor | {"ends": [[mirror * 8, -1], [mirror * TIP[0], TIP[1]]]}],
        "stages": stages(
            {"remove": ["dig 1"]},
            {"install": ["S1", "A"], "remove": ["dig 2"], "pit_water": -4.0},
            {"remove": ["S1"], "pit_water": -5.0},
        ),
    }
    return section(folder, sensors, **table | more)


@pytest.mark.parametrize("contact", [None, CONTACT])
@pytest.mark.parametrize(("shape", "mirror"), [("quad", 1), ("triangle", -1)])
def test_a_pit_on_ones_own_mesh_is_the_excavation(tmp_path, shape, mirror, contact):
    work = stages(
        {"dig_to": 2.0},
        {"install": ["S1", "A"], "dig_to": 5.0, "pit_water": 4.0},
        {"remove": ["S1"]},
    )
    keys = {"struts": [strut("S1", 1.0)], "anchors": [ANCHOR | {"preload": 40.0}], "stages": work}
    made = pit(SENSORS, layers=[layer(k0=0.5, interface=contact)], water_table=2.0, **keys)
    model = walled(tmp_path, shape, mirror, contact=contact)
    assert gap(model.predict({}), made.predict({})) < 0.03
    assert {each.kind for each in model.section({}).frames[1].members} == {
        "wall",
        "strut",
        "anchor",
        "water",
    }


def test_a_wall_is_the_same_whichever_way_it_leans(tmp_path):
    def run(angle):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        write_grid(
            tmp_path,
            XS,
            YS,
            "triangle",
            warp=lambda x, y: turn @ [x, y],
            lines={"wall": ((8, -10), (8, 0))},
        )
        earth = Sensor("earth", "earth_pressure", DEPTHS[:-1] + 0.25, place=OnWall(face="front"))
        prop = {
            "name": "S1",
            "stiffness": 4e4,
            "ends": (np.array([[8, -1.3], [0, -3]]) @ turn.T).tolist(),
        }
        return section(
            tmp_path,
            (*SENSORS[:3], earth),
            supports={"base": "xy"},
            materials=[soil(unit_weight=0.0, interface=CONTACT)],
            walls=[WALL | {"toe": {"width": 0.5, "stiffness": 1e5}}],
            struts=[prop],
            stages=stages({"install": ["S1"], "pressure": {"right": 50.0, "top": 20.0}}),
        ).predict({})

    assert gap(run(0.6), run(0.0)) < 1e-5


def test_a_fill_takes_the_place_of_soil_and_a_first_pressure_moves_nothing(tmp_path):
    write_grid(tmp_path, [0, 2], [0, 3, 6, 8], region=lambda x, y: "top" if y > 6 else "soil")
    soils = [soil(regions=["soil", "top"]), soil("foam", regions=[], unit_weight=1.0)]
    work = stages({}, {"fill": {"top": "foam"}}, {"pressure": {"top": 0.0}})
    model = static(tmp_path, soils, work, [(1, 6)], pressure={"top": 10.0})
    assert model.predict({})["y"][:, 0] * 2e4 * 0.7 / (1.3 * 0.4) == pytest.approx(
        [0, 34 * 6, 44 * 6], abs=1e-6
    )
    assert [set(each.material) for each in model.section({}).frames[:2]] == [{0}, {0, 1}]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"walls": [WALL, WALL | {"name": "b", "line": "prop"}]}, '"wall" and "b" touch'),
        ({"walls": [WALL | {"line": "wal"}]}, 'no boundary "wal"'),
        (
            {"struts": [{"name": "S1", "stiffness": 1.0, "ends": [[0, -1], [7, -1]]}]},
            "is on a wall",
        ),
        ({"struts": [{"name": "S1", "stiffness": 1.0}]}, "either its `line`"),
        (
            {"anchors": [{"name": "A", "stiffness": 1.0, "line": "prop", "bond_length": 2.0}]},
            "is dug",
        ),
        ({"sensors": [Sensor("m", "wall_moment", np.array([11.0]))]}, "from 0 to 10 m"),
        ({"walls": [WALL | {"segments": [{"name": "a", "depth": 12.0, "EI": 1.0}]}]}, "beyond"),
        ({"loads": [RAFT | {"line": "wall", "existing": True}]}, "at the start, some of it has no"),
        ({"loads": [RAFT | {"line": "prop", "existing": True}]}, 'at "stage 1", some of it has no'),
        ({"impermeable": ["prop"]}, "inside the soil"),
        ({"sensors": [Sensor("h", "heave", np.array([50.0]))]}, "no bare ground at x = 50"),
        ({"mirror": -1, "geometry": "axisymmetric"}, "beyond the axis"),
    ],
)
def test_what_cannot_be_built_is_named(tmp_path, change, message):
    with pytest.raises((InputError, ValueError), match=message):
        walled(tmp_path, **change)


@pytest.mark.parametrize("shape", ["triangle6", "quad9"])
def test_a_pressed_hollow_sphere_converges_on_lames_solution_at_the_third_order(tmp_path, shape):
    radii, angles = np.random.default_rng(0).uniform([1, 0], [3, np.pi / 2], (500, 2)).T
    at = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    exact, errors = 100 / 2e4 / 26 * (0.4 * radii + 1.3 * 27 / 2 / radii**2) * np.sin(angles), []
    for count in (8, 16):
        lines = np.linspace(1, 3, count + 1), np.linspace(0, np.pi / 2, count + 1)
        write_grid(tmp_path, *lines, shape, warp=lambda r, a: (r * np.cos(a), r * np.sin(a)))
        work = stages({"pressure": {"left": 100.0}})
        model = static(
            tmp_path, [soil()], work, at, supports={"base": "y"}, geometry="axisymmetric"
        )
        errors.append(np.linalg.norm(model.predict({})["y"][0] - exact) / np.linalg.norm(exact))
    assert np.log2(errors[0] / errors[1]) > 2.7 and errors[1] < 3e-4


def graded(count, first, last):
    return np.append(0, np.geomspace(first, last, count))


def disc(folder, xs, depths, **table):
    """Ground under a circle of radius 1, which is the boundary "disc"."""
    write_grid(folder, xs, -depths[::-1], lines={"disc": ((0, 0), (1, 0))})
    sensor = Sensor("y", "displacement_y", np.array([[0.0, 0], [1, 0], [0, -1]]))
    return section(folder, [sensor], geometry="axisymmetric", **table)


def test_a_circular_load_settles_as_loves_does(tmp_path):
    xs = np.concatenate([1 - graded(6, 0.02, 1)[:0:-1], 1 + graded(16, 0.02, 2000)])
    work = stages({"pressure": {"disc": 100.0}})
    read = disc(tmp_path, xs, graded(16, 0.02, 2000), materials=[soil()], stages=work).predict({})
    centre, below = 2 * 100 * 0.91 / 2e4, 100 * 1.3 / 2e4 * (np.sqrt(0.5) + 0.4 * (np.sqrt(2) - 1))
    assert -read["y"][0] == pytest.approx([centre, 2 / np.pi * centre, below], rel=0.005)


@pytest.mark.slow
def test_a_circular_footing_fails_near_coxs_pressure(tmp_path):
    """A plate that is rigid in bending and free to stretch is a smooth, rigid footing."""
    xs = np.append(np.arange(21) / 10, [2.2, 2.5, 3, 4])
    depths = np.array([0, 3, 7, 12, 18, 25, 33, 42, 52, 65, 80, 100, 140, 200]) / 100
    sand = soil(
        law="mohr-coulomb",
        cohesion=1.6,
        friction=30.0,
        dilation=30.0,
        unit_weight=16.0,
        E=2e5,
        k0=0.5,
        tensile_strength=2.0,
    )
    work = stages(*({"pressure": {"disc": each}} for each in (225.6, 1.07 * 225.6)))
    footing = {"name": "footing", "line": "disc", "EI": 1e7, "EA": 1e-3}
    model = disc(tmp_path, xs, depths, materials=[sand], walls=[footing], stages=work)
    with pytest.raises(Collapse, match="stage 2"):
        model.predict({})


@pytest.mark.parametrize("clay", [{"permeability": 1e-10}, {"drainage": "undrained"}])
def test_an_aquifer_starts_at_rest_under_its_head_and_wells_draw_it_down(tmp_path, clay):
    lines = {"wells": ((20, -10), (20, -6)), "source": ((40, -10), (40, -6))}
    write_grid(
        tmp_path,
        np.arange(0, 41, 5),
        [-10, -6, -3, 0],
        region=lambda x, y: "clay" if y > -6 else "sand",
        lines=lines,
    )
    soils = [soil("clay", k0=0.7, **clay), soil("sand", permeability=1e-4, k0=0.5)]
    work = stages({}, {"heads": {"wells": -2.0}})
    model = static(
        tmp_path, soils, work, [(30, -8), (30, -3)], water_level=0.0, heads={"source": 2.0}
    )
    read = model.predict({})
    assert (
        read["pore"][0] / 9.81 == pytest.approx([10, 4], abs=0.01)
        and abs(read["y"][0]).max() < 1e-9
    )
    assert read["pore"][1, 0] / 9.81 == pytest.approx(8, abs=0.01) and read["y"][1, 1] < -1e-3
    y, frame = (section := model.section({})).points[section.cells[:, -1], 1], section.frames[0]
    assert -frame.stress[y[frame.cells] < -6, 0] == pytest.approx(0.5 * (18 * 8 - 98.1), rel=2e-3)


@pytest.mark.parametrize("geometry", ["plane-strain", "axisymmetric"])
def test_loads_at_a_founding_depth_compress_only_the_soil_below(tmp_path, geometry):
    write_grid(tmp_path, [0, 1, 2], [0, 3, 6, 8], "triangle", lines={"raft": ((0, 6), (2, 6))})
    loads = [RAFT, {"name": "old", "line": "top", "pressure": 10.0, "existing": True}]
    work = stages({}, {"apply": ["raft"]}, {"lift": ["old"]})
    model = static(tmp_path, [soil()], work, [(1, 8), (1, 3)], loads=loads, geometry=geometry)
    assert -model.predict({"raft.pressure": 40.0})["y"] * 2e4 * 0.7 / (1.3 * 0.4) == pytest.approx(
        np.array([[0, 0], [240, 120], [160, 90]]), abs=1e-6
    )


def test_the_floor_of_a_cut_heaves_by_what_is_dug(tmp_path):
    write_grid(tmp_path, [0, 2], [0, 3, 6, 8], region=lambda x, y: "top" if y > 6 else "soil")
    work = stages({"remove": ["top"]}, {"add": ["top"]})
    floor, ground = Sensor("floor", "heave", np.array([1.0])), soil(regions=["soil", "top"])
    read = section(tmp_path, [floor], materials=[ground], stages=work).predict({})["floor"]
    assert read[:, 0] * 2e4 * 0.7 / (1.3 * 0.4) == pytest.approx([36 * 6, -36 * (6 + 1)])


@pytest.mark.parametrize("contact", [None, CONTACT])
def test_a_raft_that_ends_on_a_line_of_symmetry_is_half_of_the_whole(tmp_path, contact):
    def run(xs, start):
        lines = {"raft": ((start, 0), (4, 0)), "yard": ((4, 0), (9, 0)), "far": ((-9, 0), (-4, 0))}
        write_grid(tmp_path, xs, [-8, -3, -1, 0], lines=lines)
        loaded = {"yard": 50.0} | ({"far": 50.0} if start else {})
        return section(
            tmp_path,
            [Sensor("moment", "wall_moment", np.arange(0.25, 4) - start)],
            materials=[soil(interface=contact)],
            walls=[WALL | {"line": "raft"}],
            stages=stages({"pressure": loaded}),
        ).predict({})

    xs = np.array([0, 1, 2, 3, 4, 6, 9.0])
    assert gap(run(xs, 0), run(np.union1d(-xs, xs), -4)) < 1e-5


def test_no_water_seeps_through_an_impermeable_side(tmp_path):
    def run(xs, **more):
        write_grid(tmp_path, xs, [-10, -6, -3, 0], lines={"wells": ((-5, -6), (5, -6))})
        work = stages({"heads": {"wells": -3.0}})
        sand = soil(drainage="drained")
        return static(tmp_path, [sand], work, [(1, -9)], water_level=0.0, **more).predict({})

    xs = np.array([0, 2, 5, 10, 20.0])
    assert gap(run(xs, impermeable=["left"]), run(np.union1d(-xs, xs))) < 1e-6


@pytest.mark.parametrize("level", [-5.0, -1.0])
def test_a_new_water_level_over_an_aquifer_holds_at_the_sides_too(tmp_path, level):
    write_grid(tmp_path, [0, 2, 4], [-10, -5, -3, -1, 0])
    water = {"water_level": -3.0, "heads": {"base": 0.0}}
    work, sand = stages({"water_level": level}), soil(drainage="drained")
    read = static(tmp_path, [sand], work, [(2, -6)], **water).predict({})
    assert read["pore"][0, 0] == pytest.approx(9.81 * np.interp(-6, [-10, level], [10, 0]))


def test_a_plug_that_the_water_may_lift_is_warned_of(tmp_path):
    def region(x, y):
        return "sand" if y < -8 else "dig" if x < 4 and y > -5 else "clay"

    write_grid(tmp_path, [0, 4, 8, 20], [-12, -8, -5, -2, 0], region=region)
    soils = [soil("clay", regions=["clay", "dig"], su=80.0, law="elastic"), soil("sand")]
    for pit_water, share in ((-5.0, 9.81 * 7 / (18 * 3)), (-2.0, 0)):
        work = stages({"remove": ["dig"], "pit_water": pit_water})
        found = static(tmp_path, soils, work, water_level=-1.0).cautions({})
        said = [f"{100 * share:.0f} %" in each for each in found if each.code == "uplift"]
        assert said == [True] * bool(share)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_section_has_the_hand_checks_of_a_pit(tmp_path, mirror):
    def checks(model):
        return {key.kind: each[0] for key, each in model.margins({}, []).checks.items()}

    def region(x, y):
        return "sand" if y < -15 else "dig" if x < 8 and y > -5 else "clay"

    sand = checks(walled(tmp_path, "triangle", mirror, ()))
    made = pit((), layers=[layer()], water_table=2.0, struts=[], stages=stages({"dig_to": 5.0}))
    assert sand["piping"] == pytest.approx(checks(made)["piping"], rel=0.02)
    lines = {"wall": ((8, -10), (8, 0)), "yard": ((9, 0), (13, 0))}
    write_grid(tmp_path, XS, YS, "triangle", region, lambda x, y: (mirror * x, y), lines)
    soils = [soil("clay", regions=["clay", "dig"], su=60.0, nu=0.49), soil("sand")]
    work = stages({"remove": ["dig"], "pit_water": -4.0, "pressure": {"yard": 20.0}})
    found = checks(
        section(tmp_path, (), materials=soils, walls=[WALL], stages=work, water_level=-1.0)
    )
    assert found["uplift"] == pytest.approx(18 * 10 / (9.81 * (14 - 1)))
    assert found["basal heave"] == pytest.approx(5.7 * 60 / (90 + 8 - 9.81 - 60 * 5 / 10))
