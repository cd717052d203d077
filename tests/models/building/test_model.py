import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import tracking_records
from building_twins import (
    BILINEAR,
    BOUC_WEN,
    DEGRADING,
    DT,
    LINEAR,
    building,
    error,
    integrated,
    model_of,
    setup_for,
    shaking,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_simpson, simpson

from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.kinds import Setup
from backfem.core.settings import numbers

STIFFENING = BOUC_WEN | {"alpha": 0.5, "beta": 80.0, "gamma": -110.0}
FRACTIONAL = DEGRADING | {"n": 1.5, "beta": 500.0, "gamma": 100.0}


def test_an_oscillator_reaches_the_steady_state_of_the_closed_form():
    omega, storey = 17.0, LINEAR | {"damping": 20.0}
    model = model_of(storey, steps=800, forced="1F", load=lambda t: np.sin(omega * t))
    receptance = 1 / (900 - 2 * omega**2 + 20j * omega)
    steady = (receptance * np.exp(1j * omega * DT * np.arange(400, 700))).imag
    assert error(model.predict({})["1F drift"][400:700], steady) < 1e-5


@pytest.mark.parametrize(
    ("storeys", "forced", "tolerance"),
    [
        ((LINEAR,) * 3, None, 1e-5),
        ((LINEAR,) * 2, "1F", 1e-5),
        ((BILINEAR,), None, 1e-3),
        ((BOUC_WEN,), "1F", 1e-3),
        ((BOUC_WEN | {"beta": 2000.0},), None, 1e-3),
        ((STIFFENING,), None, 1e-3),
        ((DEGRADING,) * 2, None, 1e-3),
        ((FRACTIONAL, LINEAR, BILINEAR), None, 1e-3),
    ],
)
def test_every_reading_agrees_with_scipys_integrator(storeys, forced, tolerance):
    model = model_of(*storeys, forced=forced)
    computed = model.predict({})
    for name, expected in integrated(model.settings, forced=forced).items():
        assert error(computed[name], expected) < tolerance, name


def test_the_work_of_the_force_is_all_accounted_for():
    storey = DEGRADING | {"stiffness": 300.0}
    model = model_of(storey, forced="1F", steps=600)
    drift, speed, z, hysteretic = model._states({})
    work = simpson(shaking(DT * np.arange(600)) * speed, dx=DT)
    viscous = simpson(storey["damping"] * speed**2, dx=DT)
    stored = (storey["mass"] * speed[-1] ** 2 + 0.1 * 300 * drift[-1] ** 2) / 2
    assert hysteretic[-1] > 0.2 * work
    assert viscous + stored + hysteretic[-1] == pytest.approx(work, rel=1e-3)
    assert hysteretic[-1] == pytest.approx(simpson(0.9 * 300 * z * speed, dx=DT), rel=1e-3)


def test_a_slowly_pushed_bilinear_storey_follows_its_two_slopes():
    model = model_of(
        BILINEAR | {"damping": 80.0}, forced="1F", steps=2500, load=lambda t: 9 * np.tanh(t / 2)
    )
    yielded = 900 * 0.004
    expected = 0.004 + (9 - yielded) / (0.15 * 900)
    assert model.predict({})["1F drift"][-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("storeys", "forced"),
    [((LINEAR,) * 3, None), ((LINEAR,) * 2, "2F"), ((FRACTIONAL, BILINEAR, LINEAR), "2F")],
)
def test_sensitivities_agree_with_differences(storeys, forced):
    model = model_of(*storeys, forced=forced, load=lambda t: 3 * shaking(t))
    values = {name: number.value for name, number in numbers(model.settings).items()}
    readings, slopes = model.sensitivities(values)
    for name, value in values.items():
        above, below = (model.predict({name: value * (1 + step)}) for step in (1e-6, -1e-6))
        for sensor in readings:
            difference = (above[sensor] - below[sensor]) / 2e-6
            miss = np.linalg.norm(value * slopes[name][sensor] - difference)
            assert miss < 1e-5 * np.linalg.norm(readings[sensor]), (name, sensor)


def test_sensitivities_of_a_tall_building_carry_across_stretches_and_batches():
    model = model_of(*[LINEAR | {"stiffness": 9e4}] * 30, quantities=("acceleration",), steps=150)
    values = {name: number.value for name, number in numbers(model.settings).items()}
    slopes = model.sensitivities(values)[1]
    for name in ("1F.stiffness", "15F.mass", "30F.damping"):
        above, below = (model.predict({name: values[name] * (1 + step)}) for step in (1e-4, -1e-4))
        difference = (above["30F acceleration"] - below["30F acceleration"]) / 2e-4
        assert error(values[name] * slopes[name]["30F acceleration"], difference) < 1e-4


@pytest.mark.parametrize("storey", [LINEAR, DEGRADING])
def test_a_shorter_run_is_the_start_of_the_whole(storey):
    model = model_of(storey)
    part, whole = model.predict({}, 40)["1F acceleration"], model.predict({})["1F acceleration"]
    np.testing.assert_allclose(part, whole[:40], atol=1e-14)


@given(st.floats(1e-3, 1e5))
def test_the_unit_of_force_does_not_matter(scale):
    scaled = {key: DEGRADING[key] * scale for key in ("mass", "stiffness", "damping")}
    scaled |= {key: DEGRADING[key] / scale for key in ("delta_A", "delta_eta", "delta_nu")}
    one, other = (model_of(s).predict({})["1F drift"] for s in (DEGRADING, DEGRADING | scaled))
    assert error(other, one) < 1e-9


def test_absolute_velocity_is_the_integral_of_absolute_acceleration():
    readings = model_of(LINEAR, quantities=("absolute_velocity", "acceleration")).predict({})
    integral = cumulative_simpson(readings["1F acceleration"], dx=DT, initial=0)
    assert error(readings["1F absolute_velocity"], integral) < 1e-3


def test_a_uniform_building_has_the_frequencies_of_the_closed_form():
    values = {f"{i}F.{key}": LINEAR[key] for i in range(1, 6) for key in LINEAR}
    derived = model_of(*[LINEAR] * 5).derived(values)
    for mode in range(1, 6):
        omega = 2 * math.sqrt(900 / 2) * math.sin((2 * mode - 1) * math.pi / 22)
        assert derived[f"frequency_{mode}"][0] == pytest.approx(omega / (2 * math.pi))
        assert derived[f"damping_ratio_{mode}"][0] == pytest.approx(1.5 / 900 * omega / 2)
    assert derived["3F.omega"][0] == pytest.approx(math.sqrt(450))
    assert derived["3F.h"][0] == pytest.approx(1.5 / (2 * math.sqrt(1800)))


def test_a_response_that_blows_up_is_a_failure_and_not_a_number():
    with pytest.raises(ModelFailure, match="blows up"):
        model_of(BOUC_WEN).predict({"1F.beta": 0.0, "1F.gamma": -1e7, "1F.n": 2.0})
    with pytest.raises(ModelFailure, match="positive"):
        model_of(LINEAR).predict({"1F.mass": 0.0})


def test_a_building_with_no_input_says_so():
    with pytest.raises(InputError, match="nothing shakes"):
        building(LINEAR).build(Setup()).predict({})


def test_the_model_pickles():
    model = model_of(DEGRADING)
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.predict({})["1F drift"], model.predict({})["1F drift"])


def test_loops_are_drawn_for_the_storeys_that_yield():
    (chart,) = model_of(BILINEAR, LINEAR).charts({})
    (panel,) = chart.panels
    (loop,) = panel.series
    assert np.abs(loop.y - 0.15 * 900 * loop.x).max() == pytest.approx(0.85 * 900 * 0.004)
    assert not model_of(LINEAR).charts({})


def test_cautions_name_what_the_record_cannot_show():
    settings = building(BILINEAR)
    model = settings.build(replace(setup_for(settings), unknowns=("1F.yield_drift",)))
    assert not model.cautions({})
    assert "all but linear" in model.cautions({"1F.yield_drift": 1.0})[0]
    assert "half the sampling rate" in model.cautions({"1F.stiffness": 3e5})[0]


@pytest.mark.parametrize("count", [1, 3])
def test_a_replay_of_changing_storeys_is_what_stepping_them_gives(count):
    quantities = ("drift", "acceleration", "absolute_velocity")
    ground, damage = (
        tracking_records.shaking(0, 4.0),
        {1.5: {"1F.stiffness": 0.6, "1F.damping": 2.0}},
    )
    truth = tracking_records.Simulation(tracking_records.storeys(count), ground, damage, quantities)
    found = truth.problem().model.replay(truth.names, truth.truth())
    for sensor, expected in zip(truth.sensors, truth.run()[0].T, strict=True):
        # The simulation takes each value one step later.
        assert error(found[sensor.name], expected) < 0.05
