from dataclasses import replace

import numpy as np
import pytest
from tracking_records import Simulation, estimated, shaking, storeys, without_drift

from backfem.core.data.parameters import Parameters
from backfem.estimators.tracking.particle.monte_carlo import MonteCarlo

pytestmark = pytest.mark.slow

GENERAL = MonteCarlo(form="general", particles=200)


def test_a_cloud_at_one_of_two_solutions_names_the_other():
    """With equal masses, a roof sensor cannot tell (k1, k2) from (2·k2, k1 / 2)."""
    simulation = Simulation(storeys(2), shaking(0, 12.0, 0.04, top=3.0), {}, ("acceleration",))
    problem = without_drift(simulation.problem(0.02, guess=1.0))
    roof = replace(problem.data, observations=problem.data.observations[1:])
    found = estimated(GENERAL, replace(problem, data=roof))
    solutions = np.exp([found.mean, *(each.mean for each in found.rivals)])[:, ::2]
    expected = np.array([[3950, 3357.5], [6715, 1975]])
    assert solutions[solutions[:, 0].argsort()] == pytest.approx(expected, rel=0.05)


def test_the_bias_of_coarse_samples_is_within_the_interval():
    motion = shaking(1, 60.0, dt=0.17, top=1.8, steady=True)
    simulation = Simulation(storeys(), motion, quantities=("acceleration", "drift"))
    found = estimated(
        MonteCarlo(form="general", particles=400), without_drift(simulation.problem(0.008))
    )
    assert any("whole response disagrees" in each for each in found.warnings)
    error = np.abs(found.mean - np.log([3950, 63.2]))
    assert (error < 2 * np.sqrt(found.covariance.diagonal())).all()


def test_unknowns_that_wander_are_said_to_be_unchecked():
    problem = Simulation(storeys(), shaking(0, 4.0, dt=0.02, top=3.0)).problem()
    wandering = Parameters([replace(each, drift=1e-3) for each in problem.parameters])
    found = estimated(GENERAL, replace(problem, parameters=wandering))
    assert "particles' own" in found.warnings[-1]
