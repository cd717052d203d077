"""A shear building as a state space: one sample at a time, or a whole record."""

from collections.abc import Iterator, Sequence

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.types import Array, Indices
from backfem.models.building.frame import DRIVE_POINTS, Frame
from backfem.models.building.march import march

_NO_STEP = np.empty((0, DRIVE_POINTS))


class BuildingSpace:
    """The Runge-Kutta-Gill step of a frame, with `names` as its parameters."""

    drive_points = DRIVE_POINTS

    def __init__(
        self, frame: Frame, names: Sequence[str], sensors: Sequence[Sensor], dt: float
    ) -> None:
        self.states = frame.states
        self.sensors = tuple(sensor.name for sensor in sensors)
        self._count = len(names)
        self._taps = frame.taps(sensors)
        self._frame = (frame.constants, frame.varying(names).layout, frame.places(names))
        self._stepping = (float(dt), frame.substeps(dt), None if frame.linear else True)

    def initial(self) -> Array:
        return np.zeros(len(self.states))

    def step(self, states: Array, parameters: Array, drive: Array) -> Array:
        return self._march(states, parameters, drive[None], 0.0, self._taps, 1, 0)[0][:, :, 0]

    def observe(self, states: Array, parameters: Array, load: float) -> Array:
        return self._march(states, parameters, _NO_STEP, load, self._taps, 1, 1)[1][:, :, 0, 0]

    def linearise(
        self, state: Array, parameters: Array, drives: Array, loads: Array
    ) -> Iterator[tuple[Array, Array]]:
        states, values, width = state[None], parameters[None], 1 + len(state) + self._count
        ends, readings = self._march(states, values, _NO_STEP, loads[0], self._taps, width, 1)
        # Making arrays afresh for each sample would take longer than the step.
        tables = ends[0], readings[0, :, :, 0]
        fixed = (ends, readings, *self._frame, self._taps, *self._stepping)
        yield tables
        for drive, load in zip(_plain(drives[:, None]), loads[1:].tolist(), strict=True):
            march(states, values, drive, load, *fixed)
            yield tables

    def respond(self, drives: Array, taps: Indices) -> Array:
        """A record from rest, as (1 + parameters, taps, steps): readings, then derivatives.

        `drives` has a row for every step, the last included.
        """
        constants, _, places = self._frame
        rest, own, width = self.initial()[None], constants.flat[places][None], 1 + self._count
        _, readings = self._march(rest, own, drives[:-1], drives[-1, 0], taps, width, len(drives))
        return readings[0].swapaxes(0, 1)

    def _march(
        self,
        states: Array,
        parameters: Array,
        drives: Array,
        load: float,
        taps: Indices,
        width: int,
        instants: int,
    ) -> tuple[Array, Array]:
        count, size = states.shape
        # Compiled code checks no index, so a wrong shape would read stray memory.
        if size != len(self.states) or parameters.shape != (count, self._count):
            raise ValueError(f"states {states.shape} and parameters {parameters.shape} do not fit")
        ends = np.empty((count, size, width))
        readings = np.empty((count, len(taps), width, instants))
        given = _plain(states), _plain(parameters), _plain(drives), float(load)
        march(*given, ends, readings, *self._frame, taps, *self._stepping)
        return ends, readings


def _plain(array: Array) -> Array:
    """One type of array, so that the kernel is compiled once."""
    return np.array(array, np.float64, order="C")
