import math

import numpy as np
import pits
import pytest
from plane_meshes import soil, static, write_grid

from backfem.analysis.safety.factors import extrapolated
from backfem.core.data.observations import Sensor

STAGE = [{"name": "built"}]
COULOMB = {"law": "mohr-coulomb", "unit_weight": 20.0, "cohesion": 10.0, "friction": 20.0}


def slope(folder, material, rows=6, **more):
    """Griffiths and Lane's first example: 10 m high at 2:1, on a firm base."""
    lines = np.linspace(0, 1, 2 * rows + 1), np.linspace(0, 10, rows + 1)
    write_grid(folder, *lines, "quad9", warp=lambda x, y: (x * (32 - 2 * y), y))
    return static(folder, [material], STAGE, supports={"base": "xy", "left": "x"}, **more)


def limit(model, stage="built", values=None, trials=()):
    return model.margins(values or {}, [stage], trials).limits[stage]


def factor(*arguments, **keys):
    return math.exp(limit(*arguments, **keys).levels[0])


def test_a_slope_has_griffiths_and_lanes_factor_and_fails_through_its_toe(tmp_path):
    coarse, found = (limit(slope(tmp_path, soil(**COULOMB), rows)) for rows in (6, 12))
    assert coarse.levels[0] > found.levels[0]
    assert 1.35 < extrapolated(coarse.levels[0], found.levels[0], 2.0) < 1.40
    assert found.shares == pytest.approx({"soil": 1.0})
    # With no dilation, Davis's share is the cosine of the reduced friction angle.
    share = math.cos(math.atan(math.tan(math.radians(20)) / found.davis))
    assert found.davis == pytest.approx(share * math.exp(found.levels[0]))
    points, (frame,) = found.mechanism.points, found.mechanism.frames
    moves = frame.displacement / np.abs(frame.displacement).max()
    assert np.abs(moves[points[:, 0] < 5]).max() < 0.02
    assert moves[np.hypot(*(points - [26, 3]).T).argmin(), 0] > 0.3


def test_a_slope_of_sand_fails_at_its_angle_of_repose(tmp_path):
    sand = soil(**COULOMB | {"cohesion": 0.0, "friction": 35.0, "dilation": 10.0})
    assert factor(slope(tmp_path, sand, 8)) == pytest.approx(
        2 * math.tan(math.radians(35)), rel=0.015
    )


@pytest.mark.slow
def test_a_slope_under_water_has_the_factor_of_its_buoyant_weight(tmp_path):
    model = slope(tmp_path, soil(**COULOMB), 8, water_level=12.0)
    assert factor(model) == pytest.approx(1.85, rel=0.015)


def test_clay_on_a_foundation_has_taylors_factor(tmp_path):
    def warp(x, y):
        return x, y * np.interp(x, [20, 40], [20, 10])

    write_grid(tmp_path, np.linspace(0, 60, 25), np.linspace(0, 1, 11) ** 1.3, "quad9", warp=warp)
    clay = soil(su=50.0, nu=0.45, unit_weight=20.0, tensile_strength=500.0)
    assert factor(static(tmp_path, [clay], STAGE)) == pytest.approx(1.47, rel=0.015)


@pytest.mark.parametrize("law", ["hardening-soil", "small-strain"])
@pytest.mark.slow
def test_the_factor_depends_on_the_strength_and_not_on_the_law(tmp_path, law):
    other = soil(**COULOMB | {"law": law})
    if law == "hardening-soil":
        other["E50"], other["Eoed"] = other.pop("E"), 1e4
    expected = factor(slope(tmp_path, soil(**COULOMB)))
    assert factor(slope(tmp_path, other)) == pytest.approx(expected, rel=0.005)


def test_slopes_of_the_factor_obey_its_scaling_laws(tmp_path):
    """It grows as c and tan φ together do, and only c over γ matters."""
    values = {"soil.cohesion": 10.0, "soil.friction": 20.0, "soil.unit_weight": 20.0, "soil.E": 2e4}
    trials = [values | {name: value * (1 + 1e-6)} for name, value in values.items()]
    model = slope(tmp_path, soil(**COULOMB))
    levels = limit(model, values=values, trials=trials).levels
    cohesion, friction, weight, modulus = (levels[1:] - levels[0]) / 1e-6
    assert cohesion + friction * math.sin(math.radians(40)) / math.radians(40) == pytest.approx(
        1, rel=0.01
    )
    assert (weight, modulus) == pytest.approx((-cohesion, 0.0), abs=0.01)
    wide = [factor(model, values={"soil.cohesion": 10 * math.exp(s)}) for s in (-0.2, 0.2)]
    assert cohesion == pytest.approx(np.diff(np.log(wide))[0] / 0.4, rel=0.05)


def propped(floor=5.5, work=None, **wall):
    sand = pits.layer(**pits.SAND | {"cohesion": 2.0})
    keys = {"wall": {"depth": 10.0, "EI": 1e6, "EA": 2e7} | wall, "layers": [sand]}
    work = pits.stages({"install": ["S1"], "dig_to": floor} | (work or {}))
    return pits.pit((), stages=work, water_table=2.0, refinement=0.5, **keys)


@pytest.mark.parametrize(("name", "value"), [("stage 1.dig_to", 5.5), ("water_table", 2.0)])
def test_the_slope_of_the_factor_by_a_depth_is_that_of_whole_reductions(name, value):
    model = propped()
    levels = limit(model, "stage 1", {name: value}, [{name: value + 1e-6}]).levels
    wide = [limit(model, "stage 1", {name: value + step}).levels[0] for step in (-0.4, 0.4)]
    assert np.diff(levels) / 1e-6 == pytest.approx(np.diff(wide) / 0.8, rel=0.15)


def test_a_walls_stiffness_has_no_part_in_the_factor_even_where_it_equals_the_last():
    model, name = propped(work={"wall_stiffness": {"wall": 1.0}}), "stage 1.wall_stiffness.wall"
    assert np.ptp(limit(model, "stage 1", {name: 1.0}, [{name: 1.000001}]).levels) < 1e-8


def test_the_mechanism_of_a_wall_that_sinks_has_the_walls_own_movement():
    (frame,) = limit(propped(1.5, weight=15.0), "stage 1").mechanism.frames
    assert frame.members[0].moves[:, 1].max() < -5 * np.abs(frame.displacement).max()


@pytest.mark.slow
def test_a_smooth_cantilever_in_sand_fails_by_rankines_pressures():
    """About the toe, Ka·10³ balances Kp·6³. Turning above the toe comes a little sooner."""
    contact = {"normal_stiffness": 6e5, "shear_stiffness": 6e4, "friction": 0.0}
    sand = pits.layer(law="mohr-coulomb", friction=35.0, dilation=35.0, interface=contact)
    wall = {"depth": 10.0, "EI": 4e5, "EA": 1e7}
    model = pits.pit((), layers=[sand], wall=wall, struts=[], stages=pits.stages({"dig_to": 4.0}))
    root = (10 / 6) ** 1.5
    rankine = math.tan(math.radians(35)) / math.tan(math.asin((root - 1) / (root + 1)))
    assert 0.85 * rankine < factor(model, "stage 1") < 1.02 * rankine


def undrained_pit(**clay):
    table = pits.layer(k0=1.0, **clay)
    if "E50" in table:
        del table["E"]
    return pits.pit((), layers=[table], refinement=0.5)


@pytest.mark.slow
def test_undrained_soil_fails_at_the_strength_that_its_effective_stress_gives():
    """Mohr-Coulomb keeps its mean stress, so su = c·cos φ + γ·z·sin φ. Soft clay loses some."""
    strength = {"cohesion": 10.0, "friction": 20.0, "drainage": "undrained"}
    sine, cosine = math.sin(math.radians(20)), math.cos(math.radians(20))
    total = undrained_pit(su=10 * cosine, su_gradient=19 * sine, nu=0.495)
    coulomb = factor(undrained_pit(law="mohr-coulomb", **strength), "stage 2")
    assert coulomb == pytest.approx(factor(total, "stage 2"), rel=0.03)
    soft = undrained_pit(law="hardening-soil", E50=5e3, Eoed=2.5e3, Eur=3e4, nu=0.2, **strength)
    assert factor(soft, "stage 2") < 0.9 * coulomb


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["plane-strain", "axisymmetric"])
def test_the_factor_of_clay_is_in_proportion_to_its_strength_however_far_from_failure(geometry):
    model = pits.pit((), layers=[pits.layer(su=40.0, k0=1.0)], geometry=geometry, refinement=0.5)
    sus = np.array([30.0, 41.0, 53.0, 66.0])
    found = [factor(model, "stage 2", {"soil.su": su}) for su in sus]
    assert found / sus == pytest.approx(found[0] / sus[0], rel=0.005)


def test_strong_ground_has_no_limit_and_fallen_ground_no_entry(tmp_path):
    model = slope(tmp_path, soil(**COULOMB))
    assert limit(model, values={"soil.cohesion": 600.0}) is None
    assert model.margins({"soil.cohesion": 0.5}, ["built"]).limits == {}


def checks(model):
    found = model.margins({}, []).checks
    return {(check.kind, check.member, check.stage): value[0] for check, value in found.items()}


def test_basal_heave_is_terzaghis_in_a_wide_pit_and_bjerrum_and_eides_in_a_narrow_one():
    keys = {"layers": [pits.layer(su=35.0, nu=0.495, k0=1.0)], "refinement": 0.5}
    keys["stages"] = pits.stages({"install": ["S1", "S2"], "dig_to": 6.0, "surcharge": 10.0})
    key = "basal heave", "", "stage 1"
    assert checks(pits.pit((), **keys))[key] == pytest.approx(5.7 * 35 / (124 - 35 * 6 / 11.2))
    assert checks(pits.pit((), half_width=2.0, **keys))[key] == pytest.approx(6.5 * 35 / 124)


def test_uplift_is_the_weight_of_a_clay_plug_over_the_head_under_it():
    layers = [pits.layer("clay", thickness=12.0, su=80.0), pits.layer("sand", thickness=8.0)]
    found = checks(pits.pit((), layers=layers, water_table=2.0, refinement=0.5))
    assert found["uplift", "", "stage 3"] == pytest.approx(6 * 19 / (10 * 9.81))
    assert ("piping", "", "stage 3") not in found


def test_piping_has_about_a_third_of_the_head_under_terzaghis_prism():
    """Terzaghi found 0.35 for level ground, and more of the head is left under a pit."""
    found = checks(
        pits.pit((), layers=[pits.layer()], water_table=0.0, half_width=20.0, extent=80.0)
    )
    share = 4 * (19 - 9.81) / (9.81 * 6) / found["piping", "", "stage 3"]
    assert 0.25 < share < 0.35


def test_member_forces_are_the_peaks_that_sensors_would_read():
    model = pits.pit((pits.STRUTS, Sensor("moment", "wall_moment", np.linspace(0, 10, 401))))
    found, read = checks(model), model.predict({})
    assert found["force", "S2", "stage 3"] == pytest.approx(read["struts"][2, 1])
    assert found["moment", "wall", "stage 3"] == pytest.approx(
        abs(read["moment"][2]).max(), rel=0.002
    )
