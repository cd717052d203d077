import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backfem.fem.laws.contact import Spring
from backfem.fem.laws.law import Material
from backfem.fem.solving.newton import Newton
from backfem.fem.solving.plain import Plain
from backfem.fem.solving.trial import Trial


class Given(Plain):
    """An engine that hands back the tangents which it is to factorise."""

    def solver(self, free, tangents):
        return tangents


def newton_on(elastic):
    engine = Given(None)
    engine.assembly(np.arange(1), {0: Spring(1.0)}, {})
    return Newton(engine.tangent({0: elastic}))


def trial(strain, stress, tangent, residual=0.0):
    points = {0: strain}, {0: Material(stress, stress)}, {0: tangent}
    return Trial(1.0, np.zeros(1), *points, np.array([residual]), abs(residual))


@given(st.integers(0, 10**6), st.sampled_from([(1, 1), (5, 2), (9, 4)]))
def test_a_point_is_stiffened_by_the_stress_that_its_tangent_missed(seed, shape):
    generator, (points, width) = np.random.default_rng(seed), shape
    elastic = 1e3 * np.tile(np.eye(width), (points, 1, 1))
    soft = generator.uniform(0, 100, (points, width, width))
    stress, strain = generator.normal(0, 50, shape), generator.normal(0, 0.01, shape)
    missed = generator.normal(0, 30, shape) * (generator.random((points, 1)) < 0.5)
    start = trial(0 * strain, stress, soft, 1.0)
    reached = trial(strain, stress + np.einsum("pij,pj->pi", soft, strain) + missed, soft)
    newton = newton_on(elastic)
    assert newton.search(start, np.ones(1), np.ones(1), lambda share: reached) == (reached, 0)
    size = abs(reached.materials[0].stress).max(axis=1) + 1
    share = (0.01 * size + abs(missed).max(axis=1)) / (size + 1e3 * abs(strain).max(axis=1))
    expected = soft + share.clip(max=1)[:, None, None] * (elastic - soft)
    assert newton.solver(reached, 0.01)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("overshoot", "cuts"), [(1.9, 0), (3.0, 1), (7.0, 2), (1e3, 4)])
def test_a_step_is_halved_until_the_error_falls(overshoot, cuts):
    def attempt(share):
        return trial(np.zeros((1, 1)), np.zeros((1, 1)), np.ones((1, 1, 1)), 1 - overshoot * share)

    newton = newton_on(np.ones((1, 1, 1)))
    found, halvings = newton.search(attempt(0.0), np.ones(1), np.ones(1), attempt)
    assert (halvings, found.residual[0]) == (cuts, 1 - overshoot / 2**cuts)
