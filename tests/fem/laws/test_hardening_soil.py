import math
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from backfem.case.schema.validation import validate
from backfem.core.errors import InputError
from backfem.fem.laws.hardening.settings import HardeningSoilSettings
from backfem.fem.schema.soil import SoilLaw
from backfem.models.soil_test.apparatus import run
from backfem.models.soil_test.schema import LabTest

SAND = {"E50": 3e4, "Eoed": 2.6e4, "Eur": 1.05e5, "stress_exponent": 0.6, "friction": 35.0}
SMALL = {"G0": 1.3e5, "threshold_strain": 2e-4}
NORMAL, SHEAR = np.array([1.0, 1, 1, 0]), np.array([0.0, 0, 0, 1])


def soil(**keys):
    return validate(SoilLaw, {"law": "hardening-soil"} | SAND | keys, "soil").constants


def triaxial(constants, strains, cell=100.0, **keys):
    """The deviator stress and the volume's compression."""
    test = LabTest(name="t", kind="triaxial", cell_pressure=cell, **keys)
    axial, radial, major, minor = (a[1:, 0] for a in run(constants, [test], [np.array(strains)]))
    return major - minor, axial + 2 * radial


def oedometer(constants, start, stresses, **keys):
    test = LabTest(name="t", kind="oedometer", initial_stress=start, **keys)
    response = run(constants, [test], [np.log(np.array(stresses) / start)])
    return response.axial_strain[1:, 0], response.radial_stress[1:, 0]


def principal(stress):
    xx, yy, zz, xy = -stress.T
    radius = np.hypot((xx - yy) / 2, xy)
    return np.sort([(xx + yy) / 2 + radius, (xx + yy) / 2 - radius, zz], axis=0)[::-1]


@pytest.mark.parametrize(("cell", "cohesion"), [(100.0, 0.0), (30.0, 12.0)])
def test_shear_follows_the_hyperbola_to_failure_and_unloads_with_eur(cell, cohesion):
    sine, attraction = math.sin(math.radians(35)), cohesion / math.tan(math.radians(35))
    growth = ((cell + attraction) / (100 + attraction)) ** 0.6
    strength = 2 * sine / (1 - sine) * (cell + attraction)
    strains = np.array([1e-4, strength / 2 / (3e4 * growth), 0.02, 0.2, 0.199])
    q, _ = triaxial(soil(cohesion=cohesion), strains, cell, preconsolidation=1e4)
    hyperbola = strains / (1.1 / (6e4 * growth) + 0.9 * strains / strength)
    assert q[:3] == pytest.approx(hyperbola[:3], rel=1e-9)
    assert q[1:4:2] == pytest.approx([strength / 2, strength], rel=1e-9)
    assert q[3] - q[4] == pytest.approx(1e-3 * 1.05e5 * growth, rel=1e-9)


def test_extension_ends_on_coulombs_line():
    sine = math.sin(math.radians(35))
    q, _ = triaxial(soil(), np.linspace(-0.01, -0.2, 20))
    assert q[-1] == pytest.approx(-100 * 2 * sine / (1 + sine), rel=1e-9)


def test_dilatancy_follows_rowe_from_the_critical_state_to_failure():
    strains = np.linspace(2e-4, 0.12, 600)
    q, volume = triaxial(soil(dilation=10.0), strains, preconsolidation=1e4)
    plastic_volume, plastic_axial = volume - 0.6 * q / 1.05e5, strains - q / 1.05e5
    found = -np.diff(plastic_volume) / np.diff(2 * plastic_axial - plastic_volume)
    friction, dilation = np.sin(np.radians([35.0, 10.0]))
    critical = (friction - dilation) / (1 - friction * dilation)
    mobilised = np.convolve(q / (q + 200), [0.5, 0.5], "valid")
    rowe = np.maximum((mobilised - critical) / (1 - mobilised * critical), 0.0)
    assert found == pytest.approx(rowe, abs=2e-3)
    assert (found[0], found[-1]) == pytest.approx((0.0, dilation), abs=1e-6)


@pytest.mark.parametrize(
    "keys",
    [{}, {"stress_exponent": 1.0, "Eoed": 1.2e4}, {"k0_nc": 0.35, "dilation": 15.0, "Eoed": 2e4}],
)
def test_an_oedometer_returns_eoed_and_k0_at_every_stress(keys):
    constants, stresses = soil(**keys), np.geomspace(20, 800, 201)
    strain, radial = oedometer(constants, 20.0, stresses)
    middle = np.sqrt(stresses[1:] * stresses[:-1])
    modulus = constants.Eoed * (middle / 100) ** constants.stress_exponent
    assert np.diff(stresses) / np.diff(strain) == pytest.approx(modulus, rel=3e-3)
    assert radial / stresses == pytest.approx(constants.at_rest(100.0), rel=1e-3)


def test_cohesive_soil_returns_them_at_the_reference_pressure():
    constants = soil(cohesion=15.0, friction=24.0, Eoed=1.8e4, k0_nc=0.62)
    strain, radial = oedometer(constants, 100.0, [100.01])
    assert (0.01 / strain[0], (radial[0] - 62) / 0.01) == pytest.approx((1.8e4, 0.62), rel=1e-3)


@pytest.mark.parametrize("keys", [{"ocr": 2.0}, {"pop": 80.0}])
def test_overconsolidated_soil_is_elastic_up_to_its_past_stress(keys):
    constants = soil(stress_exponent=0.0, **keys)
    k0 = constants.at_rest(80.0)
    assert k0 == pytest.approx(2 * (1 - math.sin(math.radians(35))) - 0.25)
    law, elastic = constants.build(np.zeros(2)), 1.05e5 * 0.8 / (1.2 * 0.6)
    rest = law.start(-80 * np.array([[k0, 1, k0, 0]] * 2))
    _, tangent = law.update(rest, np.outer([79.0, 81.0], [0, -1 / elastic, 0, 0]))
    assert tangent[:, 1, 1] == pytest.approx([elastic, 2.6e4], rel=0.01)


def test_small_strains_start_at_g0_and_follow_hardins_curve_after_a_reversal():
    law = soil(ocr=5.0, stress_exponent=0.0, **SMALL).build(np.zeros(3))
    rest, strains = law.start(np.tile(-100 * NORMAL, (3, 1))), np.array([1e-6, 1e-4, 2e-4])
    loaded, _ = law.update(rest, np.outer(strains, SHEAR))
    secant = 1.3e5 / (1 + 0.385 * strains / 2e-4)
    assert loaded.stress[:, 3] / strains == pytest.approx(secant, rel=0.03)
    back, _ = law.update(loaded, np.outer(-2 * strains, SHEAR))
    assert back.stress[:, 3] == pytest.approx(-loaded.stress[:, 3])


def test_the_small_strain_form_agrees_with_numgeo():
    """That program's cone is Matsuoka and Nakai's, so the two differ a little."""
    keys = {"Eoed": 3e4, "Eur": 9e4, "G0": 1.08e5, "threshold_strain": 2e-4, "k0_nc": 0.4}
    constants = soil(**keys, stress_exponent=0.55, friction=42.0, dilation=16.0, nu=0.25)
    q, _ = triaxial(constants, np.linspace(2.5e-4, 0.03, 120))
    assert q[[19, 39, 79, 119]] == pytest.approx([165, 247, 329, 366], rel=0.04)


@pytest.mark.parametrize("keys", [{}, SMALL])
def test_four_steps_give_nearly_what_four_hundred_do(keys):
    constants = soil(dilation=5.0, **keys)
    q = [triaxial(constants, np.linspace(0, 0.02, n + 1))[0][-1] for n in (4, 400)]
    strain = [oedometer(constants, 50.0, np.geomspace(50, 400, n + 1))[0][-1] for n in (4, 400)]
    assert q[0] == pytest.approx(q[1], rel=0.01)
    assert strain[0] == pytest.approx(strain[1], rel=0.03)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    friction=st.floats(5, 45),
    dilating=st.sampled_from([0.0, 0.3, 1.0]),
    cohesion=st.sampled_from([0.0, 1.0, 30.0]),
    tension=st.sampled_from([0.0, 5.0]),
    exponent=st.sampled_from([0.0, 0.5, 0.8]),
    nu=st.floats(0, 0.45),
    small=st.booleans(),
)
def test_any_strain_from_any_stress_ends_inside_the_surfaces_with_the_exact_tangent(
    friction, dilating, cohesion, tension, exponent, nu, small
):
    keys = {"friction": friction, "dilation": dilating * friction, "cohesion": cohesion}
    keys |= {"tensile_strength": tension, "stress_exponent": exponent, "nu": nu, "Eoed": 1.2e4}
    constants = HardeningSoilSettings(**SAND | keys | (SMALL if small else {}))
    assume(not constants.fault())
    random, law = np.random.default_rng(1), constants.build(np.zeros(300))
    pressure = 10 ** random.uniform(-2, 3, 300) * (np.arange(300) > 15)
    material = law.start(-np.outer(pressure, [0.9, 1, 0.9, 0]))
    for _ in range(3):
        strain = random.normal(size=(300, 4)) * 10 ** random.uniform(-6, -1.5, (300, 1))
        before, (material, tangent) = material, law.update(material, strain)
    major, _, minor = principal(material.stress)
    sine, cosine = math.sin(math.radians(friction)), math.cos(math.radians(friction))
    slack = 1e-6 * (1 + np.abs(major))
    assert (major - minor <= (major + minor) * sine + 2 * cohesion * cosine + slack).all()
    assert (minor >= -tension - slack).all()
    assert (slack > np.abs(law.update(material, 0 * strain)[0].stress - material.stress).T).all()
    step = 1e-6 * np.abs(strain).max(axis=1, keepdims=True)
    for column, unit in enumerate(np.eye(4)):
        ahead, behind = (law.update(before, strain + h * unit)[0].stress for h in (step, -step))
        error = (ahead - behind) / (2 * step) - tangent[:, :, column]
        exact = np.abs(error).max(axis=1) < 1e-3 * law.stiffness(material)[:, 0, 0]
        assert (~exact).sum() <= 1  # a difference may straddle a kink


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"Eur": 5e4}, "`Eur` of 60000 kPa or more"),
        ({"k0_nc": 0.25}, "`k0_nc` above 0.271"),
        ({"ocr": 2.0, "pop": 10.0}, "Keep one"),
        ({"G0": 1e5}, "Give both, or neither"),
        (SMALL | {"G0": 4e4}, "`G0` from 43750 to 875000"),
        ({"E": 3e4}, "no meaning in this law"),
    ],
)
def test_values_that_cannot_belong_together_get_their_allowed_range(keys, words):
    with pytest.raises(InputError, match=words):
        soil(**keys)


def test_the_stiffest_eoed_that_is_allowed_is_still_returned():
    with pytest.raises(InputError, match="no cap can return") as error:
        soil(Eoed=9e4)
    most = float(re.search(r"up to (\d+)", str(error.value))[1])
    assert 0.01 / oedometer(soil(Eoed=most), 100.0, [100.01])[0][0] == pytest.approx(most, rel=1e-3)
