"""A shear building as plain arrays, and its small vibrations.

With N storeys the state holds the N drifts, the N drift velocities, the hysteretic displacement z
of each storey that yields, and the hysteretic energy of each storey that degrades.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.errors import ModelFailure
from backfem.core.settings import position
from backfem.core.types import Array, Indices, Values

KEYS = (
    *("mass", "stiffness", "damping", "alpha", "yield_drift"),
    *("beta", "gamma", "n", "delta_A", "delta_eta", "delta_nu"),
)
"""The columns of `Frame.constants`."""
MASS, STIFFNESS, DAMPING, ALPHA, YIELD_DRIFT = range(5)
BETA, GAMMA, EXPONENT, DELTA_A, DELTA_ETA, DELTA_NU = range(5, 11)

# The columns of `Frame.layout`. Those before these say which constants are parameters.
LAW, Z_ROW, ENERGY_ROW, LOAD = range(len(KEYS), len(KEYS) + 4)

LAWS = ("linear", "bilinear", "bouc-wen")
LINEAR, BILINEAR, BOUC_WEN = range(3)
UNLOADED, GROUND, FORCE = range(3)

DRIVE_POINTS = 5
"""A quartic through five points follows a sine at a quarter of the sampling rate to 0.03 %."""

MOST_SUBSTEPS = 400

SETTLING = 0.5
"""The share of a Bouc-Wen z's own relaxation time that one sub-step may take."""

# Radians of the fastest vibration in one sub-step. Its frequency is then off by 0.003 %.
_SUBSTEP_ANGLE = 0.25

# Radians of the first mode in one sub-step, if a storey yields. The corners of its loops fall
# inside steps, which lowers the order of accuracy. The response is then off by about 0.1 % or less.
_CORNER_ANGLE = 0.1


@dataclass(frozen=True)
class Frame:
    """A row for each storey, lowest first.

    `constants` has a column for each of `KEYS`; one that a law lacks is 0, and `alpha` is 1 in a
    linear storey. In `layout`, `Z_ROW` and `ENERGY_ROW` are positions in the state, or -1. Its
    first columns give a parameter's position counted from the last one (-1), or 0 for a constant.
    """

    names: tuple[str, ...]
    constants: Array
    layout: Indices

    @classmethod
    def of(cls, storeys: Sequence[Mapping[str, Any]], forced: str | None) -> Self:
        """From each storey's settings. The input pushes the floor `forced`, or else the base."""
        names = tuple(storey["name"] for storey in storeys)
        constants = np.array([[storey[key] or 0.0 for key in KEYS] for storey in storeys])
        layout = np.zeros((len(names), LOAD + 1), dtype=np.int64)
        layout[:, LAW] = [LAWS.index(storey["law"]) for storey in storeys]
        yields = layout[:, LAW] != LINEAR
        degrades = [any(storey[key] is not None for key in KEYS[DELTA_A:]) for storey in storeys]
        present = np.concatenate([yields, degrades])
        rows = np.where(present, 2 * len(names) + np.cumsum(present) - 1, -1)
        layout[:, Z_ROW], layout[:, ENERGY_ROW] = rows.reshape(2, -1)
        layout[names.index(forced) if forced else 0, LOAD] = FORCE if forced else GROUND
        constants[~yields, ALPHA] = 1.0
        return cls(names, constants, layout)

    @property
    def linear(self) -> bool:
        return not self.layout[:, LAW].any()

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The name of each state."""
        every = [f"{name}.{what}" for what in ("drift", "drift_velocity") for name in self.names]
        for what, column in (("z", Z_ROW), ("energy", ENERGY_ROW)):
            rows = zip(self.names, self.layout[:, column], strict=True)
            every += [f"{name}.{what}" for name, row in rows if row >= 0]
        return tuple(every)

    def places(self, parameters: Iterable[str]) -> Indices:
        """Where each named parameter is in the flattened constants."""
        return np.array(_places(self.names, tuple(parameters)), dtype=np.int64)

    def at(self, values: Values) -> Self:
        """The building with these values in place of its own."""
        constants = self.constants.copy()
        constants.flat[self.places(values)] = list(values.values())
        sound = np.isfinite(constants).all() and (constants[:, [MASS, STIFFNESS]] > 0).all()
        if not sound:
            raise ModelFailure("every mass and stiffness must be positive, and every value finite")
        return replace(self, constants=constants)

    def each_constants(self, places: Indices, parameters: Array) -> Array:
        """The constants (m, storeys, keys), with each row of `parameters` in their `places`."""
        constants = np.tile(self.constants.ravel(), (len(parameters), 1))
        constants[:, places] = parameters
        return constants.reshape(-1, *self.constants.shape)

    def varying(self, parameters: Sequence[str]) -> Self:
        """The building with these constants marked as the ones to differentiate by."""
        layout = self.layout.copy()
        layout[:, : len(KEYS)] = 0
        layout[np.divmod(self.places(parameters), len(KEYS))] = np.arange(-len(parameters), 0)
        return replace(self, layout=layout)

    def taps(self, sensors: Sequence[Sensor]) -> Indices:
        """For each sensor, the range of states that it sums, and 1 if it sums their rates."""
        count = len(self.names)
        taps = []
        for sensor in sensors:
            above = self.names.index(sensor.place.storey) + 1
            ranges = {
                "drift": (above - 1, above, 0),
                "displacement": (0, above, 0),
                "velocity": (count, count + above, 0),
                "absolute_velocity": (count, count + above, 0),
                "acceleration": (count, count + above, 1),
            }
            taps.append(ranges[sensor.quantity])
        return np.array(taps, dtype=np.int64).reshape(-1, 3)

    def accelerations(self) -> Array:
        """The floors' absolute accelerations in small vibrations, as a matrix (N, 2N + 1).

        It multiplies the drifts, the drift velocities and the input. Leading axes of `constants`
        pass through.
        """
        count, constants = len(self.names), self.constants
        matrix = np.zeros((*constants.shape[:-1], 2 * count + 1), dtype=constants.dtype)
        storey = np.arange(count)
        for columns, key in ((storey, STIFFNESS), (count + storey, DAMPING)):
            matrix[..., storey, columns] = -constants[..., key]
            matrix[..., storey[:-1], columns[1:]] = constants[..., 1:, key]
        matrix[..., -1] = self.layout[:, LOAD] == FORCE
        return matrix / constants[..., MASS, None]

    def rates(self, accelerations: Array | None = None) -> Array:
        """The rates of the drifts and their velocities, as a matrix (2N, 2N + 1) likewise."""
        floors = self.accelerations() if accelerations is None else accelerations
        count = len(self.names)
        matrix = np.zeros((*floors.shape[:-2], 2 * count, 2 * count + 1), dtype=floors.dtype)
        matrix[..., :count, count:-1] = np.eye(count)
        matrix[..., count:, :] = floors
        matrix[..., count + 1 :, :] -= floors[..., :-1, :]
        matrix[..., count, -1] -= self.layout[0, LOAD] == GROUND
        return matrix

    def substeps(self, dt: float) -> int:
        """How many Runge-Kutta steps one sample needs to follow the vibrations."""
        with np.errstate(all="ignore"):
            matrix = self.rates()[:, :-1]
        speeds = np.abs(np.linalg.eigvals(matrix)) if np.isfinite(matrix).all() else [math.inf]
        slowest, fastest = min(speeds), max(speeds)
        if fastest * dt > MOST_SUBSTEPS * _SUBSTEP_ANGLE:
            raise ModelFailure(
                f"the building responds at {fastest / (2 * math.pi):.3g} Hz, which is too fast for"
                f" samples {dt:g} s apart"
            )
        corners = 0.0 if self.linear else slowest / _CORNER_ANGLE
        return max(1, math.ceil(dt * max(fastest / _SUBSTEP_ANGLE, corners)))

    def modes(self) -> tuple[Array, Array]:
        """The undamped circular frequencies (rad/s), lowest first, and their damping ratios."""
        mass, stiffness, damping = self.constants[:, :ALPHA].T
        drifts = (np.eye(len(mass)) - np.eye(len(mass), k=-1)) / np.sqrt(mass)
        # Singular values keep the low modes accurate beside a storey that is all but rigid.
        _, omega, shapes = np.linalg.svd(np.sqrt(stiffness)[:, None] * drifts)
        ratios = damping @ (drifts @ shapes.T) ** 2 / (2 * omega)
        return omega[::-1], ratios[::-1]


@lru_cache(maxsize=64)
def _places(storeys: tuple[str, ...], parameters: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(
        position(storey, storeys, "storey") * len(KEYS) + position(key, KEYS, "constant")
        for storey, _, key in (name.rpartition(".") for name in parameters)
    )
