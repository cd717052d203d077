"""Biot's equations against closed forms, on sections."""

import datetime

import numpy as np
import pytest
from plane_meshes import soil, static, write_grid
from scipy.integrate import quad
from scipy.optimize import brentq

from backfem.core.data.observations import Sensor
from backfem.core.errors import Collapse, InputError
from backfem.fem.construction.members import Wall
from backfem.fem.construction.works import Loads, Pressure, Works
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.mesh import GroundMesh
from backfem.fem.readout.gauges import Instrumented, in_ground
from backfem.fem.schema import timeline
from backfem.fem.schema.strata import Drains, Stratum
from backfem.fem.schema.structures import Plate
from backfem.fem.solving.sensitivity import predict
from backfem.io.meshes.mesh import read_mesh
from backfem.models.section.schema import StaticSchema

MODULUS = 2e4 * 0.7 / (1.3 * 0.4)
UNIT = 9.81 / MODULUS / 86400  # the permeability for which cv is 1 m² a day
ROOTS = (np.arange(2000)[:, None] + 0.5) * np.pi
LOAD = {"name": "load", "days": 0.0, "pressure": {"top": 100.0}}
DAY = datetime.date(2026, 1, 1)


def waits(*ends):
    return [{"name": f"day {b:g}", "days": b - a} for a, b in zip((0.0, *ends), ends, strict=False)]


def column(folder, stages, cells=16, shape="quad", at=((0.5, 1), (0.5, 0)), clay=None, **more):
    """Clay 1 m thick that drains at its top."""
    write_grid(folder, [0, 1], np.linspace(0, 1, cells + 1), shape)
    keys = {"consolidation": True, "water_level": 1.0} | more
    return static(folder, [soil(**{"permeability": UNIT} | (clay or {}))], stages, at, **keys)


def terzaghi(time, depths=1.0):
    """The degree of consolidation, and the excess pressure over the load."""
    decay = np.exp(-(ROOTS**2) * time)
    return 1 - (2 / ROOTS**2 * decay).sum(), (2 / ROOTS * np.sin(ROOTS * depths) * decay).sum(
        axis=0
    )


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("shape", ["quad", "triangle"])
def test_a_layer_consolidates_as_terzaghis_does(tmp_path, shape):
    times = (0.02, 0.1, 0.3, 0.848, 3.0)
    read = column(tmp_path, [LOAD, *waits(*times)], shape=shape).predict({})
    degree, base = np.transpose([(u, p[0]) for u, p in map(terzaghi, times)])
    assert -read["y"][:, 0] * MODULUS / 100 == pytest.approx([0, *degree], abs=0.004)
    assert read["excess"][:, 1] / 100 == pytest.approx([1, *base], abs=0.006)
    assert read["pore"] - read["excess"] == pytest.approx(np.tile([0, 9.81], (6, 1)))


@pytest.mark.parametrize("time", [1e-1, 1.0, 1e2, 1e6])
def test_one_long_wait_is_accurate_whatever_the_permeability(tmp_path, time):
    settled = -column(tmp_path, [LOAD, *waits(time)]).predict({})["y"][1, 0] * MODULUS / 100
    assert settled == pytest.approx(terzaghi(time)[0], abs=0.004)


@pytest.mark.parametrize("shape", ["quad", "triangle"])
def test_the_pressure_converges_at_the_second_order_in_space(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(timeline, "STEPS", 48)
    depths, errors = np.linspace(0, 1, 101), []
    for cells in (4, 8, 16):
        lines = np.linspace(0, 1, cells + 1)
        write_grid(tmp_path, lines[:2], lines, shape)
        at = np.column_stack([0.4 / cells + 0 * depths, 1 - depths])
        stages = [LOAD, *waits(0.1)]
        model = static(tmp_path, [soil(permeability=UNIT)], stages, at, consolidation=True)
        errors.append(
            np.linalg.norm(model.predict({})["excess"][1] / 100 - terzaghi(0.1, depths)[1])
        )
    assert (orders(errors) > 1.85).all()


def test_a_ramp_converges_on_olsons_solution_at_the_second_order_in_time(tmp_path, monkeypatch):
    exact, errors = 1 - (2 / ROOTS**4 * (1 - np.exp(-(ROOTS**2) * 0.5))).sum() / 0.5, []
    for steps in (4, 8, 16):
        monkeypatch.setattr(timeline, "STEPS", steps)
        read = column(tmp_path, [LOAD | {"days": 0.5}], cells=128).predict({})
        errors.append(abs(-read["y"][0, 0] * MODULUS / 100 - exact))
    assert (orders(errors) > 1.8).all() and errors[1] < 0.004


def mandel(times):
    """The pressure at the centre over its first value, for nu = 0.2."""
    brackets = [(n * np.pi + 1e-6, (n + 0.5) * np.pi - 1e-9) for n in range(200)]
    roots = np.array([[brentq(lambda a: np.tan(a) - 0.8 / 0.3 * a, *each)] for each in brackets])
    sine, cosine = np.sin(roots), np.cos(roots)
    terms = sine * (1 - cosine) / (roots - sine * cosine) * np.exp(-(roots**2) * times)
    return 2 * terms.sum(axis=0)


def slab(folder, cells, times):
    """Half of Mandel's slab, under a plate that is rigid in bending and free to stretch."""
    mesh = read_mesh(write_grid(folder, np.linspace(-1, 1, 2 * cells + 1), [0, 0.25, 0.5]))
    (x, y), named = mesh.points.T, mesh.boundaries.named
    top = named["top"].nodes[np.argsort(x[named["top"].nodes])]
    held = np.column_stack([np.abs(x) < 1e-9, y == 0])
    plated = GroundMesh(mesh.points, mesh.cells, held, [top])
    ground = Ground(plated, np.zeros((len(times) + 2, len(mesh.cells)), int))
    clay = {"name": "clay", "E": 2e4, "nu": 0.2, "unit_weight": 0.0}
    clay["permeability"] = 9.81 / (2e4 * 0.8 / (1.2 * 0.6)) / 86400
    table = {"mesh": "-", "supports": {}, "materials": [clay | {"regions": [1]}]}
    time = StaticSchema(**table, stages=[LOAD, *waits(*times)], consolidation=True)
    faces = np.column_stack([top[2::2], top[:-1:2], top[1::2]])
    sides = np.flatnonzero(np.abs(x) == 1)
    loads = [
        Loads(""),
        *(Loads(e.name, [Pressure("", faces, 200.0)], drained=sides) for e in time.stages),
    ]
    strata = [Stratum(**clay)]
    works = Works(
        ground,
        strata,
        loads,
        time,
        np.inf,
        walls=[Wall("plate", plated.walls[0], Plate(EI=1e7, EA=1e-3))],
    )
    sensor = Sensor("p", "excess_pore_pressure", np.array([[0.0, 0.0]]))
    return predict(Instrumented(works, {"p": in_ground(works, sensor)}))["p"][:, 0] / 100


def test_the_pressure_in_mandels_slab_first_rises(tmp_path):
    times = np.array([0.01, 0.05, 0.1, 0.5, 1.0])
    assert mandel(times) == pytest.approx([1.044, 1.099, 1.095, 0.593, 0.259], abs=1e-3)
    assert slab(tmp_path, 16, times.tolist()) == pytest.approx([1, *mandel(times)], abs=0.005)


def test_mandels_slab_converges_at_the_second_order(tmp_path, monkeypatch):
    errors = []
    for cells in (4, 8, 16):
        monkeypatch.setattr(timeline, "STEPS", cells)
        errors.append(abs(slab(tmp_path, cells, [0.1])[1] - mandel(np.array([0.1]))[0]))
    assert (orders(errors) > 1.7).all()


def layered(folder, cells):
    """Schiffman and Stein's four layers, with their feet as metres and their load as kPa."""
    bases, rows = np.array([-10.0, -30, -60, -80]), []
    for name, cv, mv in zip(
        "abcd", (0.0411, 0.1918, 0.0548, 0.0686), (3.07, 1.95, 0.974, 1.95), strict=True
    ):
        rows.append(soil(name, E=1000 / mv, nu=0.0, permeability=cv * mv / 1000 * 9.81 / 86400))
    lines = np.linspace(-80, 0, cells + 1)
    write_grid(folder, [0, 10], lines, region=lambda x, y: "abcd"[(y < bases).sum()])
    stages = [LOAD, *waits(740.0, 2930.0, 7195.0)]
    model = static(folder, rows, stages, [(0, 0)], consolidation=True, drained=["top", "base"])
    return -model.predict({})["y"][1:, 0]


def test_four_layers_settle_as_schiffman_and_steins_do_and_converge(tmp_path, monkeypatch):
    assert layered(tmp_path, 64) == pytest.approx([3.481, 6.987, 10.451], rel=0.004)
    found = []
    for cells in (16, 32, 64, 128):
        monkeypatch.setattr(timeline, "STEPS", cells // 4)
        found.append(layered(tmp_path, cells))
    assert (orders(np.linalg.norm(np.diff(found, axis=0), axis=1)) > 1.7).all()


def test_flow_sideways_has_the_horizontal_permeability(tmp_path):
    """Soil held in y and pressed from the side is Terzaghi's layer, lying down."""
    write_grid(tmp_path, np.linspace(0, 1, 17), [0, 1])
    clay = soil(permeability=UNIT / 5, permeability_ratio=5.0, unit_weight=0.0)
    stages = [LOAD | {"pressure": {"right": 100.0}}, *waits(0.3)]
    supports = {"base": "y", "top": "y", "left": "x"}
    model = static(tmp_path, [clay], stages, [(1, 0.5)], consolidation=True, supports=supports)
    assert -model.predict({})["x"][1, 0] * MODULUS / 100 == pytest.approx(
        terzaghi(0.3)[0], abs=0.004
    )


@pytest.mark.parametrize("smear", [{}, {"smear_diameter": 0.15, "smear_ratio": 3.0}])
def test_drains_take_water_at_hansbos_rate(smear):
    drains = Drains(spacing=1.5, diameter=0.05, **smear)
    cylinder, s, ratio = (
        1.05 * 1.5,
        smear.get("smear_diameter", 0.05) / 0.05,
        smear.get("smear_ratio", 1),
    )
    mu = np.log(cylinder / 0.05 / s) + ratio * np.log(s) - 0.75
    assert drains.intake == pytest.approx(8 / (mu * cylinder**2), rel=0.01)


def test_the_rate_of_drains_is_that_of_the_flow_in_one_cylinder():
    drains = Drains(
        spacing=1.0, diameter=0.3, pattern="square", smear_diameter=0.5, smear_ratio=2.0
    )
    edge = 1 / np.sqrt(np.pi)

    def head(radius):
        """Where each m³ of soil gives up a unit of water."""
        return quad(lambda r: (1 + (r < 0.25)) * (edge**2 - r**2) / (2 * r), 0.15, radius)[0]

    mean = quad(lambda r: 2 * r * head(r), 0.15, edge, points=[0.25])[0] / (edge**2 - 0.15**2)
    assert drains.intake == pytest.approx(1 / mean, rel=1e-5)


def test_drains_and_vertical_flow_combine_by_carrillos_rule_once_they_are_in(tmp_path):
    drains = {"spacing": 2.0, "diameter": 0.05, "from_stage": "day 0.4"}
    clay = {"drains": drains, "permeability_ratio": 4.0}
    read = column(tmp_path, [LOAD, *waits(0.1, 0.4)], clay=clay).predict({})
    radial = np.exp(-4 * Drains(**drains).intake * 0.3)
    degrees = [terzaghi(0.1)[0], 1 - (1 - terzaghi(0.4)[0]) * radial]
    assert -read["y"][1:, 0] * MODULUS / 100 == pytest.approx(degrees, abs=0.004)


def test_readings_on_any_date_are_those_of_that_date(tmp_path):
    stages = [{"name": "load", "date": DAY + datetime.timedelta(20), "pressure": {"top": 100.0}}]
    days = np.array([3, 4, 11, 20, 21, 50, 300])
    dates = [DAY + datetime.timedelta(int(each)) for each in (-5, 0, *days)]
    model = column(
        tmp_path, stages, 32, clay={"permeability": UNIT / 100}, start_date=DAY, dates=dates
    )
    lasted = np.minimum(days, 20) / 100
    rest = np.exp(-(ROOTS**2) * (days / 100 - lasted)) - np.exp(-(ROOTS**2) * days / 100)
    exact = (lasted - (2 / ROOTS**4 * rest).sum(axis=0)) / 0.2
    assert -model.predict({})["y"][:, 0] * MODULUS / 100 == pytest.approx(exact, abs=0.003)
    assert model.predict({}, 2)["y"] == pytest.approx(model.predict({})["y"][:2])
    assert [frame.name for frame in model.section({}).frames] == ["load"]


@pytest.mark.parametrize("stages", [[LOAD], [LOAD, *waits(30.0)], [LOAD, *waits(5000.0)]])
def test_the_final_settlement_and_the_time_to_90_per_cent_are_terzaghis(tmp_path, stages):
    derived = column(tmp_path, stages, clay={"permeability": UNIT / 400}).derived({})
    assert derived["final_settlement"] == (pytest.approx(100 / MODULUS, rel=1e-5), "m")
    assert derived["days_to_90_percent"] == (pytest.approx(0.848 * 400, rel=0.02), "days")


def test_a_lowered_water_level_reaches_clay_only_with_time(tmp_path):
    stages = [{"name": "lower", "days": 0.0, "water_level": 1.0}, *waits(0.2, 20.0)]
    write_grid(tmp_path, [0, 1], [*np.linspace(0, 1, 17), 3], region=lambda x, y: str(int(y > 1)))
    soils = [soil("0", permeability=UNIT), soil("1", drainage="drained")]
    read = static(
        tmp_path, soils, stages, [(0, 0), (0, 1)], consolidation=True, water_level=3.0
    ).predict({})
    left = np.array([1, terzaghi(0.2)[1][0], 0])
    assert read["pore"][:, 0] == pytest.approx(9.81 * (1 + 2 * left), abs=0.1)
    assert -read["y"][-1, 1] == pytest.approx(19.62 / MODULUS, rel=1e-3)


def test_clay_that_is_dug_and_clay_that_is_placed_keep_the_balance_of_water(tmp_path):
    """In no time the water takes every change, whatever has flowed through that clay."""
    write_grid(
        tmp_path, [0, 1], np.linspace(0, 1, 9), region=lambda x, y: "cap" if y > 0.75 else "soil"
    )
    clay = soil(regions=["soil", "cap"], permeability=UNIT)
    stages = [LOAD, *waits(0.1), {"name": "dig", "days": 0.0, "remove": ["cap"]}]
    stages += [{"name": "fill", "days": 0.0, "add": ["cap"]}, {"name": "rest", "days": 50.0}]
    read = static(tmp_path, [clay], stages, [(0, 0.75), (0, 0)], consolidation=True).predict({})
    assert read["y"][2, 0] == pytest.approx(read["y"][1, 0], rel=1e-3)
    assert np.diff(read["excess"][1:4, 1]) == pytest.approx([-104.5, 104.5], rel=1e-3)
    assert read["y"][-1, 0] == pytest.approx(-75 / MODULUS, rel=1e-3)


@pytest.mark.parametrize("shape", ["quad", "triangle"])
def test_undrained_soil_keeps_its_volume_and_its_water_takes_the_mean_stress(tmp_path, shape):
    write_grid(tmp_path, [0, 0.4, 1], [0, 0.7, 2], shape)
    clay = soil(drainage="undrained", unit_weight=0.0)
    stages, supports = (
        [{"name": "load", "pressure": {"top": 100.0, "right": 40.0}}],
        {"base": "y", "left": "x"},
    )
    read = static(tmp_path, [clay], stages, [(1, 2)], supports=supports).predict({})
    strain = 30 / (2e4 / 1.3)
    found = [read[name][0, 0] for name in ("x", "y", "excess")]
    assert found == pytest.approx([strain, -2 * strain, 70.0], rel=1e-4)


@pytest.mark.parametrize(
    ("strength", "limit"),
    [
        ({"su": 20.0}, 40.0),
        (
            {"law": "mohr-coulomb", "cohesion": 20.0, "friction": 30.0, "tensile_strength": 30.0},
            34.64,
        ),
    ],
)
def test_undrained_strength_comes_from_su_or_from_the_effective_stress(tmp_path, strength, limit):
    """Drained, the frictional soil would carry 69 kPa. Undrained it carries 2·c·cos φ."""
    write_grid(tmp_path, [0, 1], [0, 1, 2])
    clay = soil(drainage="undrained", unit_weight=0.0, **{"tensile_strength": 30.0} | strength)
    stages = [{"name": f"{f:g}", "pressure": {"top": f * limit}} for f in (0.99, 1.01)]
    model = static(tmp_path, [clay], stages, [(0, 2)], supports={"base": "y", "left": "x"})
    with pytest.raises(Collapse, match=r'"1\.01"'):
        model.predict({})


LAWS = {
    "elastic": {},
    "mohr-coulomb": {"cohesion": 5.0, "friction": 25.0},
    "small-strain": {"cohesion": 5.0, "friction": 25.0},
    "hardening-soil": {"cohesion": 5.0, "friction": 25.0, "Eoed": 2.5e3, "Eur": 1.2e4, "nu": 0.2},
}
EVERY_LAW = [law if law == "elastic" else pytest.param(law, marks=pytest.mark.slow) for law in LAWS]


def embankment(folder, law, **keys):
    def region(x, y):
        return "soil" if y < 0 else "fill" if x < 3 else "air"

    write_grid(folder, [0, 1.5, 3, 4.5, 7, 12], [-6, -3.5, -1.8, -0.7, 0, 1], region=region)
    clay = soil(law=law, E=3e3, k0=0.6, permeability=2e-9, permeability_ratio=2.0, **LAWS[law])
    if law == "hardening-soil":
        clay["E50"] = clay.pop("E")
    soils = [
        clay | keys,
        soil("fill", drainage="drained"),
        soil("air", unit_weight=0.0, E=1.0, drainage="drained"),
    ]
    stages = [{"name": "build", "days": 10.0, "add": ["fill", "air"]}, *waits(100.0)]
    return static(folder, soils, stages, [(0, 0), (3, -2)], consolidation=True, water_level=0.0)


@pytest.mark.parametrize("law", EVERY_LAW)
def test_sensitivities_match_differences_in_every_law(tmp_path, law):
    model = embankment(tmp_path, law, drains={"spacing": 3.0, "diameter": 0.05})
    values = {
        "soil.E50" if law == "hardening-soil" else "soil.E": 3e3,
        "soil.permeability": 1e-9,
        "soil.permeability_ratio": 2.0,
    }
    values |= {"soil.drains.spacing": 3.0}
    _, slopes = model.sensitivities(values)
    for name, value in values.items():
        up, down = (model.predict(values | {name: value * f}) for f in (1.001, 0.999))
        for sensor in ("y", "excess"):
            slope = (up[sensor] - down[sensor]) / (0.002 * value)
            assert slopes[name][sensor] == pytest.approx(slope, abs=0.01 * np.abs(slope).max())


@pytest.mark.parametrize("law", EVERY_LAW)
def test_very_permeable_soil_is_drained_soil_in_every_law(tmp_path, law):
    quick = embankment(tmp_path, law, permeability=1e-2).predict({})
    assert np.abs(quick["excess"]).max() < 1e-3
    slow = embankment(tmp_path, law)
    assert slow.predict({})["excess"][0, 1] > 3
    assert slow.derived({})["final_settlement"][0] == pytest.approx(
        -quick["y"][-1, 0], rel=1e-4 if law == "elastic" else 0.25
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"clay": {"permeability": None}}, "permeability.*consolidation needs it"),
        ({"clay": {"drainage": "drained"}}, "no soil consolidates"),
        ({"clay": {"su": 30.0}}, 'add drainage = "undrained"'),
        ({"clay": {"drains": {"spacing": 1.0, "diameter": 50.0}}}, "drains overlap"),
        ({"clay": {"drains": {"spacing": 1.0, "diameter": 0.1, "from_stage": "lod"}}}, '"load"'),
        ({"clay": {"unit_weight": 8.0}}, "unit_weight.*stress negative"),
        ({"clay": {"law": "mohr-coulomb", "friction": 20.0, "k0": 0.3}}, "k0.*yield surface"),
        ({"clay": {"k0": 0.5}, "initial_stress": "gravity"}, "its own K0"),
        ({"drained": ["tpo"]}, 'no boundary "tpo"'),
        ({"dates": [DAY]}, "start_date"),
        ({"start_date": DAY, "stages": [LOAD | {"date": DAY.replace(day=9)}]}, "8 days, and not 0"),
        ({"start_date": DAY, "stages": [{"name": "a", "date": DAY.replace(year=2025)}]}, "before"),
    ],
)
def test_bad_input_is_named(tmp_path, change, message):
    with pytest.raises((InputError, ValueError), match=f"(?s){message}"):
        column(tmp_path, **{"stages": [LOAD]} | change)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"stages": [{"name": "load", "pressure": {"top": 1.0}}]}, "instant-stage"),
        ({"stages": [LOAD | {"days": 3.0}], "consolidation": False}, "no-consolidation"),
        ({"stages": [{"name": "a"}], "consolidation": False}, "no-consolidation"),
        ({"stages": [LOAD | {"pressure": {"top": -120.0}}]}, "suction"),
        ({"stages": [LOAD, *waits(1e-4)], "cells": 2}, "coarse-mesh"),
    ],
)
def test_doubtful_input_is_warned_of(tmp_path, change, code):
    assert [each.code for each in column(tmp_path, **change).cautions({})] == [code]


def test_a_water_level_through_the_middle_of_cells_has_a_derivative(tmp_path):
    write_grid(tmp_path, [0, 1], [0, 2, 4, 6])
    work = [{"name": "load", "pressure": {"top": 50.0}, "water_level": 4.0, "days": 1e6}]
    keys = {"water_level": 5.0, "consolidation": True}
    model = static(tmp_path, [soil(permeability=1e-8)], work, [(0.5, 4)], **keys)
    slope = model.sensitivities({"water_level": 5.0})[1]["water_level"]["y"]
    assert slope[0, 0] == pytest.approx(-9.81 * 4 * 1.3 * 0.4 / (2e4 * 0.7), rel=0.01)
