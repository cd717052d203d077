import numpy as np
import pytest
from scipy import stats

from backfem.core.data.parameters import Parameter, Parameters
from backfem.inference.evidence import Evidence
from backfem.inference.random_effects import MixedModel

BINS = 40


def pooled(readings, noise, prior=1e3):
    """Events (rows) that each read one unknown in every bin, with noise of this size."""
    parameters, model = Parameters([Parameter("x", 0.0, std=prior)]), None
    mean, points = np.zeros(1), np.zeros((len(readings), 1))
    for _ in range(4):
        evidence = [
            Evidence(
                at,
                np.full((BINS, 1, 1), noise**-2),
                (row - at)[:, None] / noise**2,
                1.0,
                np.ones(1),
                np.ones(1),
            )
            for row, at in zip(readings, points, strict=True)
        ]
        scatter = model.scatter if model else np.eye(1)
        model = MixedModel(
            parameters, evidence, np.ones(len(readings), bool), mean, scatter
        ).with_scatter()
        step, steps, _ = model.steps()
        mean, points = mean + step, points + steps
    return model


def test_precise_events_give_students_interval_of_their_mean():
    values = np.array([1.0, 1.4, 0.7, 1.2])
    model = pooled(np.outer(values, np.ones(BINS)), 1e-3)
    half = stats.t.ppf(0.975, 3) * stats.sem(values)
    assert model.mean == pytest.approx(values.mean(), rel=1e-5)
    assert model.scatter[0, 0] == pytest.approx(values.var(ddof=1), rel=1e-3)
    assert 1.96 * model.covariance[0, 0] ** 0.5 == pytest.approx(half, rel=1e-3)


def test_a_misfit_that_events_share_is_not_averaged_away():
    generator = np.random.default_rng(0)
    found = []
    for _ in range(12):
        shared = generator.normal(size=10).repeat(BINS // 10)
        found.append(pooled(shared + generator.normal(size=(30, BINS)), 2**0.5).covariance[0, 0])
    # Ten independent blocks leave a variance of 0.1, where 1,200 readings would claim 0.002.
    assert 0.08 < np.mean(found) < 0.2


def test_events_that_agree_against_the_prior_have_no_scatter():
    readings = 3 + np.random.default_rng(1).normal(size=(8, BINS))
    model = pooled(readings, 1.0, prior=0.2)
    assert model.scatter[0, 0] < 0.1 and model.mean == pytest.approx(3 * 320 / 345, rel=0.05)
