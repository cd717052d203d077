"""Random ground acceleration: white noise, an optional Kanai-Tajimi filter, and an envelope."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import expm

from backfem.analysis.exceedance.settings import ExceedanceSettings, KanaiTajimi
from backfem.core.compiling import compiled
from backfem.core.errors import InputError
from backfem.core.types import Array


@dataclass(frozen=True)
class GroundMotion:
    """A linear system that turns one standard normal number a step into ground acceleration.

    `system` multiplies the filter's states and the step's number. Its first rows give the next
    states, and its last row, times the step's `envelope`, the acceleration held over the step.
    """

    system: Array
    envelope: Array

    @classmethod
    def of(cls, settings: ExceedanceSettings) -> Self:
        dt = settings.dt
        system = _filter(settings.kanai_tajimi, dt) if settings.kanai_tajimi else np.ones((1, 1))
        # Held over a step, noise with E[w(t)w(t + τ)] = 2πS₀δ(τ) has the variance 2πS₀/dt.
        system[:, -1] *= math.sqrt(2 * math.pi * settings.spectral_density / dt)
        times, factors = np.transpose(settings.envelope or [(0.0, 1.0)])
        envelope = np.interp((np.arange(settings.steps) + 0.5) * dt, times, factors)
        if not envelope.any():
            mend = "Give a factor above 0 at some time within the duration."
            raise InputError("it is 0 throughout", mend, where="exceedance.envelope")
        return cls(system, envelope)

    def accelerations(self, noise: Array) -> Array:
        """The ground acceleration (paths, steps), from standard normal numbers of that shape."""
        if len(self.system) == 1:
            return noise * (self.system[0, 0] * self.envelope)
        return _filtered(noise, self.system, self.envelope)


def _filter(ground: KanaiTajimi, dt: float) -> Array:
    """The exact step of ẍ + 2ζωẋ + ω²x = −w, and its mean absolute acceleration over the step."""
    omega = 2 * math.pi * ground.frequency
    rates = np.array([[0, 1, 0], [-(omega**2), -2 * ground.damping * omega, -1], [0, 0, 0]])
    system = expm(rates * dt)
    system[2] += (system[1] - [0, 1, 0]) / dt
    return system


@compiled
def _filtered(noise: Array, system: Array, envelope: Array) -> Array:
    ground = np.empty(noise.shape)
    for path in range(len(noise)):
        x, v = 0.0, 0.0
        for step in range(len(envelope)):
            w = noise[path, step]
            held = system[2, 2] * w + system[2, 0] * x + system[2, 1] * v
            ground[path, step] = envelope[step] * held
            x, v = (
                system[0, 2] * w + system[0, 0] * x + system[0, 1] * v,
                system[1, 2] * w + system[1, 0] * x + system[1, 1] * v,
            )
    return ground
