"""A state-space model as the general form of the Monte Carlo filter takes it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from backfem.core.data.parameters import Parameters
from backfem.core.protocols.problem import Problem
from backfem.core.protocols.statespace import StateSpace
from backfem.core.types import Array, Indices
from backfem.estimators.linearise import first_space
from backfem.estimators.tracking.stepping import Record
from backfem.inference.noise.size import noise_floor


@dataclass(frozen=True)
class Dynamics:
    """A model with its unknowns and its sensors' `noise`. `period` is a typical one, in samples.

    `outputs` says which of the space's readings is each sensor's. With `by_velocity`, the input is
    recorded as the integral of what drives the model.
    """

    space: StateSpace
    parameters: Parameters
    noise: Array
    stated: Array
    dt: float
    period: float
    outputs: Indices
    by_velocity: bool = False

    @classmethod
    def of(cls, problem: Problem, record: Record) -> "Dynamics":
        assert problem.excitation is not None
        space, observations = first_space(problem, "monte-carlo"), problem.data.observations
        readings = record.rows[record.first :, 1:]
        sizes = np.sqrt(
            np.nansum(readings**2, axis=0) / np.maximum(np.isfinite(readings).sum(0), 1)
        )
        # Particles cannot match readings much more closely than one part in a hundred.
        floors = np.maximum([noise_floor(each) for each in readings.T], 0.01 * sizes + 1e-300)
        noise = np.array(
            [each.std or floor for each, floor in zip(observations, floors, strict=True)]
        )
        stated = np.array([each.std is not None or not each.fit for each in observations])
        power = np.abs(np.fft.rfft(np.nan_to_num(readings) / (sizes + 1e-300), axis=0)) ** 2
        period = len(readings) / (1 + power[1:].sum(axis=1).argmax())
        # A sensor that is not fitted has no readings here, so any output will do for it.
        outputs = [space.sensors.index(each.name) if each.fit else 0 for each in observations]
        return cls(
            space,
            problem.parameters,
            noise,
            stated,
            record.dt,
            float(np.clip(period, 10, 1000)),
            np.array(outputs),
            by_velocity=problem.excitation.velocity is not None,
        )

    def from_inputs(self, shares: Array) -> Array:
        """Weights on the last four input samples that give the load at these shares of the step.

        It follows the cubic through them, so no later sample is awaited.
        """
        cubics = polynomial.polyfit(np.arange(-2.0, 2.0), np.eye(4), 3)
        if self.by_velocity:
            cubics = polynomial.polyder(cubics) / self.dt
        return polynomial.polyval(shares, cubics).T

    def noisier(self, factor: float) -> "Dynamics":
        """With the noise of every sensor that states none multiplied by `factor`."""
        return replace(self, noise=np.where(self.stated, self.noise, factor * self.noise))
