"""A shear building as a state space: one sample at a time, or a whole record."""

from collections.abc import Sequence

import numpy as np

from backfem.core.observations import Sensor
from backfem.core.types import Array, Indices
from backfem.models.building import kernels
from backfem.models.building.frame import DRIVE_POINTS, Frame


class BuildingSpace:
    """The Runge-Kutta-Gill step of a frame, with `names` as its parameters."""

    drive_points = DRIVE_POINTS

    def __init__(
        self, frame: Frame, names: Sequence[str], sensors: Sequence[Sensor], dt: float
    ) -> None:
        self.frame = frame.varying(names)
        self.states = frame.states
        self.sensors = tuple(sensor.name for sensor in sensors)
        self.dt = float(dt)
        self.substeps = frame.substeps(dt)
        self.places = frame.places(names)
        self._taps = frame.taps(sensors)
        self._arrays = (frame.constants, self.frame.layout, self.places)

    def initial(self) -> Array:
        return np.zeros(len(self.states))

    def step(self, states: Array, parameters: Array, drive: Array) -> Array:
        return self._step(states, parameters, drive, 1)[:, :, 0]

    def observe(self, states: Array, parameters: Array, load: float) -> Array:
        return self._observe(states, parameters, load, 1)[:, :, 0]

    def step_jacobian(self, state: Array, parameters: Array, drive: Array) -> tuple[Array, Array]:
        y = self._step(state[None], parameters[None], drive, 1 + len(state) + len(parameters))
        return y[0, :, 0], y[0, :, 1:]

    def observe_jacobian(self, state: Array, parameters: Array, load: float) -> tuple[Array, Array]:
        y = self._observe(state[None], parameters[None], load, 1 + len(state) + len(parameters))
        return y[0, :, 0], y[0, :, 1:]

    def respond(self, drives: Array, taps: Indices) -> Array:
        """A record from rest, as (1 + parameters, taps, steps): readings, then derivatives."""
        y = np.zeros((len(self.states), 1 + len(self.places)))
        out = np.full((y.shape[1], len(taps), len(drives)), np.nan)
        kernels.run_record(y, out, *self._arrays[:2], taps, drives, self.dt, self.substeps)
        return out

    def _step(self, states: Array, parameters: Array, drive: Array, width: int) -> Array:
        self._check(states, parameters)
        states, parameters, drive = _plain(states), _plain(parameters), _plain(drive)
        return kernels.step_each(
            states, parameters, width, *self._arrays, drive, self.dt, self.substeps
        )

    def _observe(self, states: Array, parameters: Array, load: float, width: int) -> Array:
        self._check(states, parameters)
        states, parameters = _plain(states), _plain(parameters)
        return kernels.read_each(states, parameters, width, *self._arrays, self._taps, float(load))

    def _check(self, states: Array, parameters: Array) -> None:
        """Compiled code checks no index, so a wrong shape would read stray memory."""
        if states.shape[1] != len(self.states) or parameters.shape != (
            len(states),
            len(self.places),
        ):
            raise ValueError(f"states {states.shape} and parameters {parameters.shape} do not fit")


def _plain(array: Array) -> Array:
    """One type of array, so that each kernel is compiled once."""
    return np.array(array, np.float64, order="C")
