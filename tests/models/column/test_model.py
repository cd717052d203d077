import pickle

import numpy as np
import pytest
from column_support import DT, ROCK, column, error, response, setup_for, shaking, transfer, uniform

from backfem.core.data.signal import Band
from backfem.core.errors import ModelFailure
from backfem.core.settings import numbers

RECORD = shaking()


def surface(settings, record=RECORD, **setup):
    return settings.build(setup_for(record, **setup)).predict({})["0"]


def modal_transfer(omega, ratio_at):
    """The surface of `uniform()`, by its modes, each with its own viscous damping."""
    odd = np.arange(1, 400, 2)[:, None]
    natural = 2 * np.pi * 2.5 * odd
    share = 4 / (np.pi * odd) * (-1.0) ** (odd // 2)
    dynamic = natural**2 - omega**2 + 2j * ratio_at(natural) * natural * omega
    return 1 + (share * omega**2 / dynamic).sum(axis=0)


@pytest.mark.parametrize("motion", ["within", "outcrop"])
def test_records_match_the_closed_form(motion):
    settings, depths = column(bedrock=ROCK), (0.0, 4.0, 9.3, 32.0)
    # Samples leave the motion at the Nyquist frequency open, so the record has none there.
    record = Band(0.0, 25.0, DT).apply(RECORD)
    computed = settings.build(setup_for(record, depths, motion)).predict({})
    for depth in depths:
        expected = response(record, lambda w, z=depth: transfer(settings, z, w, motion != "within"))
        assert error(computed[f"{depth:g}"], expected) < 1e-4


def test_rayleigh_damping_matches_modal_superposition():
    low, high = 2 * np.pi * 2.5, 2 * np.pi * 12.5

    def ratio_at(omega):
        return 0.05 * (low * high / omega + omega) / (low + high)

    expected = response(RECORD, lambda omega: modal_transfer(omega, ratio_at), size=4096)
    assert error(surface(uniform(damping=0.05, rayleigh=(2.5, 12.5))), expected) < 1e-3


@pytest.mark.parametrize("damping", [0.0, 0.002, 0.05])
def test_ringing_at_the_end_does_not_wrap_round_to_the_start(damping):
    time = np.arange(2048) * DT
    late = np.exp(-(((time - 19.5) / 0.05) ** 2)) * (time - 19.5)
    computed = np.abs(surface(uniform(damping=damping), late))
    assert computed[:1500].max() < 3e-4 * computed.max()


def test_undamped_soil_echoes_a_pulse_for_ever():
    time = np.arange(1000) * DT

    def pulse(delay):
        return np.exp(-(((time - 1 - delay) / 0.03) ** 2))

    echoes = sum(2 * (-1) ** n * pulse(0.1 + 0.2 * n) for n in range(60))
    assert error(surface(uniform(damping=0.0), pulse(0)), echoes) < 1e-3


@pytest.mark.parametrize("count", [2, 30, 700, 1001])
def test_a_record_that_is_cut_short_gives_the_start_of_the_response(count):
    settings = uniform(rayleigh=(2.5, 12.5))
    smooth = Band(0.0, 15.0, DT).apply(RECORD)
    whole = surface(settings, smooth)
    assert surface(settings, smooth[:count]) == pytest.approx(whole[:count], abs=2e-3)


@pytest.mark.parametrize("steps", [1, 500, 900])
def test_the_first_steps_agree_with_the_whole_run(steps):
    model = column().build(setup_for(RECORD))
    whole, part = model.predict({})["0"], model.predict({}, steps)["0"]
    assert steps <= len(part) < len(whole)
    assert np.abs(part - whole[: len(part)]).max() < 1e-3 * np.abs(whole).max()


def test_frequencies_beyond_the_band_are_not_missed():
    band = Band(0.3, 5.0, DT)
    whole, banded = surface(column()), surface(column(), band=(0.3, 5.0))
    assert error(band.apply(banded), band.apply(whole)) < 2e-4


@pytest.mark.parametrize(("quantity", "order"), [("velocity", 1), ("displacement", 0)])
def test_velocity_and_displacement_are_absolute(quantity, order):
    time = np.arange(3000) * DT
    displacement = np.exp(-(((time - 10) / 2) ** 2)) * (np.sin(4 * time) + np.sin(15 * time))
    acceleration = response(displacement, lambda w: -(w**2))
    expected = response(displacement, lambda w: (1j * w) ** order * transfer(column(), 0.0, w))
    assert error(surface(column(), acceleration, quantity=quantity), expected) < 1e-3


def test_an_offset_in_the_input_does_not_make_displacement_drift():
    time = np.arange(3000) * DT
    acceleration = np.exp(-(((time - 10) / 2) ** 2)) * np.sin(6 * time)
    clean, offset = (
        surface(column(), acceleration + c, quantity="displacement") for c in (0, 0.05)
    )
    assert error(offset, clean) < 1e-6


@pytest.mark.parametrize("rayleigh", [None, (2.0, 9.0)])
@pytest.mark.parametrize("motion", ["within", "outcrop"])
@pytest.mark.parametrize("quantity", ["acceleration", "displacement"])
def test_exact_sensitivities_match_differences(rayleigh, motion, quantity):
    settings = column(bedrock=ROCK, rayleigh=rayleigh)
    model = settings.build(setup_for(shaking(600), (0.0, 9.3, 25.0), motion, quantity))
    values = {name: number.value for name, number in numbers(settings).items()}
    prediction, slopes = model.sensitivities(values)
    assert prediction["9.3"] == pytest.approx(model.predict(values)["9.3"])
    for name, value in values.items():
        above, below = (model.predict({name: value * (1 + share)}) for share in (1e-6, -1e-6))
        for sensor, record in prediction.items():
            difference = (above[sensor] - below[sensor]) / 2e-6
            miss = np.linalg.norm(value * slopes[name][sensor] - difference)
            assert miss < 1e-5 * (np.linalg.norm(difference) + np.linalg.norm(record)), name


def test_average_velocities_go_by_travel_time():
    layers = [
        {"name": "soft", "thickness": 10.0, "vs": 100.0, "density": 1.8},
        {"name": "hard", "thickness": 10.0, "vs": 400.0, "density": 1.8},
    ]
    derived = column(layers, bedrock=ROCK).build(setup_for(RECORD)).derived({"hard.vs": 200.0})
    assert derived["average_vs"] == (pytest.approx(20 / 0.15), "m/s")
    assert derived["vs30"][0] == pytest.approx(30 / (0.15 + 10 / 900))


def test_vs30_needs_thirty_metres_or_bedrock():
    shallow, deep = (uniform(h).build(setup_for(RECORD)).derived({}) for h in (20.0, 50.0))
    assert "vs30" not in shallow
    assert deep["vs30"][0] == pytest.approx(200)
    assert deep["frequency_2"] == (pytest.approx(3.0), "Hz")


def test_the_profile_steps_at_each_interface():
    profile = column().build(setup_for(RECORD)).profile({"fill.thickness": 5.0})
    assert profile.depths == pytest.approx([0, 5, 5, 16, 16, 33])
    assert profile.values[:4] == pytest.approx([140, 140, 197.2, 197.2], abs=0.01)


def test_slow_shaking_strains_the_base_by_the_inertia_above_it():
    time = np.arange(6000) * DT
    slow = np.exp(-(((time - 30) / 8) ** 2)) * np.cos(1.5 * (time - 30))
    peaks = uniform(5.0).build(setup_for(slow)).peak_strains({})
    assert peaks == pytest.approx([5 / 200**2], rel=0.01)


@pytest.mark.parametrize(
    ("record", "values", "words"),
    [
        (0.1 * RECORD, {}, None),
        (20 * RECORD, {}, "shear strain"),
        (0.1 * RECORD, {"soil.density": 1800.0}, "Check the units"),
        (0.1 * RECORD[700:], {}, "start at rest"),
        (0.1 * RECORD, {"soil.thickness": 29.9}, "vs30"),
        (0.1 * RECORD, {"soil.thickness": 34.0}, "borehole"),
    ],
)
def test_each_caution_comes_only_when_it_applies(record, values, words):
    said = uniform(30.0).build(setup_for(record)).cautions(values)
    assert [words in each for each in said] == ([True] if words else [])


@pytest.mark.parametrize(
    "values", [{"soil.thickness": 5.0}, {"soil.vs": 0.0}, {"soil.vs": 0.002}, {"damping": 0.5}]
)
def test_a_trial_without_an_answer_is_a_model_failure(values):
    with pytest.raises(ModelFailure):
        uniform().build(setup_for(RECORD, (10.0,))).predict(values)


def test_a_run_depends_on_no_earlier_one_and_survives_pickling():
    model = column().build(setup_for(RECORD))
    first = model.predict({})["0"].copy()
    model.sensitivities({"fill.vs": 20.0}, 600)
    assert np.array_equal(model.predict({})["0"], first)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict({})["0"], first)
