import numpy as np
import pytest
from building_twins import BILINEAR, BOUC_WEN, DEGRADING, DT, LINEAR, jacobians, model_of
from hypothesis import given
from hypothesis import strategies as st

from backfem.models.building.expectations import bouc_wen_expectations

GRID = np.linspace(-7, 7, 351)


@given(
    st.floats(-3, 3), st.floats(-3, 3), st.floats(-0.9, 0.9), st.sampled_from([1.0, 1.5, 2.0, 3.0])
)
def test_expectations_are_those_of_equations_5_and_6_by_quadrature(v, z, correlation, n):
    cross = 0.8 * 0.5 * correlation
    covariance = np.array([[0.8**2, cross], [cross, 0.5**2]])
    scores = np.reshape(np.meshgrid(GRID, GRID), (2, -1))
    weights = np.exp(-(scores**2).sum(axis=0) / 2)
    offsets = np.linalg.cholesky(covariance) @ scores
    speed, slip = offsets + np.array([[v], [z]])
    rate = speed - abs(slip) ** n * (0.7 * abs(speed) * np.sign(slip) - 0.4 * speed)
    weighted = rate * weights / weights.sum()
    expected = [weighted.sum(), *np.linalg.solve(covariance, offsets @ weighted)]
    found = bouc_wen_expectations((v, z), (0.8**2, cross, 0.5**2), (0.7, -0.4, n))
    assert found == pytest.approx(expected, abs=2e-3 * max(map(abs, expected)))


@pytest.mark.parametrize("forced", [None, "1F", "2F"])
@pytest.mark.parametrize("law", [{}, {"n": 2.0, "beta": 3000.0}])
def test_with_no_spread_the_step_is_the_ordinary_one_with_its_jacobian(forced, law):
    model, values = model_of(BOUC_WEN | law, LINEAR, forced=forced), {"1F.mass": 2.0}
    space, step = (f(tuple(values), DT, values) for f in (model.state_space, model.expected_step))
    state, mass = np.array([0.01, 0.002, 0.2, -0.1, 0.004]), np.array([2.5])
    drive = np.linspace(1, 2, 5)
    mean, slope = step(np.append(state, 0.5)[None], np.zeros((1, 6, 6)), mass[None], drive)
    moved, jacobian, _, _ = jacobians(space, state, mass, drive + 0.5)
    pushed = (space.step(state[None], mass[None], drive + 0.501)[0] - moved) / 0.001
    assert mean[0] == pytest.approx(moved, rel=1e-3)
    assert slope[0, :, :5] == pytest.approx(jacobian[:, :5], rel=5e-3, abs=1e-5)
    assert slope[0, :, 5] == pytest.approx(pushed, rel=5e-3, abs=1e-7)


@pytest.mark.parametrize("storey", [BILINEAR, DEGRADING])
def test_other_laws_ask_for_quadrature(storey):
    assert model_of(LINEAR, storey).expected_step((), DT, {}) is None
