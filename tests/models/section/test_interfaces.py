"""Interfaces on lines with no wall: joints, and soil against concrete."""

import numpy as np
import pytest
from pits import gap, stages
from plane_meshes import soil, static, write_grid

from backfem.core.errors import Collapse, InputError

JOINT = {"name": "joint", "line": "joint", "normal_stiffness": 1e4, "shear_stiffness": 2e3}
STIFF = {"normal_stiffness": 1e11, "shear_stiffness": 1e11}
OEDOMETRIC = 2e4 * 0.7 / (1.3 * 0.4)


def column(folder, shape="quad", materials=None, work=None, joint=None, **more):
    """Two layers, with a level joint between them at y = 4."""
    lines = {"joint": ((0, 4), (2, 4))}
    write_grid(folder, [0, 1, 2], range(9), shape, lambda x, y: "ab"[int(y > 4)], lines=lines)
    work = work or stages({"pressure": {"top": 50.0}})
    keys = {"interfaces": [JOINT | (joint or {})]} | more
    return static(folder, materials or [soil("a"), soil("b")], work, [(1, 8), (1, 2)], **keys)


@pytest.mark.parametrize("geometry", ["plane-strain", "axisymmetric"])
@pytest.mark.parametrize("shape", ["quad", "triangle"])
def test_an_elastic_joint_closes_by_the_stress_over_its_stiffness(tmp_path, shape, geometry):
    model = column(tmp_path, shape, geometry=geometry, water_level=6.0, initial_stress="k0")
    read, slopes = model.sensitivities({"joint.normal_stiffness": 1e4})
    assert -read["y"][0] == pytest.approx([400 / OEDOMETRIC + 50 / 1e4, 100 / OEDOMETRIC])
    assert slopes["joint.normal_stiffness"]["y"][0, 0] == pytest.approx(50 / 1e8, rel=1e-4)


def test_a_joint_is_bared_by_digging_and_soil_comes_back_free_of_stress(tmp_path):
    work = stages({"remove": ["b"]}, {"pressure": {"joint": 10.0}}, {"add": ["b"]})
    write_grid(
        tmp_path,
        [0, 2],
        [0, 4, 8],
        region=lambda x, y: "ab"[int(y > 4)],
        lines={"joint": ((0, 4), (2, 4))},
    )
    model = static(tmp_path, [soil("a"), soil("b", k0=2.0)], work, [(1, 2)], interfaces=[JOINT])
    assert model.predict({})["y"][:, 0] * OEDOMETRIC == pytest.approx([144, 124, 0], abs=1e-6)
    frame = model.section({}).frames[-1]
    assert frame.stress[frame.material == 1, 0] == pytest.approx(-36 * 0.3 / 0.7)


def test_water_seeps_and_consolidates_across_a_joint(tmp_path):
    clays = [soil(each, permeability=1e-8) for each in "ab"]
    work = stages({"pressure": {"top": 50.0}, "days": 0.0}, {"heads": {"base": 5.0}, "days": 5.0})
    keys = {"materials": clays, "work": work, "water_level": 8.0, "consolidation": True}
    jointed, whole = column(tmp_path, joint=STIFF, **keys), column(tmp_path, interfaces=[], **keys)
    read, plain = jointed.predict({}), whole.predict({})
    assert gap({name: read[name] for name in ("y", "pore", "excess")}, plain) < 1e-4


def test_a_stiff_joint_with_a_corner_and_a_tip_in_the_soil_changes_nothing(tmp_path):
    def run(joints):
        return static(tmp_path, [soil()], work, [(3, 5), (5.5, 3)], interfaces=joints).predict({})

    lines = {"joint": ((2, 2), (2, 6)), "sole": ((2, 2), (5, 2)), "yard": ((0, 6), (3, 6))}
    write_grid(tmp_path, range(8), range(7), "triangle", lines=lines)
    work, rough = stages({"pressure": {"yard": 50.0}}), JOINT | STIFF | {"cohesion": 1e3}
    assert gap(run([rough, rough | {"name": "sole", "line": "sole"}]), run([])) < 1e-3


def block(folder, push, contact, sides=("side", "toe"), **more):
    """Concrete 4 m wide and 1 m high on strong sand, pushed from its left."""

    def region(x, y):
        return "sand" if y < 0 else "block" if 2 < x < 6 else "air"

    lines = {"joint": ((2, 0), (6, 0)), "side": ((2, 0), (2, 1)), "toe": ((6, 0), (6, 1))}
    write_grid(folder, range(9), [-3, -1, 0, 1], region=region, lines=lines)
    sand = soil("sand", law="mohr-coulomb", cohesion=100.0, friction=35.0)
    concrete = soil("block", regions=["block", "air"], E=3e7, unit_weight=25.0)
    work = stages({"remove": ["air"]}, {"pressure": {"side": push}})
    joints = [JOINT | {"normal_stiffness": 4e5, "shear_stiffness": 4e4} | contact]
    joints += [JOINT | {"name": each, "line": each} for each in sides]
    return static(folder, [concrete, sand], work, [(4, 1)], interfaces=joints, **more)


@pytest.mark.parametrize("water", [None, 1.0])
def test_a_block_slides_at_coulombs_force_under_its_buoyant_weight(tmp_path, water):
    limit = 4 * (25 - 9.81 * bool(water)) * np.tan(np.radians(20))
    held = block(tmp_path, 0.98 * limit, {"friction": 20.0}, water_level=water)
    assert held.predict({})["x"][1, 0] > 0
    with pytest.raises(Collapse, match="stage 2"):
        block(tmp_path, 1.02 * limit, {"friction": 20.0}, water_level=water).predict({})


def test_its_factor_of_safety_has_a_share_of_the_soils_strength(tmp_path):
    model = block(tmp_path, 60.0, {"strength_ratio": 0.2})
    factor = np.exp(model.margins({}, ["stage 2"]).limits["stage 2"].levels[0])
    assert factor == pytest.approx(0.2 * (400 + 100 * np.tan(np.radians(35))) / 60, rel=0.01)


def test_an_end_that_digging_would_leave_stuck_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"ends at \(6, 0\) against soil that is dug"):
        block(tmp_path, 1.0, {"friction": 20.0}, ["side"])


CLAY = {"law": "mohr-coulomb", "su": 50.0}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"joint": {"line": "top"}}, "cells on both sides"),
        ({"joint": {"strength_ratio": 0.5}}, "the soil has no strength"),
        (
            {"joint": {"strength_ratio": 0.5}, "materials": [soil(e, **CLAY) for e in "ab"]},
            "both have a strength",
        ),
        ({"walls": [{"name": "w", "line": "joint", "EI": 1.0, "EA": 1.0}]}, "on the same line"),
        ({"impermeable": ["joint"]}, "inside the soil"),
    ],
)
def test_an_interface_that_cannot_be_meant_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        column(tmp_path, **keys)
