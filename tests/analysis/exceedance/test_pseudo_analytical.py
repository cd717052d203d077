import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr
from shaken import OMEGA, YIELDING, linear, paths_of, solved, steady_std

from backfem.analysis.exceedance import pseudo_analytical
from backfem.analysis.exceedance.crossings import below_then_above, drift_pairs


def pairs_of(paths):
    return list(drift_pairs(paths, paths.noise(paths.random(0), 1), paths.random(1), None))


@given(st.floats(-4, 8), st.floats(-0.3, 0.3), st.floats(0.9, 0.9995))
def test_the_chance_of_a_crossing_keeps_its_digits_far_in_the_tail(first, gap, correlation):
    second, root = first + gap, math.sqrt(1 - correlation**2)

    def density(y):
        return (
            math.exp(-(y**2) / 2) * ndtr((first - correlation * y) / root) / math.sqrt(2 * math.pi)
        )

    exact = quad(density, second, second + 8, points=[second + 0.5], epsabs=0, limit=200)[0]
    found = below_then_above(*map(np.array, (first, second, correlation)))
    assert found == pytest.approx(exact, rel=1e-5, abs=1e-12 * ndtr(-second))


def test_a_stationary_oscillator_has_its_variance_and_crosses_at_rices_rate():
    last = pairs_of(paths_of(linear(), dt=0.004, duration=6.0))[-1]
    assert math.sqrt(last.variance[0]) == pytest.approx(steady_std(), rel=1e-4)
    scores = np.array([1.0, 3.0, 6.0])
    rice = OMEGA / math.pi * np.exp(-(scores**2) / 2)
    assert last.crossing(scores * steady_std())[0] / 0.004 == pytest.approx(rice, rel=0.01)


def test_the_filter_follows_the_ground_filter_and_the_envelope():
    shaking = {"kanai_tajimi": {"frequency": 1.5, "damping": 0.4}, "envelope": [(0, 0), (1, 2)]}
    paths = paths_of(linear(), **shaking)
    rows = paths.drifts(np.eye(50))
    covariance, pairs = rows.T @ rows, pairs_of(paths)
    assert [p.next_variance[0] for p in pairs] == pytest.approx(covariance.diagonal(), rel=2e-3)
    assert [p.covariance[0] for p in pairs[1:]] == pytest.approx(covariance.diagonal(1), rel=2e-3)


def test_light_damping_clusters_the_crossings_and_is_warned_of():
    table = {"limits": (0.2, 0.4), "duration": 8.0}
    outcome = solved(paths_of(linear(0.01), method="pseudo-analytical", **table))
    sampled = solved(paths_of(linear(0.01), **table)).probability
    assert np.all(outcome.probability > 1.3 * sampled)
    assert np.all(outcome.at_limits.low < sampled)
    assert [("clustered" in w, "largest" in w) for w in outcome.warnings] == [(1, 0), (1, 1)]


def test_heavy_damping_needs_no_warning():
    assert not solved(paths_of(linear(0.2), (0.08,), method="pseudo-analytical")).warnings


@pytest.mark.parametrize(
    "storey", [YIELDING, linear(0.05) | {"law": "bilinear", "alpha": 0.1, "yield_drift": 0.03}]
)
def test_filtered_paths_agree_with_direct_sampling_on_a_storey_that_yields(storey, monkeypatch):
    monkeypatch.setattr(pseudo_analytical, "_MOST_BATCHES", 2)
    outcome = solved(paths_of(storey, (0.11, 0.3), method="pseudo-analytical"))
    sampled = solved(paths_of(storey, (0.11,))).probability[0]
    assert outcome.probability[0] == pytest.approx(sampled, rel=0.25)
    assert outcome.at_limits.high[1] > 2.9e-4
    assert any("0.3 m is too rare to check" in words for words in outcome.warnings)
