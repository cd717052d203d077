import math

import numpy as np
import pytest
from scipy.integrate import quad
from shaken import (
    DENSITY,
    YIELDING,
    first_passage_by_importance,
    linear,
    paths_of,
    pulse_response,
    solved,
    steady_std,
)

from backfem.analysis.exceedance.structure import Structure
from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.errors import AnalysisError


def test_subset_simulation_reaches_one_in_a_million_to_a_tenth():
    limits = (0.08, 0.12, 0.15)
    found = solved(paths_of(linear(), limits)).at_limits
    exact = np.array([first_passage_by_importance(limit, 50, 0.04) for limit in limits])
    assert exact[-1] < 2e-6
    assert np.all(found.variation <= 0.1)
    assert np.all(np.abs(found.value - exact) < 3 * found.std)


def test_direct_sampling_has_the_binomial_error_and_the_stationary_variance():
    outcome = solved(paths_of(linear(), (0.09,), method="monte-carlo", duration=4.0))
    value, std = outcome.at_limits.value[0], outcome.at_limits.std[0]
    assert std == pytest.approx(math.sqrt(value * (1 - value) / outcome.paths), rel=0.06)
    assert abs(value - first_passage_by_importance(0.09, 100, 0.04)) < 3 * std
    assert outcome.final_std == pytest.approx(steady_std(), rel=0.025)


def test_the_curves_are_the_probabilities_of_shorter_shaking_and_of_other_limits():
    outcome = solved(paths_of(linear(), (0.09,)))
    halfway = outcome.by_time[0][int(np.searchsorted(outcome.times, 0.99))]
    assert abs(halfway.value - first_passage_by_importance(0.09, 25, 0.04)) < 3 * halfway.std
    other = outcome.by_level[80]
    exact = first_passage_by_importance(outcome.levels[80], 50, 0.04)
    assert abs(other.value - exact) < 3 * math.hypot(other.std, 0.01 * exact)


@pytest.mark.parametrize(
    ("method", "paths", "most"), [("monte-carlo", 10**4, 3.1e-4), ("subset", 10**5, 1e-6)]
)
def test_a_limit_that_no_path_passes_gets_an_upper_bound(method, paths, most):
    outcome = solved(paths_of(linear(), (5.0,), method=method, most_paths=paths))
    assert outcome.bounded.all()
    assert 0 < outcome.probability[0] < most


def test_a_limit_that_every_path_passes_is_not_called_certain():
    found = solved(paths_of(linear(), (1e-6,))).at_limits
    assert found.value[0] == found.high[0] == 1
    assert 0.999 < found.low[0] < 1


def test_the_result_follows_the_seed_and_not_the_threads():
    one, two, other = (
        solved(paths_of(YIELDING, (0.15,), seed=seed), jobs).probability
        for seed, jobs in ((1, 1), (1, 2), (2, 2))
    )
    assert one == two != other


def test_a_building_that_blows_up_is_refused():
    unstable = YIELDING | {"beta": 0.0, "gamma": -4000.0, "n": 2.0}
    paths = paths_of(unstable, spectral_density=1e14, duration=0.12)
    with pytest.raises(AnalysisError, match="blows up on most paths"):
        solved(paths)


def test_kanai_tajimi_motion_has_its_variance_times_the_envelope_squared():
    ground = {"frequency": 2.0, "damping": 0.6}
    envelope = [(0.0, 1.0), (3.0, 1.0), (3.1, 0.5)]
    paths = paths_of(linear(), kanai_tajimi=ground, envelope=envelope, dt=0.005, duration=5.0)
    motion = paths.ground(paths.noise(paths.random(0), 1000))
    variance = math.pi * DENSITY * 4 * math.pi * (1 + 4 * 0.6**2) / (2 * 0.6)
    assert motion[:, 200:600].var() == pytest.approx(variance, rel=0.05)
    assert motion[:, 620:].var() == pytest.approx(variance / 4, rel=0.05)


def test_an_uncertain_stiffness_mixes_the_responses_of_its_structures():
    storey, spread = linear(), math.log(1.3)
    unknown = Parameter("1F.stiffness", storey["stiffness"], factor=1.3, limits=(0, math.inf))
    structure = Structure(Parameters([unknown]), np.eye(1))

    def variance(score):
        omega = math.sqrt(storey["stiffness"] * math.exp(spread * score))
        response = pulse_response(50, 0.04, storey["damping"] / (2 * omega), omega)
        return response @ response * math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)

    outcome = solved(paths_of(storey, (0.12,), structure))
    assert outcome.final_std == pytest.approx(math.sqrt(quad(variance, -5, 5)[0]), rel=0.025)
    assert outcome.probability[0] > 3 * first_passage_by_importance(0.12, 50, 0.04)
    rice = solved(paths_of(storey, (0.12,), structure, method="pseudo-analytical"))
    assert rice.probability == pytest.approx(outcome.probability, rel=0.35)


def test_structures_keep_their_correlation_and_are_cut_off_at_their_bounds():
    from scipy.stats import truncnorm

    unknowns = [
        Parameter("a", -10.0, factor=2),
        Parameter("b", 5.0, std=1.0),
        Parameter("c", 0.1, std=0.2, bounds=(0.0, 0.5)),
        Parameter("d", 7.0),
    ]
    correlation = np.eye(4)
    correlation[0, 1] = correlation[1, 0] = -0.8
    structure = Structure(Parameters(unknowns), correlation)
    a, b, c, d = structure.draw(np.random.default_rng(0).standard_normal((20_000, 3))).T
    assert np.log(-a).std() == pytest.approx(math.log(2), rel=0.02)
    assert np.corrcoef(np.log(-a), b)[0, 1] == pytest.approx(-0.8, abs=0.01)
    assert c.mean() == pytest.approx(truncnorm.mean(-0.5, 2, 0.1, 0.2), rel=0.02)
    assert c.min() > 0 and c.max() < 0.5 and np.all(d == 7)
