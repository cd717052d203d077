"""The shear building as a forward model."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from backfem.core.data.observations import Excitation
from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.protocols.statespace import StateSpace
from backfem.core.types import Array, Indices, Prediction, Values
from backfem.models.building import frame as f
from backfem.models.building import linear
from backfem.models.building.schema import Building, required_input
from backfem.models.building.space import BuildingSpace

if TYPE_CHECKING:
    from backfem.core.protocols.expectations import ExpectedStep
    from backfem.core.protocols.regression import Regression
    from backfem.core.protocols.shaking import Shaking

# Boole's rule integrates the quartic through a step's five input samples.
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90

_YIELDING = 0.02
"""A storey has yielded once its slip reaches this share of its largest drift."""


class ShearBuilding:
    """Floors as masses, joined by storeys that deform in shear. It starts at rest."""

    def __init__(self, settings: Building, setup: Setup) -> None:
        self.settings = settings
        self.setup = setup
        self.frame = settings.frame(setup.excitation)
        self._taps = self.frame.taps(setup.sensors)
        shaken = self.frame.layout[0, f.LOAD] == f.GROUND
        self._absolute = [
            s.name for s in setup.sensors if shaken and s.quantity == "absolute_velocity"
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.settings, self.setup)

    @cached_property
    def cost(self) -> float:
        """Rough seconds for one run."""
        if self.setup.excitation is None:
            return 0.0
        size, steps = len(self.frame.states), len(self._input.samples)
        if self.frame.linear:
            return 2e-4 + steps * (6e-8 + 2e-10 * size**2)
        return 2e-4 + steps * self.frame.substeps(self._input.dt) * (1e-7 + 2e-8 * size)

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        return self._readings(self._respond(values, (), self._taps, steps)[0])

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        readings, *slopes = self._respond(values, tuple(values), self._taps, steps)
        return self._readings(readings), dict(
            zip(values, map(self._by_sensor, slopes), strict=True)
        )

    def replay(self, names: Sequence[str], values: Array) -> Prediction | None:
        """By exact steps, if the storeys are linear."""
        if not self.frame.linear:
            return None
        places, dt = self.frame.places(names), self._input.dt
        with np.errstate(all="ignore"):
            rows = linear.replay(self.frame, places, values, self._taps, self._drives, dt)
        return self._readings(rows)

    def state_space(self, names: Sequence[str], dt: float, values: Values) -> StateSpace:
        if self._absolute:
            raise InputError(
                "a filter cannot follow absolute_velocity, as the state has no ground velocity",
                'Use the estimator "ek-wli" or "gauss-newton".',
                where=f'observations["{self._absolute[0]}"].quantity',
            )
        return BuildingSpace(self.frame.at(values), names, self.setup.sensors, dt)

    def regression(self, names: Sequence[str], ignored: Collection[str] = ()) -> "Regression":
        """The storeys' equations in a form that is linear in the parameters."""
        from backfem.models.building.regression import storey_regression

        return storey_regression(self.settings, self.setup, names, ignored)

    def shaking(self, storey: str, dt: float, values: Values) -> "Shaking":
        """One storey's drift under random ground motion."""
        from backfem.models.building.shaking import storey_shaking

        return storey_shaking(self.settings, storey, dt, values)

    def expected_step(
        self, names: Sequence[str], dt: float, values: Values
    ) -> "ExpectedStep | None":
        """The step's exact Gaussian expectations, if the storeys' laws have them."""
        from backfem.models.building.expectations import expected_step

        return expected_step(self.settings, names, dt, values, self.setup.excitation)

    def derived(self, values: Values) -> Mapping[str, tuple[float, str]]:
        """The modes of small vibrations, and each storey's ω and h as an oscillator by itself."""
        frame = self.frame.at(values)
        omegas, ratios = frame.modes()
        derived = {f"frequency_{k}": (w / (2 * math.pi), "Hz") for k, w in enumerate(omegas, 1)}
        derived |= {f"damping_ratio_{k}": (ratio, "") for k, ratio in enumerate(ratios, 1)}
        for name, (mass, stiffness, damping, *_) in zip(frame.names, frame.constants, strict=True):
            derived[f"{name}.omega"] = (math.sqrt(stiffness / mass), "rad/s")
            derived[f"{name}.h"] = (damping / (2 * math.sqrt(mass * stiffness)), "")
        return {name: (float(value), unit) for name, (value, unit) in derived.items()}

    def cautions(self, values: Values) -> Sequence[str]:
        """What the record is too slow or too weak to show."""
        if self.setup.excitation is None:
            return ()
        frame, cautions = self.frame.at(values), []
        unseen = int(np.sum(frame.modes()[0] > math.pi / self._input.dt))
        if unseen and self.setup.unknowns:
            cautions.append(
                f"{unseen} of the building's {len(frame.names)} modes lie above half the sampling"
                f" rate ({0.5 / self._input.dt:.3g} Hz), where the records say nothing of them."
            )
        if not frame.linear:
            cautions += self._unyielded(frame, self._states(values))
        return cautions

    def charts(self, values: Values) -> Sequence[Chart]:
        """The loops of each storey that yields."""
        if self.frame.linear or self.setup.excitation is None:
            return ()
        frame, states = self.frame.at(values), self._states(values)
        panels = []
        for i in np.flatnonzero(frame.layout[:, f.LAW]):
            stiffness, alpha = frame.constants[i, [f.STIFFNESS, f.ALPHA]]
            drift, z = states[i], states[frame.layout[i, f.Z_ROW]]
            loop = Series("computed", drift, stiffness * (alpha * drift + (1 - alpha) * z))
            panels.append(Panel(frame.names[i], "Drift (m)", "Restoring force (kN)", (loop,)))
        caption = "The force in each storey's spring, without its dashpot, against its drift."
        return (Chart("hysteresis", "Hysteresis loops", tuple(panels), caption),)

    def _unyielded(self, frame: f.Frame, states: Array) -> Iterator[str]:
        for i in np.flatnonzero(frame.layout[:, f.LAW]):
            name, drift, z = frame.names[i], states[i], states[frame.layout[i, f.Z_ROW]]
            sought = any(f"{name}.{key}" in self.setup.unknowns for key in f.KEYS[f.ALPHA :])
            if sought and np.abs(drift - z).max() <= _YIELDING * np.abs(drift).max():
                yield (
                    f'Storey "{name}" stays all but linear in this record, which therefore says'
                    " little of how it yields."
                )

    def _states(self, values: Values) -> Array:
        """Every state at every sample."""
        rows = np.arange(len(self.frame.states))
        return self._respond(values, (), np.column_stack([rows, rows + 1, 0 * rows]), None)[0]

    @property
    def _input(self) -> Excitation:
        return required_input(self.setup)

    @cached_property
    def _drives(self) -> Array:
        """The input across each step. The last row holds the last sample."""
        last = np.full((1, f.DRIVE_POINTS), self._input.samples[-1], dtype=float)
        return np.vstack([self._input.drives(f.DRIVE_POINTS), last])

    def _respond(
        self, values: Values, names: Sequence[str], taps: Indices, steps: int | None
    ) -> Array:
        """Readings (taps, steps), stacked with their derivatives by `names`."""
        frame, drives, dt = self.frame.at(values), self._drives[:steps], self._input.dt
        with np.errstate(all="ignore"):
            if frame.linear:
                response = linear.respond(frame, frame.places(names), taps, drives, dt)
            else:
                response = BuildingSpace(frame, names, (), dt).respond(drives, taps)
        sound = np.isfinite(response).all(axis=(0, 1))
        if not sound.all():
            raise ModelFailure(f"the building's response blows up at {sound.argmin() * dt:.3g} s")
        return response

    def _readings(self, rows: Array) -> Prediction:
        readings = self._by_sensor(rows)
        for name in self._absolute:
            gains = self._drives[: rows.shape[1] - 1] @ _BOOLE * self._input.dt
            readings[name][1:] += np.cumsum(gains)
        return readings

    def _by_sensor(self, rows: Array) -> Prediction:
        return {sensor.name: row for sensor, row in zip(self.setup.sensors, rows, strict=True)}
