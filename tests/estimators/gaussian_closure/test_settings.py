import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import shaken
from building_twins import BILINEAR, BOUC_WEN, DT, LINEAR, building, model_of, twin
from scipy.linalg import expm
from scipy.optimize import minimize

from backfem.core.data.observations import Dataset, Observation
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.problem import Problem
from backfem.estimators.gauss_newton import GaussNewton
from backfem.estimators.gaussian_closure import GaussianClosure
from backfem.estimators.gaussian_closure.moments import Gaussians
from backfem.execution.runner import Runner

NOTHING = Parameters(())
STEPS, NOISE = 200, np.array([0.002, 0.5])


@dataclass
class OnlySteps:
    """A model with a state space and no exact expectations."""

    model: object

    def state_space(self, *arguments):
        return self.model.state_space(*arguments)


def run(problem, **options):
    settings = GaussianClosure(**options)
    settings.check(problem)
    return settings.estimate(problem, Runner(problem.model, 1))


def unread(model, unknowns=NOTHING):
    return Problem(model, unknowns, Dataset(()))


def matrices(stiffness=900.0):
    """The linear storey's step, its response to the noise, and its drift and acceleration."""
    spring = [-stiffness / 2, -1.5 / 2]
    step = expm(DT * np.array([[0, 1, 0], [*spring, -1], [0, 0, 0]]))
    push = step[:2, 2] * math.sqrt(2 * math.pi * 0.02 / DT)
    return step[:2, :2], push, np.array([[1, 0], spring])


def kalman(readings, stiffness=900.0):
    """Means, covariances, and minus the log likelihood."""
    step, push, seen = matrices(stiffness)
    mean, covariance, found, cost = np.zeros(2), np.zeros((2, 2)), [], 0.0
    for row in readings:
        for h, reading, std in zip(seen, row, NOISE, strict=True):
            if np.isfinite(reading):
                variance, error = h @ covariance @ h + std**2, reading - h @ mean
                gain = covariance @ h / variance
                mean, covariance = mean + gain * error, covariance - np.outer(gain, gain) * variance
                cost += (math.log(variance) + error**2 / variance) / 2
        found.append((mean, covariance))
        mean, covariance = step @ mean, step @ covariance @ step.T + np.outer(push, push)
    return *map(np.array, zip(*found, strict=True)), cost


def ambient(stated=True):
    """The linear storey under unmeasured noise, with gaps in its readings."""
    (step, push, seen), random = matrices(), np.random.default_rng(3)
    states = [np.zeros(2)]
    for _ in range(STEPS - 1):
        states.append(step @ states[-1] + push * random.standard_normal())
    readings = states @ seen.T + NOISE * random.standard_normal((STEPS, 2))
    readings[40:60, 0] = readings[50:70, 1] = readings[-10:] = np.nan
    model = model_of(LINEAR, quantities=("drift", "acceleration"), steps=STEPS)
    sensors = zip(model.setup.sensors, readings.T, NOISE if stated else (None, None), strict=True)
    data = Dataset(tuple(Observation(*each) for each in sensors), dt=DT)
    return Problem(model, NOTHING, data), readings


@pytest.mark.parametrize("wrap", [lambda model: model, OnlySteps], ids=["exact", "quadrature"])
def test_on_a_linear_system_it_is_the_kalman_filter(wrap):
    problem, readings = ambient()
    estimate = run(replace(problem, model=wrap(problem.model)), spectral_density=0.02)
    means, covariances, _ = kalman(readings)
    expected = {
        "1F.drift mean": means[:, 0],
        "1F.drift_velocity mean": means[:, 1],
        "1F.drift std": np.sqrt(covariances[:, 0, 0]),
        "1F.drift_velocity std": np.sqrt(covariances[:, 1, 1]),
        "1F.drift 1F.drift_velocity covariance": covariances[:, 0, 1],
    }
    for name, column in expected.items():
        # What is left is the Runge-Kutta step's error against the matrix exponential.
        assert estimate.history.columns[name] == pytest.approx(column, abs=1e-3 * abs(column).max())
    assert not estimate.warnings


def test_with_no_readings_it_reaches_the_stationary_variance():
    model = building(shaken.linear()).build(Setup())
    estimate = run(unread(model), spectral_density=shaken.DENSITY, duration=6.0, dt=0.01)
    variance = shaken.steady_std() ** 2
    expected = np.diag([variance, variance * shaken.OMEGA**2])
    assert estimate.details["final_covariance"] == pytest.approx(expected, rel=1e-3, abs=1e-6)
    assert not estimate.warnings


def test_exact_expectations_and_quadrature_give_the_same_hysteretic_response():
    model, options = building(shaken.YIELDING).build(Setup()), {"duration": 1.0, "dt": 0.005}
    exact, summed = (
        run(unread(each), spectral_density=0.02, points=2048, **options).details
        for each in (model, OnlySteps(model))
    )
    assert (exact["expectations"], summed["expectations"]) == ("exact", "quadrature")
    variances = [np.diag(each["final_covariance"]) for each in (exact, summed)]
    assert variances[0] == pytest.approx(variances[1], rel=0.03)


def test_a_closure_that_simulated_paths_contradict_is_warned_of():
    model = building(BILINEAR | {"alpha": 0.0}).build(Setup())
    estimate = run(unread(model), spectral_density=0.02, duration=4.0, dt=0.01)
    assert "not Gaussian" in estimate.warnings[0]


def test_with_no_noise_and_no_readings_the_mean_is_the_forward_run():
    model = model_of(BOUC_WEN, LINEAR, steps=100)
    estimate = run(replace(unread(model), excitation=model.setup.excitation))
    for name, record in model.predict({}).items():
        assert estimate.computed[name] == pytest.approx(record, abs=2e-3 * abs(record).max())


@pytest.mark.parametrize(
    ("storey", "guess"),
    [
        (BOUC_WEN, {"1F.stiffness": 1.5, "1F.damping": 0.5, "1F.beta": 2.0}),
        (BILINEAR, {"1F.stiffness": 0.7, "1F.yield_drift": 1.5}),
    ],
)
def test_the_filter_alone_finds_the_least_squares_posterior(storey, guess):
    problem, truth = twin(storey, guess=guess, steps=200)
    filtered, refined = run(problem, refine=False), run(problem, starts=1)
    fit = GaussNewton(starts=1).estimate(problem, Runner(problem.model, 1))
    std = np.sqrt(refined.covariance.diagonal())
    assert filtered.converged and "filter's own" in filtered.warnings[0]
    assert np.all(np.abs(refined.mean - truth) < 3.5 * std)
    assert np.all(np.abs(refined.mean - fit.mean) < 0.05 * std)
    assert np.all(np.abs(filtered.mean - refined.mean) < std)
    assert np.sqrt(filtered.covariance.diagonal()) == pytest.approx(std, rel=0.3)
    assert filtered.noise == pytest.approx(refined.noise, rel=0.1)


def test_from_output_alone_it_finds_the_peak_of_the_kalman_likelihood():
    problem, readings = ambient()
    unknowns = Parameters([Parameter("1F.stiffness", 600.0, factor=2)])
    estimate = run(replace(problem, parameters=unknowns), spectral_density=0.02)

    def cost(free):
        return (
            kalman(readings, math.exp(free[0]))[2]
            + ((free[0] - math.log(600)) / math.log(2)) ** 2 / 2
        )

    peak = minimize(cost, estimate.mean, tol=1e-2).x
    std = ((cost(peak + 0.01) - 2 * cost(peak) + cost(peak - 0.01)) / 0.01**2) ** -0.5
    assert estimate.mean == pytest.approx(peak, abs=0.15 * std)
    assert math.sqrt(estimate.covariance[0, 0]) == pytest.approx(std, rel=0.15)


def test_noise_that_is_not_stated_is_estimated():
    estimate = run(ambient(stated=False)[0], spectral_density=0.02)
    assert list(estimate.noise.values()) == pytest.approx(NOISE, rel=0.2)


def test_too_low_a_density_shows_in_the_innovations():
    assert "does not suit" in run(ambient()[0], spectral_density=2e-5).warnings[0]


def test_an_unknown_that_drifts_is_tracked_within_its_band():
    problem, truth = twin(LINEAR, guess={"1F.stiffness": 1.3}, drift=0.003, steps=200)
    history = run(problem).history
    assert history.tracked
    held = (history.low[50:] < np.exp(truth)) & (np.exp(truth) < history.high[50:])
    assert held.mean() > 0.9 and history.high[-1] < 1.1 * history.low[-1]


def test_quadrature_is_exact_for_a_quadratic_of_a_singular_gaussian():
    mean, root = np.array([1.0, -2.0, 3.0]), np.array([[1e-3, 0], [2.0, 5.0], [0, 0]])
    covariance = root @ root.T
    moments = Gaussians(mean[None], covariance[None]).through(lambda x: x**2, 8)
    assert moments.means[0] == pytest.approx(mean**2 + covariance.diagonal())
    assert moments.cross[0] == pytest.approx(2 * mean[:, None] * covariance)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spectral_density": 1.0}, "Give dt and duration"),
        ({"dt": 0.01, "duration": 1.0}, "nothing drives"),
        ({"dt": 1e-300, "duration": 1e300, "spectral_density": 1.0}, "from 1 to 1000000"),
        ({"dt": 0.01, "duration": 1.0, "spectral_density": 1.0, "robust": True}, "robust"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        GaussianClosure(**options).check(unread(model_of(LINEAR)))
