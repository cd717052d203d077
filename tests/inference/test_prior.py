import numpy as np
from scipy import stats

from backfem.core.data.parameters import Parameter, Parameters
from backfem.estimators.tracking.particle.particles import prior_draws
from backfem.inference.prior import prior_quantiles

UNKNOWNS = Parameters(
    [
        Parameter("cut", 1.0, std=2.0, bounds=(0.0, 7.0)),
        Parameter("even", 1.0, bounds=(0.0, 10.0), uniform=True),
    ]
)


def test_quantiles_are_those_of_a_cut_normal_and_of_a_uniform():
    shares = np.array([0.01, 0.5, 0.9])
    found = prior_quantiles(UNKNOWNS, np.column_stack([shares, shares]))
    np.testing.assert_allclose(found[:, 0], stats.truncnorm.ppf(shares, -0.5, 3, 1, 2))
    np.testing.assert_allclose(found[:, 1], 10 * shares)


def test_particles_fill_a_uniform_prior_wherever_the_first_guess_is():
    draws = prior_draws(UNKNOWNS, 100, np.random.default_rng(0))[:, 1]
    np.testing.assert_allclose(np.sort(draws), np.arange(0.05, 10, 0.1))
