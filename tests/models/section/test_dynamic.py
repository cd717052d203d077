import pickle

import numpy as np
import pytest
from column_support import column, error, setup_for
from plane_meshes import DT, SHIPPED, dynamic, quake, write_grid
from scipy.sparse.linalg import splu

from backfem.core.data.signal import upsample
from backfem.core.errors import InputError
from backfem.core.settings import with_values
from backfem.fem.laws.elastic import isotropic
from backfem.fem.meshing.continuum import Continuum
from backfem.io.meshes.mesh import read_mesh
from backfem.models.section.dynamic import basis

RECORD = quake()
ROCK = {"vs": 700.0, "density": 2.2}
TIED = {"supports": {"base": "xy"}, "tied": ["left", "right"]}


def layers(upper=None, lower=None):
    return [
        {"name": "upper", "regions": ["upper"], "E": 1e5, "nu": 0.35, "density": 1.7}
        | (upper or {}),
        {"name": "lower", "regions": ["lower"], "vs": 280.0, "nu": 0.3, "density": 2.0}
        | (lower or {}),
    ]


def upper_or_lower(x, y):
    return "upper" if y > -8 else "lower"


@pytest.fixture
def flat(tmp_path):
    write_grid(tmp_path, [0, 4, 8], np.linspace(-20, 0, 11), region=upper_or_lower)
    return tmp_path


@pytest.fixture
def hill(tmp_path):
    def warp(x, y):
        return x, y + (y + 20) * 0.25 * np.sin(np.pi * (x / 40) ** 2)

    lines = np.linspace(0, 40, 6), np.linspace(-20, 0, 6)
    write_grid(tmp_path, *lines, "triangle", upper_or_lower, warp)
    return tmp_path


def as_column(motion, own, **more):
    upper = {"name": "upper", "thickness": 8.0, "E": 1e5, "nu": 0.35, "density": 1.7} | own
    lower = {"name": "lower", "thickness": 12.0, "vs": 280.0, "density": 2.0}
    return column([upper, lower], **more).build(setup_for(RECORD, (2.0,), motion))


@pytest.mark.parametrize("sides", [{}, TIED])
@pytest.mark.parametrize("motion", ["within", "outcrop"])
@pytest.mark.parametrize("own", [{}, {"damping": 0.08}])
@pytest.mark.parametrize("rayleigh", [None, (2.0, 8.0)])
def test_flat_layers_agree_with_the_soil_column(flat, rayleigh, own, motion, sides):
    shared = {"damping": 0.03, "rayleigh": rayleigh, "bedrock": ROCK}
    section = dynamic(flat, layers(own), RECORD, (3, -2), motion, **shared, **sides)
    expected = as_column(motion, own, **shared)
    computed = section.predict({})
    assert error(computed["x"], expected.predict({})["2"]) < 3e-3
    assert np.linalg.norm(computed["y"]) < 3e-3 * np.linalg.norm(computed["x"])
    first = section.derived({})["frequency_1"]
    assert first == (pytest.approx(expected.derived({})["frequency_1"][0], rel=1e-4), "Hz")


def test_sides_whose_nodes_do_not_match_can_be_tied(tmp_path):
    def warp(x, y):
        return x, y + 0.04 * x * np.sin(np.pi * y / 4 - 1) * (y not in (0, -8, -20))

    write_grid(tmp_path, [0, 4, 8], np.arange(-20, 1, 2), "triangle", upper_or_lower, warp)
    section = dynamic(tmp_path, layers(), RECORD, (8, -2), damping=0.03, **TIED)
    assert error(section.predict({})["x"], as_column("within", {}).predict({})["2"]) < 3e-3


def newmark(folder, ratios, point, substeps=16):
    """Average acceleration on the whole mesh, with Rayleigh damping pinned at 2 and 8 Hz."""
    mesh = read_mesh(folder / "mesh.msh")
    soil = Continuum(mesh.points, mesh.cells)
    stiffness = mass = damping = 0
    materials = (("upper", 1e5, 0.35, 1.7), ("lower", 2.0 * 280**2 * 2.6, 0.3, 2.0))
    for (name, modulus, nu, density), ratio in zip(materials, ratios, strict=True):
        cells = mesh.regions.named[name]
        elements = soil.elements(cells)
        tangent = np.tile(modulus * isotropic(nu), (elements.shape[0], 1, 1))
        k, m = elements.stiffness(tangent, soil.size), soil.mass(cells, density)
        stiffness, mass = stiffness + k, mass + m
        damping = damping + ratio * (2 * np.pi * 3.2 * m + k / (10 * np.pi))
    x, y = mesh.points.T
    free = np.flatnonzero(np.column_stack([y > -20, (y > -20) & (x > 0) & (x < 40)]))
    load = -(mass @ np.resize([1.0, 0.0], soil.size))[free]
    stiffness, damping, mass = (each[free][:, free] for each in (stiffness, damping, mass))
    h, node = DT / substeps, np.linalg.norm(mesh.points - point, axis=1).argmin()
    factors = splu((mass + h / 2 * damping + h * h / 4 * stiffness).tocsc())
    read, history = np.searchsorted(free, [2 * node, 2 * node + 1]), []
    u = v = a = np.zeros(len(free))
    for ground in upsample(RECORD, substeps)[: 300 * substeps]:
        u, v = u + h * v + h * h / 4 * a, v + h / 2 * a
        a = factors.solve(load * ground - damping @ v - stiffness @ u)
        u, v = u + h * h / 4 * a, v + h / 2 * a
        history.append(a[read] + np.array([ground, 0]))
    return np.array(history[::substeps]).T


@pytest.mark.parametrize("upper", [0.04, 0.1])
def test_the_reduced_path_agrees_with_newmarks_method_on_the_whole_mesh(hill, upper):
    point = (16, -8 + 3 * np.sin(np.pi * 0.4**2))
    more = {"damping": 0.04, "rayleigh": (2.0, 8.0)}
    computed = dynamic(hill, layers({"damping": upper}), RECORD, point, **more).predict({})
    along, up = newmark(hill, (upper, 0.04), point)
    assert error(computed["x"][:300], along) < 2e-3
    assert error(computed["y"][:300], up) < 5e-3


@pytest.mark.parametrize(("modulus", "vs"), [(1.2e5, 250.0), (1.5e4, 600.0), (8e5, 120.0)])
def test_the_error_keeps_to_the_tolerance_far_from_the_first_guess(hill, modulus, vs):
    def computed(tolerance, values, materials):
        model = dynamic(hill, materials, RECORD, (20, 0), damping=0.02, tolerance=tolerance)
        return model.predict(values)["x"]

    exact = computed(1e-6, {}, layers({"E": modulus}, {"vs": vs}))
    values = {"upper.E": modulus, "lower.vs": vs}
    for tolerance in (0.03, 0.001):
        assert error(computed(tolerance, values, layers()), exact) < tolerance


@pytest.mark.parametrize(
    ("values", "more"),
    [
        ({"upper.E": 8e4, "lower.density": 1.9, "upper.nu": 0.4, "damping": 0.04}, {}),
        ({"lower.vs": 300.0, "upper.damping": 0.03}, {"rayleigh": (2.0, 8.0)}),
        ({"upper.damping": 0.06}, {}),
        ({"bedrock.vs": 600.0, "upper.E": 9e4}, {"bedrock": ROCK, "motion": "outcrop"}),
    ],
)
def test_sensitivities_agree_with_differences_on_a_much_finer_basis(hill, values, more):
    materials = layers({"damping": 0.03} if "upper.damping" in values else {})
    model = dynamic(hill, materials, RECORD, (20, 0), damping=0.03, **more)

    def fine(values):
        settings = with_values(model._settings, values | {"tolerance": 1e-5})
        return dynamic(hill, record=RECORD, point=(20, 0), **more | dict(settings)).predict({})["x"]

    prediction, derivatives = model.sensitivities(values)
    assert np.array_equal(prediction["x"], model.predict(values)["x"])
    for name, value in values.items():
        up, down = (fine(values | {name: value * factor}) for factor in (1.002, 0.998))
        assert error(derivatives[name]["x"], (up - down) / (0.004 * value)) < 0.02


def test_an_answer_does_not_depend_on_earlier_trials_or_on_the_steps_asked_for(hill):
    used, fresh = (dynamic(hill, layers(), quake(2000), (20, 0), damping=0.03) for _ in "ab")
    used.predict({"upper.E": 5e3})
    copy = pickle.loads(pickle.dumps(used))
    whole = fresh.predict({"upper.E": 7e4})["x"]
    assert np.array_equal(copy.predict({"upper.E": 7e4})["x"], whole)
    first = used.predict({"upper.E": 7e4}, steps=700)["x"]
    assert 700 <= len(first) < 2000
    assert error(first[:700], whole[:700]) < 1e-3


def test_the_first_mode_of_flat_ground_sways_most_at_the_top(flat):
    section = dynamic(flat, layers(), RECORD, (3, 0), damping=0.03).section({})
    sway = section.frames[0].displacement
    assert section.kind == "modes"
    assert sway[section.points[:, 1] == 0] == pytest.approx(np.tile([1, 0], (5, 1)), abs=1e-8)


def test_peak_strains_are_those_of_the_soil_column(flat):
    strains = dynamic(flat, layers(), RECORD, (3, 0), damping=0.03).peak_strains({})
    # The strain grows about as the depth, and the lowest cell's centre is at 7 m of the 8 m.
    at_bottom = as_column("within", {}).peak_strains({})[0]
    assert strains.max() == pytest.approx(7 / 8 * at_bottom, rel=0.03)


def test_a_mesh_is_too_coarse_only_for_a_wide_band(hill):
    def warnings(band):
        model = dynamic(hill, layers(), 0.1 * quake(top=30), (20, 0), band=band, damping=0.03)
        return " ".join(model.cautions({}))

    assert "too coarse for the band" in warnings(None)
    assert warnings((0.3, 4.0)) == ""


@pytest.mark.parametrize(
    ("record", "values", "message"),
    [
        (50 * RECORD, {}, "shear strain"),
        (RECORD[250:], {}, "does not start quietly"),
        (RECORD, {"upper.density": 1700.0}, "Check the units"),
    ],
)
def test_ground_outside_the_models_reach_is_warned_of(flat, record, values, message):
    assert message in " ".join(
        dynamic(flat, layers(), record, (3, 0), damping=0.03).cautions(values)
    )


def test_a_basis_that_stopped_too_early_is_caught_against_the_whole_mesh(hill, monkeypatch):
    monkeypatch.setattr(basis.Reducer, "_unbalanced", lambda *_: None)
    model = dynamic(hill, layers(), quake(top=20), (20, 0), damping=0.02)
    assert "off that of the whole mesh" in " ".join(model.cautions({}))


OUTCROP = {"motion": "outcrop", "bedrock": ROCK}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"point": (20, 9)}, r'observations\["x"\].point.*outside the mesh'),
        ({"supports": {"left": "y"}}, "free to slide in x"),
        ({"motion": "outcrop"}, "needs bedrock"),
        ({"motion": None, "bedrock": ROCK}, "where the input was recorded"),
        (OUTCROP | {"supports": {"base": "xy", "left": "x"}}, '"left" is held in x'),
        (OUTCROP | {"bedrock": ROCK | {"boundary": "top"}}, '"top" is not a level line'),
        ({"tied": ["left", "base"]}, '"base" is not one line that rises'),
        ({"tied": ["left", "left"]}, "touch"),
        ({"unknowns": ("tolerance",)}, "no property of the ground"),
        ({"unknowns": ("bedrock.vs",), "bedrock": ROCK}, "has no effect"),
    ],
)
def test_bad_input_is_named(hill, change, message):
    with pytest.raises(InputError, match=message):
        dynamic(hill, layers(), RECORD, **{"point": (20, 0), "damping": 0.03} | change)


def test_sides_of_different_heights_cannot_be_tied(tmp_path):
    write_grid(tmp_path, [0, 9], [-20, -8, 0], "quad", upper_or_lower, lambda x, y: (x, y + x / 9))
    with pytest.raises(InputError, match=r'"left" runs from y = -20 to 0, but "right"'):
        dynamic(tmp_path, layers(), RECORD, (3, -2), damping=0.03, **TIED)


@pytest.mark.parametrize(
    ("materials", "message"), [(layers(), "has no damping"), (layers({"vs": 9.0}), "both E and vs")]
)
def test_a_material_needs_damping_and_one_stiffness(materials, message):
    with pytest.raises(ValueError, match=message):
        dynamic(SHIPPED, materials, RECORD, (0, 0))
