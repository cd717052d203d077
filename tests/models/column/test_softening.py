import numpy as np
import pytest
from column_support import DT, ROCK, column, error, response, setup_for, shaking, transfer, uniform

from backfem.case.schema.validation import validate
from backfem.core.data.signal import Band
from backfem.core.errors import InputError
from backfem.models.column.layers import Layer
from backfem.models.column.settings import ColumnSettings
from backfem.models.column.softening import small_strain_damping, softened
from backfem.models.column.strata import Strata

SAND = {"name": "sand", "thickness": 12.0, "vs": 180.0, "density": 1.8}
HYPERBOLA = {"reference_strain": 8e-4, "curvature": 0.9, "added_damping": 0.18}
RECORD = 4 * Band(0.5, 8.0, DT).apply(shaking(1200))


def surface(layer, record=RECORD, **more):
    model = column([SAND | layer], 0.02, bedrock=ROCK, **more).build(
        setup_for(record, motion="outcrop")
    )
    return model.predict({})["0"]


def iterated_by_hand(slices=24):
    """Closed-form waves in thin slices, softened again and again with no acceleration."""
    share, step = np.ones(slices), SAND["thickness"] / slices
    for _ in range(16):
        rows = [
            SAND
            | {"name": str(n), "thickness": step, "vs": 180 * g**0.5, "damping": 0.2 - 0.18 * g}
            for n, g in enumerate(share.tolist())
        ]
        settings = column(rows, bedrock=ROCK)
        omega = np.maximum(2 * np.pi * np.fft.rfftfreq(2048, DT), 1e-3)
        faces = [transfer(settings, depth, omega, True) for depth in step * np.arange(slices + 1)]
        strains = np.fft.irfft(np.diff(faces, axis=0) / step / omega**2 * np.fft.rfft(RECORD, 2048))
        share = 1 / (1 + (0.65 * np.abs(strains).max(axis=1) / 8e-4) ** 0.9)
    return response(RECORD, lambda omega: transfer(settings, 0.0, omega, True))


def test_softening_agrees_with_the_plain_iteration_on_thin_slices():
    expected = iterated_by_hand()
    assert error(surface(HYPERBOLA), expected) < 0.02
    assert error(surface({}), expected) > 0.5


def test_weak_shaking_leaves_the_soil_linear():
    assert error(surface(HYPERBOLA, 1e-6 * RECORD), surface({}, 1e-6 * RECORD)) < 1e-3


def test_a_table_of_the_hyperbola_is_the_hyperbola_and_stretches_like_it():
    strain = np.geomspace(1e-7, 0.03, 30)
    modulus = 1 / (1 + (strain / 4e-4) ** 0.9)
    rows = {"strain": strain, "modulus": modulus, "damping": 0.2 - 0.18 * modulus}
    table = {"curves": {key: each.tolist() for key, each in rows.items()}, "strain_scale": 2.0}
    assert error(surface(table), surface(HYPERBOLA)) < 3e-3


def test_darendelis_sand_at_one_atmosphere():
    layer, stress = Layer(**SAND, curves="darendeli", plasticity_index=0.0), np.array([101.325])
    modulus, added = softened(layer, stress, np.array([3.52e-4]))
    # The area of Masing's loop on the curve itself, which his polynomial stands for.
    x = np.linspace(0, 1, 20001)
    masing = 2 / np.pi * (2 * np.trapezoid(x / (1 + x**0.919), x) / 0.5 - 1)
    assert small_strain_damping(layer, stress) == pytest.approx(0.008005)
    assert modulus == pytest.approx(0.5)
    assert added == pytest.approx(0.62 * 0.5**0.1 * masing, rel=0.02)


def test_the_stress_for_named_curves_follows_the_water_table():
    layer = SAND | {"curves": "darendeli", "plasticity_index": 15.0}
    strata = Strata.of(column([layer], water_table=2.0), np.array([2]))
    assert strata.stress == pytest.approx(2 / 3 * 9.80665 * np.array([5.4 - 1, 16.2 - 7]))
    assert strata.damping[0] > strata.damping[1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"curvature": 0.9}, "Add reference_strain"),
        ({"curves": "seed"}, "not known"),
        ({"curves": "darendeli"}, "plasticity_index"),
        ({"curves": "darendeli", "plasticity_index": 0.0}, "water_table"),
        ({"reference_strain": 1e-3, "ocr": 2.0}, "ocr has no effect"),
        (
            {"curves": {"strain": [1e-3, 1e-4], "modulus": [1.0, 0.5], "damping": [0.0, 0.1]}},
            "rise",
        ),
    ],
)
def test_incomplete_curves_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        validate(ColumnSettings, {"layers": [SAND | keys], "damping": 0.02}, "model")


@pytest.mark.parametrize("exponent", [0.5, 1.0])
def test_damping_that_falls_with_frequency_has_its_closed_form(exponent):
    def closed_form(omega):
        ratio = np.minimum(0.04 * (np.maximum(omega, 1e-9) / (6 * np.pi)) ** -exponent, 0.45)
        return 1 / np.cos(20 * omega / (200 * np.sqrt(np.sqrt(1 - 4 * ratio**2) + 2j * ratio)))

    model = uniform(damping=0.04, damping_exponent=exponent).build(setup_for(RECORD))
    assert error(model.predict({})["0"], response(RECORD, closed_form)) < 2e-3


@pytest.mark.parametrize("name", ["damping", "damping_exponent", "damping_frequency", "soil.vs"])
def test_sensitivities_hold_where_damping_depends_on_frequency(name):
    values = {"damping": 0.04, "damping_exponent": 0.7, "damping_frequency": 3.0, "soil.vs": 200.0}
    model = uniform(damping_exponent=0.5).build(setup_for(RECORD))
    up, down = (model.predict(values | {name: values[name] * f})["0"] for f in (1.00001, 0.99999))
    assert (
        error(model.sensitivities(values)[1][name]["0"], (up - down) / (2e-5 * values[name])) < 1e-4
    )


def test_sensitivities_follow_the_strains_as_they_change():
    model = column([SAND | HYPERBOLA], 0.02, bedrock=ROCK).build(
        setup_for(RECORD, motion="outcrop")
    )
    values = {"sand.vs": 180.0, "sand.reference_strain": 8e-4, "damping": 0.02}
    slopes = model.sensitivities(values)[1]
    for name, value in values.items():
        up, down = (model.predict(values | {name: value * f})["0"] for f in (1.005, 0.995))
        assert error(slopes[name]["0"], (up - down) / (0.01 * value)) < 0.06
