from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats
from tracking_records import (
    Simulation,
    damaged,
    estimated,
    exact_kalman,
    ground_velocity,
    linear_problem,
    shaking,
    storeys,
    without_drift,
)

from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.errors import AnalysisError, InputError
from backfem.estimators.tracking.particle import cloud
from backfem.estimators.tracking.particle.dynamics import Dynamics
from backfem.estimators.tracking.particle.fast_form import FastFilter
from backfem.estimators.tracking.particle.general_form import GeneralFilter
from backfem.estimators.tracking.particle.monte_carlo import MonteCarlo
from backfem.estimators.tracking.particle.noise_laws import NoiseLaw
from backfem.estimators.tracking.particle.particles import Design
from backfem.estimators.tracking.particle.tuning import Surface
from backfem.estimators.tracking.regression.layout import Layout
from backfem.estimators.tracking.settings import regression_of
from backfem.estimators.tracking.stepping import OK, OUTLIER, Record

GAUSSIAN = NoiseLaw.of("gaussian")
LINEAR = ([3900.0, 62.0], [100.0, 8.0], [2.0, 0.1])
LAWS = [
    (GAUSSIAN, stats.norm()),
    (NoiseLaw.of("student-t", 5.0), stats.t(5, scale=0.6**0.5)),
    (NoiseLaw.of("laplace"), stats.laplace(scale=0.5**0.5)),
    (
        NoiseLaw.of([(-1, 0), (0, 7), (3, 0)]),
        stats.triang(0.25, *np.array([-1, 4]) / (13 / 18) ** 0.5),
    ),
]


def fast_run(problem, std, law=GAUSSIAN, particles=4000):
    layout = Layout(problem, regression_of(problem))
    design = Design(particles, law, GAUSSIAN, 0.0, 0)
    own = FastFilter(layout.parts[0], design, std, problem.parameters.drift)
    status = np.full(len(layout.samples), OK)
    return own, own.take([layout.samples.copy()], status, np.full(len(status), False)), status


def test_the_fast_form_agrees_with_the_exact_kalman_filter():
    problem, regressors, response, std = linear_problem(*LINEAR)
    mean, spread, likelihood = exact_kalman(regressors, response, std, *LINEAR)
    own, followed, _ = fast_run(problem, std)
    assert np.abs((followed.values - mean) / spread).max() < 0.2
    assert own.log_likelihood == pytest.approx(likelihood, abs=0.5)
    assert np.abs((followed.high - mean) / spread - 1.96).mean() < 0.1
    assert np.abs((followed.low - mean) / spread + 1.96).mean() < 0.1
    assert np.abs((followed.columns["1F.damping mode"] - mean[:, 1]) / spread[:, 1]).mean() < 0.2


def test_the_general_form_agrees_with_the_exact_kalman_filter():
    problem, regressors, response, std = linear_problem(*LINEAR, seconds=3.0)

    class Replayed:
        """The state counts the samples, and the reading is linear in the parameters."""

        drive_points = 2

        def initial(self):
            return np.zeros(1)

        def step(self, states, parameters, drive):
            return states + 1

        def observe(self, states, parameters, load):
            return parameters @ regressors[round(states[0, 0]), :, None]

    noise, stated, outputs = np.array([std]), np.array([True]), np.array([0])
    dynamics = Dynamics(Replayed(), problem.parameters, noise, stated, 0.01, 100.0, outputs)
    own = GeneralFilter(dynamics, Design(4000, GAUSSIAN, GAUSSIAN, 0.0, 0), 0.0, 0.05)
    track = own.advance(np.column_stack([0 * response, response]))
    mean, spread, likelihood = exact_kalman(regressors, response, std, *LINEAR)
    assert np.abs((track.values - mean) / spread).max() < 0.2
    assert own.log_likelihood == pytest.approx(likelihood, abs=0.5)


def test_the_general_form_identifies_a_hysteretic_storey():
    law = {"law": "bouc-wen", "alpha": 0.1, "beta": 30.0, "gamma": 20.0, "n": 1.0}
    motion = shaking(0, 6.0, dt=0.02, top=4.0, rms=2.0)
    simulation = Simulation(storeys(**law), motion, quantities=("acceleration", "displacement"))
    problem = simulation.problem(unknown=("stiffness", "alpha", "beta"))
    found = estimated(MonteCarlo(particles=300), problem)
    error, std = found.mean - np.log([3950, 0.1, 30]), np.sqrt(np.diag(found.covariance))
    assert found.details["form"] == "general"
    assert (np.abs(error) < 3 * std).all() and (std < 0.1).all()
    assert not found.changes


@pytest.mark.parametrize(("law", "exact"), LAWS)
def test_each_noise_has_its_density_and_its_draws(law, exact):
    misses, logs = np.linspace(-1, 3, 9), np.zeros(9)
    cloud.add_log_density(2 * misses, 2.0, law.kind, law.unless_normal, logs)
    assert law.peak * np.exp(logs) == pytest.approx(exact.pdf(misses), rel=1e-3)
    draws = law.draw(np.random.default_rng(0), (20_001,))
    assert stats.kstest(draws, exact.cdf).statistic < 0.015


def test_a_step_at_which_every_weight_is_zero_is_passed_over():
    problem, _, _, std = linear_problem(*LINEAR)
    problem.data.observations[2].readings[300:303] += 5.0
    _, followed, status = fast_run(problem, 2 * std, NoiseLaw.of([(-1, 0), (0, 1), (1, 0)]), 500)
    assert (status[300:303] == OUTLIER).all()
    assert followed.values[-1] == pytest.approx([3950, 63.2], rel=0.05)


def test_systematic_resampling_gives_each_particle_its_share():
    weights = np.random.default_rng(0).dirichlet(np.full(200, 0.3))
    for uniform in (0.0, 0.4, 1 - 1e-16):
        parents = np.empty(200, dtype=np.int64)
        cloud.resample(weights.copy(), np.empty(200), uniform, parents)
        assert np.abs(np.bincount(parents, minlength=200) - 200 * weights).max() <= 1 + 1e-9


def test_the_forgetting_rule_waits_for_the_median():
    recent = np.ones(cloud.RECENT)
    fired = [cloud.forgets(recent, share) for share in (0.1, 0.1, 0.9, 0.1, 0.1, 0.9, 0.2)]
    assert fired == [False, False, False, False, True, False, True]


def test_the_adaptive_filter_follows_damage_and_finds_the_noise():
    simulation = damaged()
    readings = simulation.run()[0]
    found = estimated(MonteCarlo(adaptive=True, particles=300), simulation.problem())
    history = found.history
    assert history.values[450] == pytest.approx([3950, 63.2], rel=0.05)
    assert history.values[600, 0] == pytest.approx(3160, rel=0.02)
    assert history.values[-1] == pytest.approx([3160, 72.7], rel=0.04)
    assert history.columns["1F forgetting"][500:550].any()
    noise = 0.03 * np.linalg.norm(readings.std(axis=0) * [3500, 68, 100])
    assert found.details["noise_levels"]["1F"]["observation"] == pytest.approx(noise, rel=0.1)
    assert {chart.name for chart in found.charts} == {"likelihood", "particles", "plain-filter"}
    error = np.linalg.norm(found.computed["1F velocity"] - readings[:, 1])
    assert error < 0.15 * np.linalg.norm(readings[:, 1])


def test_a_filter_that_cannot_follow_warns_and_widens_its_interval():
    found = estimated(MonteCarlo(particles=200), without_drift(damaged().problem(0.01)))
    assert any("far too narrow" in warning for warning in found.warnings)
    assert abs(found.mean[0] - np.log(3160)) < 2 * found.covariance[0, 0] ** 0.5


def test_a_collapse_is_a_warning_and_the_filter_recovers():
    found = estimated(
        MonteCarlo(particles=200, adaptive=True), without_drift(damaged().problem(0.0))
    )
    assert any("effective sample size" in warning for warning in found.warnings)
    assert np.exp(found.mean) == pytest.approx([3160, 72.68], rel=2e-3)


def test_the_same_seed_gives_the_same_track():
    problem = linear_problem(*LINEAR, seconds=2.0)[0]
    one, same, other = (
        Record.of(problem).follow(MonteCarlo(particles=50, seed=seed).prepare(problem)[0]).values
        for seed in (1, 1, 2)
    )
    assert (one == same).all() and (one != other).any()


def test_the_peak_is_taken_or_else_the_knee():
    process, observation = np.linspace(0, 1, 11), 2.0 ** np.arange(4)

    def surface(ridge):
        return Surface.of(process, observation, lambda p, o: ridge(p) - 50 * np.log(o / 3) ** 2)

    peak, knee = (
        surface(lambda p: -900 * (p - 0.6) ** 2),
        surface(lambda p: min(900 * p, 240 + 100 * p)),
    )
    assert peak.peaked and peak.best == pytest.approx((0.6, 3))
    assert not knee.peaked and knee.best == pytest.approx((0.3, 3))


def test_noise_levels_at_which_the_filter_blows_up_are_passed_over():
    def likelihood(process, observation):
        if observation < 2:
            raise AnalysisError("blew up")
        return -100 * (process - 2) ** 2

    levels = np.array([1.0, 2.0, 4.0])
    assert Surface.of(levels, levels[:2], likelihood).best == (2, 2)
    with pytest.raises(AnalysisError, match="blew up"):
        Surface.of(levels, levels[:1], likelihood)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"particles": 10}, "too few"),
        ({"particles": 10**7}, "limit"),
        ({"noise": "gausian"}, 'mean "gaussian"'),
        ({"noise": [[0, 1]]}, "no table"),
        ({"noise": [[1, 1], [0, 1]]}, "no table"),
        ({"process_noise": [[0, -1], [1, 1]]}, "no table"),
        ({"noise": 3}, "no table"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        MonteCarlo(**settings)


def test_the_general_form_needs_more_particles():
    problem = linear_problem(*LINEAR, seconds=1.0)[0]
    with pytest.raises(InputError, match="too few for 2 unknowns"):
        MonteCarlo(form="general", particles=60).check(problem)


def general_stiffness(problem):
    found = estimated(MonteCarlo(form="general", particles=200), without_drift(problem))
    return np.exp(found.mean[0])


def test_the_general_form_takes_an_input_recorded_as_velocity():
    motion = shaking(0, 4.0, dt=0.02, top=3.0)
    problem = Simulation(storeys(), motion, quantities=("acceleration",)).problem()
    problem = replace(problem, excitation=replace(motion, velocity=ground_velocity(motion)))
    assert general_stiffness(problem) == pytest.approx(3950, rel=0.02)


def test_the_general_form_finds_its_sensors_by_name():
    problem = Simulation(storeys(), shaking(0, 4.0, dt=0.02, top=3.0)).problem()
    data = replace(problem.data, observations=problem.data.observations[::-1])
    assert general_stiffness(replace(problem, data=data)) == pytest.approx(3950, rel=0.02)


def test_the_general_form_refuses_a_first_guess_too_stiff_to_step():
    problem = linear_problem(*LINEAR, seconds=1.0)[0]
    problem = replace(problem, parameters=Parameters([Parameter("1F.stiffness", 1e13, factor=2)]))
    with pytest.raises(InputError, match="too fast"):
        MonteCarlo(form="general").check(problem)


def test_a_particle_too_large_to_square_is_dropped():
    class Unstable:
        drive_points = 2

        def initial(self):
            return np.zeros(1)

        def step(self, states, parameters, drive):
            return np.where(parameters > 2, 1e200, parameters)

        def observe(self, states, parameters, load):
            return states

    unknown, one = Parameters([Parameter("a", 0.0, std=1.0)]), np.ones(1)
    dynamics = Dynamics(Unstable(), unknown, 0.1 * one, one > 0, 0.01, 100.0, np.array([0]))
    own = GeneralFilter(dynamics, Design(500, GAUSSIAN, GAUSSIAN, 0.0, 0), 0.01, 0.05)
    assert own.advance(np.tile([0.0, 0.5], (20, 1))).values[-1] == pytest.approx(0.5, abs=0.05)
