import math

import numpy as np
import pytest
from building_twins import BILINEAR, BOUC_WEN, DEGRADING, DT, LINEAR, error, model_of

SHARP = BOUC_WEN | {"beta": 4000.0, "gamma": 2000.0, "n": 1.5}


@pytest.mark.parametrize(
    "storeys", [(LINEAR,), (BILINEAR,), (SHARP,), (DEGRADING, LINEAR, BOUC_WEN, BILINEAR)]
)
def test_paths_side_by_side_move_as_each_does_alone(storeys):
    model, random = model_of(*storeys), np.random.default_rng(0)
    values = {"1F.stiffness": 900.0, "1F.mass": 2.0}
    parameters = [900.0, 2.0] * random.uniform(0.7, 1.4, (70, 2))
    ground = 8 * random.standard_normal(150)
    shaking = model.shaking(model.settings.names[-1], DT, values)
    space = model.state_space(tuple(values), DT, values)
    states, expected = np.zeros((70, len(space.states))), []
    drifts, ends = shaking.shake(states, parameters, np.tile(ground, (70, 1)))
    for held in ground:
        states = space.step(states, parameters, held[None])
        expected.append(states @ shaking.drift)
    assert error(drifts, np.transpose(expected)) < 3e-3
    assert error(ends, states) < 3e-3


def test_a_path_that_blows_up_leaves_its_neighbours_alone():
    shaking, ground = model_of(BOUC_WEN).shaking("1F", DT, {}), np.ones((2, 20))
    alone = shaking.shake(np.zeros((1, 3)), np.empty((1, 0)), ground[:1])[0]
    drifts = shaking.shake(np.zeros((2, 3)), np.empty((2, 0)), ground * [[1], [1e12]])[0]
    assert drifts[0] == pytest.approx(alone[0])
    assert np.isnan(drifts[1, -1])


@pytest.mark.parametrize("damping", [0.0, 1.5, 200.0])
def test_the_period_of_an_oscillator_is_its_own_whatever_its_damping(damping):
    period = model_of(LINEAR | {"damping": damping}).shaking("1F", DT, {}).period
    assert period == pytest.approx(2 * math.pi * math.sqrt(2 / 900), rel=0.01)
