import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from backfem.fem.laws.contact import Slip, Spring
from backfem.fem.laws.elastic import isotropic
from backfem.fem.laws.small_strain import FAILURE_RATIO
from backfem.fem.schema.soil import Soil

E, NU = 2e4, 0.25
G = E / (2 * (1 + NU))
NORMAL, SHEAR = np.array([1.0, 1, 1, 0]), np.array([0.0, 0, 0, 1])
SQUEEZE = np.array([0.5, -1, 0.5, 0])  # triaxial compression at constant volume


def law_of(law, depth=(0.0,), **keys):
    table = {"name": "soil", "unit_weight": 18.0, "E": E, "nu": NU, "law": law}
    return Soil.model_validate(table | keys).law_at(np.array(depth))


def strained(law, pressure, *strains):
    """The stress after each strain in turn, from an all-round pressure."""
    material, stresses = law.start(-pressure * NORMAL[None]), []
    for strain in strains:
        material, _ = law.update(material, np.array([strain]))
        stresses.append(material.stress[0])
    return np.array(stresses)


def triaxial(law, cell, axial):
    """The stress and the sideways strain after an axial strain under a constant cell pressure."""

    def stress(sideways):
        return strained(law, cell, [sideways, axial, sideways, 0.0])[0]

    sideways = brentq(lambda strain: stress(strain)[0] + cell, -1.0, 1.0, xtol=1e-14)
    return stress(sideways), sideways


def principal(stress):
    xx, yy, zz, xy = stress.T
    radius = np.hypot((xx - yy) / 2, xy)
    return np.sort(np.column_stack([(xx + yy) / 2 + radius, (xx + yy) / 2 - radius, zz]))


def assert_tangent_matches_differences(law, material, strain, step):
    _, tangent = law.update(material, strain)
    columns = [
        law.update(material, strain + step * unit)[0].stress
        - law.update(material, strain - step * unit)[0].stress
        for unit in np.eye(strain.shape[1])
    ]
    differences = np.stack(columns, axis=-1) / (2 * step)
    assert np.abs(tangent - differences).max() < 1e-4 * law.stiffness(material).max()


def test_the_elastic_modulus_grows_with_depth():
    law = law_of("elastic", depth=[0.0, 5.0], E_gradient=1000.0)
    material, _ = law.update(law.start(np.zeros((2, 4))), np.tile([0, 1e-3, 0, 0], (2, 1)))
    constrained = np.array([E, E + 5000]) * (1 - NU) / ((1 + NU) * (1 - 2 * NU))
    assert material.stress[:, 1] == pytest.approx(1e-3 * constrained)
    assert material.stress[:, 0] == pytest.approx(material.stress[:, 1] * NU / (1 - NU))


@pytest.mark.parametrize("name", ["mohr-coulomb", "small-strain"])
def test_triaxial_compression_and_extension_end_on_coulombs_lines(name):
    law = law_of(name, cohesion=5.0, friction=30.0)
    bond = 2 * 5.0 * math.sqrt(3)
    assert -triaxial(law, 100.0, -0.3)[0][1] == pytest.approx(3 * 100 + bond)
    assert -triaxial(law, 100.0, 0.3)[0][1] == pytest.approx((100 - bond) / 3)


@pytest.mark.parametrize("dilation", [0.0, 10.0, 30.0])
def test_the_dilation_and_not_the_friction_sets_the_change_of_volume(dilation):
    law = law_of("mohr-coulomb", friction=30.0, dilation=dilation)
    spread = triaxial(law, 100.0, -0.06)[1] - triaxial(law, 100.0, -0.05)[1]
    sine = math.sin(math.radians(dilation))
    assert 2 * spread / 0.01 == pytest.approx((1 + sine) / (1 - sine))


def test_undrained_strength_grows_with_depth_and_not_with_pressure():
    law = law_of("mohr-coulomb", depth=[0.0, 10.0], su=20.0, su_gradient=1.5)
    for pressure in (100.0, 900.0):
        at_rest = law.start(np.tile(-pressure * NORMAL, (2, 1)))
        material, _ = law.update(at_rest, np.tile(0.1 * SHEAR, (2, 1)))
        assert material.stress[:, 3] == pytest.approx([20.0, 35.0])


@pytest.mark.parametrize(("asked", "reached"), [(0.0, 0.0), (4.0, 4.0), (99.0, 10 * math.sqrt(3))])
def test_tension_stops_at_the_cut_off_or_the_apex(asked, reached):
    law = law_of("mohr-coulomb", cohesion=10.0, friction=30.0, tensile_strength=asked)
    assert strained(law, 10.0, 0.05 * NORMAL)[0] == pytest.approx(reached * NORMAL, abs=1e-9)


@given(
    name=st.sampled_from(["mohr-coulomb", "small-strain"]),
    friction=st.integers(0, 50),
    share=st.sampled_from([0.0, 0.3, 1.0]),
    cohesion=st.sampled_from([0.5, 20.0]),
    tension=st.sampled_from([0.0, 3.0]),
    nu=st.sampled_from([0.0, 0.3, 0.495]),
    seed=st.integers(0, 999),
)
def test_any_strain_ends_inside_the_surface_with_the_exact_tangent(
    name, friction, share, cohesion, tension, nu, seed
):
    keys = {"friction": float(friction), "dilation": share * friction, "cohesion": cohesion}
    law = law_of(name, np.zeros(60), tensile_strength=tension, nu=nu, **keys)
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, 60, 4)) * 10 ** rng.uniform(-4.5, -2, (2, 60, 1))
    material, _ = law.update(law.start(np.tile(-40 * NORMAL, (60, 1))), first)
    least, _, most = principal(law.update(material, second)[0].stress).T
    angle = math.radians(friction)
    excess = (most - least) / 2 + (most + least) / 2 * math.sin(angle) - cohesion * math.cos(angle)
    assert excess.max() < 1e-7 and most.max() < tension + 1e-7
    assert_tangent_matches_differences(law, material, second, 1e-10)


def test_hardening_follows_the_hyperbola_with_e_as_its_secant_at_half_the_strength():
    law = law_of("small-strain", su=50.0, small_strain_ratio=1.0, unloading_ratio=4.0)
    strains = np.arange(1, 201) * 1e-4
    stress = strained(law, 200.0, *[1e-4 * SQUEEZE] * 200)
    deviator, asymptote = stress[:, 0] - stress[:, 1], 100.0 / FAILURE_RATIO
    initial = 3 * G / (1 - FAILURE_RATIO / 2)
    assert deviator == pytest.approx(np.minimum(strains / (1 / initial + strains / asymptote), 100))
    assert 50.0 / np.interp(50.0, deviator, strains) == pytest.approx(3 * G, rel=1e-3)


def test_unloading_is_stiffer_by_the_unloading_ratio():
    law = law_of("small-strain", su=50.0, small_strain_ratio=1.0, unloading_ratio=4.0)
    loaded, eased = strained(law, 200.0, 4e-3 * SHEAR, -2e-4 * SHEAR)[:, 3]
    assert (loaded - eased) / 2e-4 == pytest.approx(4 * G)


def test_stiffness_follows_a_power_of_the_mean_stress():
    law = law_of("small-strain", friction=30.0, stress_exponent=0.5)
    for pressure, growth in ((100.0, 1.0), (400.0, 2.0), (1.0, math.sqrt(0.1))):
        change = strained(law, pressure, -1e-9 * NORMAL)[0] + pressure * NORMAL
        assert change == pytest.approx(-9e-9 * growth * E * isotropic(NU) @ NORMAL, rel=1e-5)


def test_small_strain_stiffness_decays_along_hardins_curve_and_returns_after_a_reversal():
    law = law_of("small-strain", su=500.0, threshold_strain=2e-4)
    peak = strained(law, 900.0, 0.02 * SHEAR)[0, 3]
    for amplitude in (1e-6, 5e-5, 1e-4, 2e-4):
        # By Masing's rule, the curve after a reversal is twice the size.
        eased = strained(law, 900.0, 0.02 * SHEAR, -2 * amplitude * SHEAR)[1, 3]
        secant = (peak - eased) / (2 * amplitude)
        assert secant == pytest.approx(9 * G / (1 + 0.385 * amplitude / 2e-4), rel=0.03)


def test_an_interface_slips_at_coulombs_limit_and_must_close_before_it_bears_again():
    law = Slip(1e4, 1e3, cohesion=2.0, friction=45.0)
    material = law.start(np.array([[-10.0, 0.0]]))
    path = [
        ([0, 5e-3], [-10, 5]),
        ([0, 0.1], [-10, 12]),
        ([5e-3, 0], [0, 0]),
        ([-3e-3, 0], [0, 0]),
        ([-2e-3, 0], [-10, 0]),
    ]
    for strain, stress in path:
        material, _ = law.update(material, np.array([strain]))
        assert material.stress[0] == pytest.approx(stress)


@pytest.mark.parametrize(
    ("law", "stress"), [(Slip(1e4, 1e3, 2.0, 25.0), [-10.0, 1.0]), (Spring(1e4), [10.0])]
)
def test_the_tangents_of_contact_match_differences(law, stress):
    strain = np.random.default_rng(0).normal(size=(200, len(stress))) * 3e-3
    assert_tangent_matches_differences(law, law.start(np.tile(stress, (200, 1))), strain, 1e-10)
