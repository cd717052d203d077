import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plane_meshes import SHAPES, SHIPPED, soil, static, write_gmsh, write_grid

from backfem.core.errors import Collapse, InputError
from backfem.io.meshes.mesh import read_mesh
from backfem.models.section.static.finer import quartered

LOAD = [{"name": "load", "pressure": {"top": 100.0}}]
CONSTRAINED = 2e4 * 0.7 / (1.3 * 0.4)
CUT = [
    soil("upper", regions=["upper", "lift 1", "lift 2"]),
    soil("middle", regions=["middle", "lift 3", "lift 4"], E=3e4, nu=0.35),
    soil("lower", E=5e4),
]
LIFTS = [{"name": f"dig {n}", "remove": [f"lift {n}"]} for n in (1, 2, 3, 4)]
FACE = [(4, 0), (4, -2.3), (4, -4), (7.7, -1.1)]


def cut(materials=CUT, stages=LIFTS, at=FACE, **more):
    return static(SHIPPED, materials, stages, at, mesh="cut.msh", **more)


def skewed(x, y):
    bulge = 0.02 * x * (4 - x) * y * (3 - y)
    return x + 2 * bulge, y - bulge


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("shape", [*SHAPES, ("triangle", "quad9")])
def test_a_distorted_patch_carries_a_uniform_stress_exactly(tmp_path, shape, mirror):
    def warp(x, y):
        x, y = skewed(x, y)
        return 5e5 + mirror * x, 4e6 + y

    write_grid(tmp_path, [0, 1, 2.5, 4], [0, 1.2, 2, 3], shape, warp=warp)
    stages = [{"name": "load", "pressure": {"top": 100.0, "right": 40.0}}]
    local = np.array([(1.7, 1.3), (4, 3), (0.2, 2.9)]) * [mirror, 1]
    supports = {"base": "y", "left": "x"}
    at = local + np.array([5e5, 4e6])
    model = static(tmp_path, [soil(unit_weight=0.0)], stages, at, supports=supports)

    stress = np.array([-40.0, -100.0])
    strain = 1.3 / 2e4 * (0.7 * stress - 0.3 * stress[::-1])
    moved = model.predict({})
    assert np.allclose(np.vstack([moved["x"], moved["y"]]).T, local * strain, rtol=1e-6, atol=0)
    assert np.allclose(model.section({}).frames[0].stress, [-40, -100, -42, 0], atol=1e-4)


@pytest.mark.parametrize("shape", ["triangle6", "quad9"])
def test_a_pressed_ring_converges_on_lames_solution_at_the_third_order(tmp_path, shape):
    radii, angles = np.random.default_rng(0).uniform([1, 0], [3, np.pi / 2], (2000, 2)).T
    at = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    exact = 1.3 * 100 / 2e4 / 8 * (0.4 * radii + 9 / radii) * np.cos(angles)
    errors = []
    for count in (4, 8, 16):
        lines = np.linspace(1, 3, count + 1), np.linspace(0, np.pi / 2, count + 1)
        write_grid(tmp_path, *lines, shape, warp=lambda r, a: (r * np.cos(a), r * np.sin(a)))
        stages = [{"name": "press", "pressure": {"left": 100.0}}]
        model = static(tmp_path, [soil()], stages, at, supports={"base": "y", "top": "x"})
        errors.append(np.linalg.norm(model.predict({})["x"][0] - exact) / np.linalg.norm(exact))
    assert np.all(np.log2(np.divide(errors[:-1], errors[1:])) > 2.7)
    assert errors[-1] < 1e-4


def test_digging_in_one_step_equals_digging_in_several():
    at_once = cut(stages=[{"name": "dig", "remove": [1, 2, 3, 4]}]).predict({})
    for name, stepwise in cut().predict({}).items():
        assert stepwise[-1] == pytest.approx(at_once[name][0], rel=1e-8)
        assert not np.allclose(stepwise[1], stepwise[-1], rtol=0.05)


def layered(folder):
    write_grid(folder, [0, 2], [0, 3, 6, 8], region=lambda x, y: "fill" if y > 6 else "soil")
    return [soil(), soil("fill", unit_weight=20.0)]


def test_removing_a_layer_heaves_the_ground_by_its_weight(tmp_path):
    model = static(tmp_path, layered(tmp_path), [{"name": "dig", "remove": ["fill"]}], [(1, 6)])
    assert model.predict({})["y"][0, 0] == pytest.approx(40 * 6 / CONSTRAINED)


def test_a_place_in_a_fill_counts_from_when_it_is_placed(tmp_path):
    stages = [{"name": "wait"}, {"name": "place", "add": ["fill"]}, *LOAD, {"name": "rest"}]
    stages.append({"name": "unload", "pressure": {"top": 0.0}})
    settled = -static(tmp_path, layered(tmp_path), stages, [(1, 7)]).predict({})["y"][:, 0]
    placed = 40 * 6 + 30
    assert settled * CONSTRAINED == pytest.approx([0, placed, placed + 700, placed + 700, placed])


def test_refilling_with_the_same_soil_takes_the_heave_back(tmp_path):
    stages = [{"name": "dig", "remove": ["fill"]}, {"name": "refill", "add": ["fill"]}]
    heave = static(tmp_path, layered(tmp_path), stages, [(1, 6)]).predict({})["y"][:, 0]
    assert heave == pytest.approx([240 / CONSTRAINED, 0])


def test_a_modulus_grows_from_the_top_of_its_material(tmp_path):
    write_grid(tmp_path, [0, 1], np.linspace(90, 100, 11))
    model = static(tmp_path, [soil(nu=0.0, E_gradient=2e3)], LOAD, [(0.5, 100)])
    assert model.predict({})["y"][0, 0] == pytest.approx(-100 / 2e3 * np.log(2), rel=1e-5)


def test_sensitivities_agree_with_differences():
    stages = [*LIFTS[:2], {"name": "load", "pressure": {"surface": 20.0}}]
    model = cut(stages=stages)
    values = {"upper.E": 1.5e4, "middle.nu": 0.25, "upper.unit_weight": 17.0}
    values["load.pressure.surface"] = 30.0
    _, derivatives = model.sensitivities(values)
    for name, value in values.items():
        up, down = (model.predict(values | {name: value * f})["x"] for f in (1.001, 0.999))
        slope = (up - down) / (0.002 * value)
        assert derivatives[name]["x"] == pytest.approx(slope, abs=1e-4 * np.abs(slope).max())


def test_the_first_stages_alone_and_a_pickled_copy_give_the_same():
    model = cut()
    first = pickle.loads(pickle.dumps(model)).predict({}, steps=2)["y"]
    assert np.array_equal(first, model.predict({})["y"][:2])


def test_undrained_soil_stands_until_the_pressure_is_twice_its_strength(tmp_path):
    write_grid(tmp_path, [0, 1], [0, 1, 2])
    stages = [{"name": f"{p:g} kPa", "pressure": {"top": p}} for p in (39.0, 41.0)]
    clay = soil(su=20.0, unit_weight=0.0)
    model = static(tmp_path, [clay], stages, [(0, 2)], supports={"base": "y", "left": "x"})
    with pytest.raises(Collapse, match="41 kPa") as caught:
        model.predict({})
    assert caught.value.step == 1
    assert [frame.name for frame in model.section({}).frames] == ["39 kPa"]


@pytest.mark.parametrize("shape", ["triangle6", "quad9"])
def test_a_quartered_mesh_is_the_mesh_of_half_the_size(tmp_path, shape):
    def curved(count):
        lines = np.linspace(0, 2, count + 1)
        return read_mesh(write_grid(tmp_path, lines, lines, shape, warp=lambda x, y: (x, y + x**2)))

    def nodes(mesh):
        return sorted(mesh.points[mesh.boundaries.named["top"].nodes].round(9).tolist())

    made, expected = quartered(curved(2)), curved(4)
    assert nodes(made) == nodes(expected)
    assert made.points.shape == expected.points.shape
    assert sorted(made.regions.named["soil"]) == list(range(len(expected.cells)))


def test_a_coarse_mesh_is_warned_of_and_a_fine_one_is_not(tmp_path):
    write_grid(tmp_path, [0, 4, 12], [0, 4, 8], "triangle", lambda x, y: str(x < 4 < y))
    materials, stages = [soil(regions=["True", "False"])], [{"name": "dig", "remove": ["True"]}]
    (warning,) = static(tmp_path, materials, stages, [(4, 6)]).cautions({})
    assert "too coarse" in warning
    assert cut(stages=[{"name": "dig", "remove": [1, 2, 3, 4]}], at=FACE[:2]).cautions({}) == []


@settings(max_examples=8)
@given(st.lists(st.floats(0, 1), min_size=20))
def test_sensors_rounded_to_the_centimetre_are_found_on_a_slope(shares):
    places = np.round(np.outer(shares, [-8, 4]) + np.array([452012, 118]), 2)
    materials = [soil("sand"), soil("clay"), soil("fill")]
    stages = [{"name": "build", "add": ["fill"]}]
    model = static(SHIPPED, materials, stages, places, mesh="embankment.msh")
    settlements = -model.predict({})["y"][0, np.argsort(places[:, 1])]
    assert settlements.min() > 0.005
    assert np.diff(settlements).min() > -1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"materials": CUT[:2]}, r'element \d+.*region "lower" has no material.*"lift 1"'),
        ({"materials": [*CUT, soil("b", regions=[7])]}, '"7" has two materials, "lower" and "b"'),
        ({"materials": [*CUT[:2], soil("lowre")]}, 'no region "lowre".*mean "lower".*"upper"'),
        ({"supports": {"bottom": "xy"}}, 'no boundary "bottom".*"base", "left"'),
        ({"supports": {"base": "y"}}, 'free to slide in x.*"left"'),
        ({"supports": {"left": "x"}}, "free to slide in y"),
        ({"supports": {"base": "x", "left": "y"}}, "free to turn"),
        ({"at": [(4, 0.2)]}, r'observations\["x"\].*\(4, 0.2\) is outside the mesh'),
        ({"at": [(4, 0), (2, -1.5)]}, r'\(2, -1.5\) is in soil that is removed.*"dig 2"'),
        ({"stages": [*LIFTS, {"name": "again", "remove": [1]}]}, '"again".*"1" is gone already'),
        ({"stages": [{"name": n, "add": [1]} for n in "ab"]}, '"b".*is there already'),
        ({"stages": [{"name": "a", "add": [1], "remove": [1]}]}, "removed and added"),
        ({"stages": [{"name": "a", "remove": [2, "upper"]}]}, '"lift 1" free to slide in y'),
        ({"stages": [{"name": "a", "remove": list(range(1, 8))}]}, "no soil stands"),
        ({"stages": [{"name": "a", "remove": [5, 1], "pressure": {"surface": 5}}]}, "free face"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        cut(**change)


def test_regions_that_do_not_share_their_nodes_are_refused(tmp_path):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1), (1, 1)]
    cells = [(2, "soil", 3, [1, 2, 3, 4]), (2, "soil", 3, [2, 5, 6, 7])]
    write_gmsh(tmp_path, points, cells)
    with pytest.raises(InputError, match="shares no side"):
        static(tmp_path, [soil()], LOAD)


def test_an_element_that_a_curved_side_folds_is_refused(tmp_path):
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0.45), (0.5, 0.5), (0, 0.5)]
    write_gmsh(tmp_path, points, [(2, "soil", 9, range(1, 7))])
    with pytest.raises(InputError, match=r"element 1.*folded"):
        static(tmp_path, [soil()], LOAD, supports={"left": "xy"})


def stresses(model):
    section = model.section({})
    frame = section.frames[-1]
    return section.points[section.cells[frame.cells]].mean(axis=1)[:, 1], frame


@pytest.mark.parametrize("level", [6.0, 11.0])
@pytest.mark.parametrize("shape", ["triangle", "quad"])
def test_a_k0_start_has_the_stress_of_the_soil_and_water_above(tmp_path, shape, level):
    write_grid(tmp_path, [0, 2, 5], [0, 3, 6, 8], shape, lambda x, y: "fill" if y > 6 else "soil")
    soils = [soil(k0=0.8), soil("fill", unit_weight=20.0, k0=1.5)]
    y, frame = stresses(static(tmp_path, soils, [{"name": "rest"}], water_level=level))
    pore = 9.81 * np.maximum(level - y, 0)
    total = np.interp(y, [0, 6, 8], [148, 40, 0]) + 9.81 * max(level - 8, 0)
    assert frame.cell_data["pore_pressure"] == pytest.approx(pore, abs=1e-9)
    assert -frame.stress[:, 1] == pytest.approx(total - pore)
    assert -frame.stress[:, 0] == pytest.approx(np.where(y > 6, 1.5, 0.8) * (total - pore))


def test_a_cut_under_water_is_a_dry_one_in_submerged_soil():
    submerged = [each | {"unit_weight": 18.0 - 9.81} for each in CUT]
    wet, dry = cut(water_level=2.0).predict({}), cut(submerged).predict({})
    assert wet["x"] == pytest.approx(dry["x"], rel=1e-6)


def test_a_k0_start_on_a_slope_first_finds_its_balance(tmp_path):
    write_grid(tmp_path, np.arange(9), np.arange(5), warp=lambda x, y: (x, y * (1 + x / 8)))
    model = static(tmp_path, [soil(k0=1.0)], [{"name": "rest"}], [(4, 6)])
    assert model.predict({})["x"] == pytest.approx(0, abs=1e-12)
    _, frame = stresses(model)
    assert np.abs(frame.stress[:, 3]).max() > 3
