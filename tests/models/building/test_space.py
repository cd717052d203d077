import numpy as np
import pytest
from building_twins import BILINEAR, DEGRADING, DT, LINEAR, error, jacobians, model_of

from backfem.core.errors import InputError
from backfem.core.settings import numbers
from backfem.estimators.linearise import Differences


def stepped(model, steps):
    """The space over all the model's numbers, their values, the last state, and the readings."""
    values = {name: number.value for name, number in numbers(model.settings).items()}
    space = model.state_space(list(values), DT, {})
    parameters, states = np.array([list(values.values())]), space.initial()[None]
    readings = []
    for drive in model.setup.excitation.drives(space.drive_points)[:steps]:
        states = space.step(states, parameters, drive)
        readings.append(space.observe(states, parameters, drive[-1])[0])
    return space, parameters[0], states[0], np.array(readings)


@pytest.mark.parametrize(("storey", "tolerance"), [(LINEAR, 1e-4), (DEGRADING, 1e-12)])
@pytest.mark.parametrize("forced", [None, "2F"])
def test_stepping_gives_the_forward_run(storey, tolerance, forced):
    model = model_of(storey, storey, forced=forced)
    space, _, _, readings = stepped(model, 299)
    for name, record in zip(space.sensors, readings.T, strict=True):
        assert error(record, model.predict({})[name][1:]) < tolerance


@pytest.mark.parametrize("steps", [60, 131, 207])
def test_jacobians_agree_with_differences(steps):
    space, parameters, state, _ = stepped(model_of(DEGRADING, LINEAR, BILINEAR), steps)
    # A slider that rests on its stop has no derivative there.
    state[space.states.index("3F.z")] *= 0.999
    sizes = np.abs(np.concatenate([state, parameters])) + 1e-4
    for drive, part in ((np.linspace(1, 2, 5), slice(2)), (None, slice(2, 4))):
        value, exact = jacobians(space, state, parameters, drive, 1.5)[part]
        same, differences = jacobians(Differences(space), state, parameters, drive, 1.5)[part]
        np.testing.assert_allclose(value, same, rtol=1e-12)
        for row, expected in zip(exact * sizes, differences * sizes, strict=True):
            np.testing.assert_allclose(row, expected, atol=1e-6 * np.abs(expected).max())


def test_each_state_of_a_batch_takes_its_own_parameters():
    space = model_of(LINEAR).state_space(["1F.stiffness"], DT, {"1F.damping": 0.0})
    stiffness = np.array([200.0, 800.0])
    states = space.step(np.tile([1.0, 0.0], (2, 1)), stiffness[:, None], np.zeros(1))
    np.testing.assert_allclose(states[:, 0], np.cos(np.sqrt(stiffness / 2) * DT), rtol=1e-6)


def test_arrays_of_the_wrong_shape_are_refused():
    space = model_of(LINEAR).state_space(["1F.stiffness"], DT, {})
    with pytest.raises(ValueError, match="do not fit"):
        space.step(np.zeros((2, 3)), np.ones((2, 1)), np.zeros(5))


def test_absolute_velocity_has_no_state_space():
    with pytest.raises(InputError, match="ground velocity"):
        model_of(LINEAR, quantities=("absolute_velocity",)).state_space([], DT, {})
