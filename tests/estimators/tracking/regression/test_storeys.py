from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from tracking_records import (
    Simulation,
    damaged,
    estimated,
    shaking,
    storeys,
    without_drift,
    yielding,
)

from backfem.core.data.parameters import Parameters
from backfem.core.errors import InputError
from backfem.estimators.tracking.particle.monte_carlo import MonteCarlo
from backfem.estimators.tracking.regression.arma_kalman import ArmaKalman
from backfem.estimators.tracking.regression.window_least_squares import WindowLeastSquares
from backfem.estimators.tracking.stepping import Record, Track

CLASSICAL = [WindowLeastSquares, ArmaKalman]
METHODS = [WindowLeastSquares(), ArmaKalman(), MonteCarlo(particles=100, adaptive=True)]
SOUND = Simulation(storeys(), shaking(1, 12.0))


@cache
def sound_readings():
    return SOUND.run()[0]


def sound(**options):
    return SOUND.problem(readings=sound_readings(), **options)


@pytest.mark.parametrize("method", METHODS)
def test_sample_by_sample_is_the_same_as_all_at_once(method):
    changes = {4.0: {"1F.stiffness": 0.7}}
    simulation = Simulation(storeys(stiffness=4e4), shaking(0, 6.0), changes, ("acceleration",))
    problem = without_drift(simulation.problem())
    record, tracker = Record.of(problem), method.prepare(problem)[0]
    whole = record.follow(method.prepare(problem)[0])
    steps = Track.joined([tracker.advance(row[None]) for row in record.rows])
    assert steps.values == pytest.approx(whole.values, rel=1e-6)
    assert steps.changes == whole.changes != ()
    assert (steps.status == whole.status).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("quantity", ["acceleration", "absolute_velocity", "displacement"])
def test_one_kind_of_sensor_is_enough_for_three_storeys(method, quantity):
    motion = shaking(2, 12.0, top=12.0, steady=True)
    simulation = Simulation(storeys(3, stiffness=8e4, damping=400.0), motion, {}, (quantity,))
    found = estimated(method, without_drift(simulation.problem(0.005)))
    error, std = found.mean - np.log(simulation.truth()[0]), np.sqrt(np.diag(found.covariance))
    assert (np.abs(error) < 3.5 * std).all()
    assert (std[::2] < 0.03).all() and not found.changes


def test_the_window_is_plain_least_squares():
    problem = sound(noise=0.002)
    priors = [replace(each, factor=None) for each in problem.parameters]
    found = estimated(
        WindowLeastSquares(window=40), replace(problem, parameters=Parameters(priors))
    )
    rows = Record.of(problem).rows
    for last in (300, 457, 600):
        window = rows[last - 39 : last + 1]
        plain = np.linalg.lstsq(window[:, 1:3], -100 * window[:, 3])[0]
        assert found.history.values[last] == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("method", [WindowLeastSquares(window=5000), METHODS[2]])
def test_noise_in_the_drift_does_not_soften_the_estimate(method):
    simulation = Simulation(storeys(), shaking(0, 40.0, steady=True))
    readings = simulation.run()[0]
    readings[:, 0] += 0.095 * readings[:, 0].std() * np.random.default_rng(0).standard_normal(4000)
    plain = np.linalg.lstsq(readings[:, :2], -100 * readings[:, 2])[0][0]
    found = estimated(method, without_drift(simulation.problem(0.0, readings=readings)))
    assert plain < 0.993 * 3950
    assert np.exp(found.mean[0]) == pytest.approx(3950, rel=0.004)


@pytest.mark.parametrize("method", CLASSICAL)
def test_the_tangent_stiffness_of_two_yielding_storeys_is_followed(method):
    simulation, readings, truth = yielding(1, 5.0, 0.005)
    yielded = truth < truth[0]
    found = estimated(method(tangent=True), simulation.problem(0.0, readings=readings))
    close = np.abs(found.history.values[:, ::2] / truth - 1) < 0.05
    for storey in range(2):
        settled = np.convolve(yielded[:, storey], np.ones(8))[: len(truth)] == 8
        assert settled.sum() > 50 and close[settled & yielded[:, storey], storey].mean() > 0.95
    assert (close.mean(axis=0) > 0.8).all()
    assert "reset" in found.history.columns["2F status"] and not found.changes


def test_damage_is_reported_once_with_its_time_and_parameter():
    changes = estimated(WindowLeastSquares(), damaged().problem()).changes
    assert changes[0].parameter == "1F.stiffness" and 5 < changes[0].time < 5.5
    assert [change.parameter for change in changes[1:]] in ([], ["1F.damping"])


def test_each_change_is_put_in_its_own_storey():
    changes = {4.0: {"2F.stiffness": 0.85}, 8.0: {"1F.damping": 3.0}}
    simulation = Simulation(
        storeys(2, stiffness=4e4, damping=200.0), shaking(0, 12.0, steady=True), changes
    )
    found = estimated(WindowLeastSquares(), simulation.problem(0.01)).changes
    assert [(int(each.time), each.parameter) for each in found] == [
        (4, "2F.stiffness"),
        (8, "1F.damping"),
    ]


def test_a_shift_under_the_least_change_is_not_reported():
    problem = replace(SOUND, changes={5.0: {"1F.stiffness": 0.97}}).problem(0.003)
    assert not estimated(WindowLeastSquares(), problem).changes
    assert estimated(WindowLeastSquares(least_change=0.02), problem).changes


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sensor", [0, 2])
def test_outliers_are_no_change_and_do_no_lasting_harm(method, sensor):
    problem = without_drift(sound())
    readings = problem.data.observations[sensor].readings
    readings[[300, 500, 501, 502]] += readings.std() * np.array([30, -10, -10, -10])
    found = estimated(method, problem)
    assert not found.changes
    assert found.history.values[700:, 0] == pytest.approx(3950, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_noise_alone_teaches_nothing_and_says_so(method):
    problem = sound()
    for number, each in enumerate(problem.data.observations):
        each.readings[:] = np.random.default_rng(number).standard_normal(len(each.readings))
    problem.excitation.samples[:] = 0
    found = estimated(method, problem)
    assert not found.converged and "too little motion" in found.warnings[0]
    assert np.sqrt(np.diag(found.covariance)).min() > 0.3


def test_only_the_window_is_followed():
    problem = damaged().problem(window=(6.0, 12.0))
    found = estimated(WindowLeastSquares(), problem)
    assert found.history.at[[0, -1]] == pytest.approx([6, 12]) and not found.changes


@pytest.mark.parametrize("method", METHODS)
def test_estimates_keep_within_their_bounds(method):
    problem = sound()
    stiffness, damping = problem.parameters
    parameters = Parameters([replace(stiffness, bounds=(2000.0, 3500.0)), damping])
    history = estimated(method, without_drift(replace(problem, parameters=parameters))).history
    assert history.high[:, 0].max() <= 3500 * (1 + 1e-12)
    assert history.values[-1, 0] > 3400


def test_a_window_shorter_than_the_unknowns_is_refused():
    with pytest.raises(InputError, match="too short to fix the 2 unknowns"):
        WindowLeastSquares(window=2).check(sound())


def test_a_record_too_short_for_the_filter_is_refused():
    problem = Simulation(storeys(), shaking(0, 2.0), quantities=("acceleration",)).problem()
    with pytest.raises(InputError, match="to settle"):
        estimated(ArmaKalman(), problem)


@pytest.mark.parametrize(
    ("factors", "words"),
    [([-1, 1, 1], "negative"), ([1, 1, -1], "negative"), ([1, 1, 0], "never change")],
)
def test_a_reversed_or_dead_sensor_is_refused(factors, words):
    with pytest.raises(InputError, match=words):
        estimated(WindowLeastSquares(), SOUND.problem(readings=sound_readings() * factors))


def test_an_offset_is_a_warning_and_a_band_removes_it():
    readings = sound_readings() + np.array([0.02, 0, 0])
    found = estimated(WindowLeastSquares(), SOUND.problem(readings=readings))
    assert any("out of balance" in warning for warning in found.warnings)
    found = estimated(WindowLeastSquares(), SOUND.problem(0.01, readings=readings, band=(0.4, 8.0)))
    assert not found.warnings and np.exp(found.mean[0]) == pytest.approx(3950, rel=0.01)


def test_a_change_is_found_long_after_the_memory_has_filled():
    motion = shaking(0, 50.0, top=12.0, steady=True)
    simulation = Simulation(storeys(stiffness=1e5), motion, {47.0: {"1F.stiffness": 0.9}})
    problem = simulation.problem()
    tracker, rows = WindowLeastSquares().prepare(problem)[0], Record.of(problem).rows
    assert not tracker.advance(np.tile(rows[:4700], (4, 1))).changes
    assert [each.parameter for each in tracker.advance(rows[4700:]).changes] == ["1F.stiffness"]


def test_an_arma_filter_that_has_strayed_finds_its_way_back():
    motion = shaking(1, 20.0, top=1.5, steady=True)
    building = storeys(4, stiffness=3950 * 16 / 1.5, damping=63.0 * 16)
    simulation = Simulation(building, motion, quantities=("absolute_velocity",))
    found = estimated(ArmaKalman(), simulation.problem(0.01, 1, guess=2.2))
    assert np.exp(found.mean[::2]) == pytest.approx(simulation.truth()[0, ::2], rel=0.05)


def test_a_change_that_was_missed_is_within_the_final_interval():
    motion = shaking(0, 16.0, steady=True)
    simulation = Simulation(storeys(), motion, {8.0: {"1F.stiffness": 0.75}})
    found = estimated(ArmaKalman(least_change=0.5, reset=100.0), simulation.problem())
    assert not found.changes and "far too narrow" in found.warnings[-1]
    assert 0.05 < found.mean[0] - np.log(0.75 * 3950) < 2 * found.covariance[0, 0] ** 0.5


def test_motion_that_fades_into_a_recorders_steps_is_not_learnt_from():
    motion, samples = shaking(2, 40.0, dt=0.02, top=3.0, steady=True), np.arange(2000)
    envelope = np.minimum(1, np.exp((600 - samples) / 250)) * np.minimum(1, samples / 50)
    motion = replace(motion, samples=motion.samples * envelope)
    simulation = Simulation(storeys(), motion, quantities=("acceleration", "drift"))
    exact = simulation.run()[0]
    steps = exact.std(axis=0) * [0.05, 0.3]
    problem = simulation.problem(0.0, readings=np.round(exact / steps) * steps)
    found = estimated(WindowLeastSquares(), problem)
    assert found.history.columns["1F status"][-1] == "too little motion"
    assert np.exp(found.mean[0]) == pytest.approx(3950, rel=0.03)
