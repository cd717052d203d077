"""Hardening soil with stress-dependent stiffness, stiffer unloading and small-strain decay.

A strain passes through three steps, each with its exact derivative: strings that stiffen small
strains, a hyperbolic hardening cone, and Mohr-Coulomb's surface. docs/reference/soil-laws.md has
the equations.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.compiling import part
from backfem.core.types import Array
from backfem.fem.laws import strings
from backfem.fem.laws.compiled import Compiled, law_step
from backfem.fem.laws.law import Material
from backfem.fem.laws.mohr_coulomb import Strength, return_all

FAILURE_RATIO = 0.9
"""The strength over the hyperbola's asymptote."""

_LEAST_CONFINEMENT = 0.1
_MOST_MOBILISED = 0.999  # beyond failure, and short of the hyperbola's pole


@dataclass(frozen=True)
class SmallStrain:
    """`modulus` is the secant E at half the strength and the reference pressure, for each point.

    A point remembers its highest mobilisation, and the strain in each string.
    """

    modulus: Array
    hooke: Array
    strength: Strength
    unloading_ratio: float
    small_strain_ratio: float
    threshold_strain: float
    stress_exponent: float
    reference_pressure: float
    linear = False

    def start(self, stress: Array) -> Material:
        pressure = -stress[:, :3].mean(axis=1)
        deviator = stress[:, :3] + pressure[:, None]
        shear = np.sqrt(1.5 * (deviator**2).sum(axis=1) + 3 * stress[:, 3] ** 2)
        asymptote = self._opening * self._capacity(pressure)
        memory = np.zeros((len(stress), strings.MEMORY))
        memory[:, 0] = np.minimum(shear / np.maximum(asymptote, 1e-12), FAILURE_RATIO)
        return Material(stress, memory)

    def stiffness(self, material: Material) -> Array:
        pressure = -material.stress[:, :3].mean(axis=1)
        ratio = self._capacity(pressure) / self._capacity(self.reference_pressure)
        growth = np.maximum(ratio, _LEAST_CONFINEMENT) ** self.stress_exponent
        modulus = self.small_strain_ratio * self.unloading_ratio * self.modulus * growth
        return modulus[:, None, None] * self.hooke

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        return self.compiled.update(material, strain)

    @cached_property
    def compiled(self) -> Compiled:
        strength, shear = self.strength, self.hooke[3, 3]
        softness = self.unloading_ratio * (1 - FAILURE_RATIO / 2)
        own = strength.sine, self.reference_pressure, self.stress_exponent, self._opening, softness
        pulled = strings.strings(
            self.small_strain_ratio, self.threshold_strain, self.hooke[0, 1] / shear
        )
        local = np.column_stack([strength.limits, shear * self.unloading_ratio * self.modulus])
        return Compiled(_step, np.concatenate([own, pulled, strength.returns]), local)

    @property
    def _opening(self) -> float:
        """The asymptote of q in triaxial compression, over c·cos φ + p·sin φ."""
        return 6 / (3 - self.strength.sine) / FAILURE_RATIO

    def _capacity(self, pressure: Array | float) -> Array:
        return self.strength.intercept + self.strength.sine * pressure


@law_step
def _step(
    constants: Array,
    local: Array,
    before: Array,
    held: Array,
    strain: Array,
    stress: Array,
    memory: Array,
    tangent: Array,
) -> None:
    """The modulus is that at the start of the step, so that the strings' step is linear."""
    sine, reference, exponent, pulled = constants[0], constants[1], constants[2], constants[5:]
    for point in range(len(stress)):
        pressure = -(before[point, 0] + before[point, 1] + before[point, 2]) * (1 / 3)
        ratio = (local[point, 0] + sine * pressure) / (local[point, 0] + sine * reference)
        ratio = _LEAST_CONFINEMENT if ratio < _LEAST_CONFINEMENT else ratio
        shear = local[point, 2] * (math.sqrt(ratio) if exponent == 0.5 else ratio**exponent)
        after = stress[point], memory[point], tangent[point]
        strings.pull(pulled, shear, held[point], strain[point], *after)
        memory[point, 0], memory[point, 1] = held[point, 0], 0.0
        for i in range(4):
            stress[point, i] += before[point, i]
    _harden(stress, tangent, memory, local, sine, constants[3], constants[4])
    return_all(pulled[strings.CONSTANTS :], local, stress, tangent)


@part
def _harden(
    stress: Array,
    tangent: Array,
    memory: Array,
    limits: Array,
    sine: float,
    opening: float,
    softness: float,
) -> None:
    """Shrink each deviator to the hyperbola, in place."""
    slope = opening * sine
    for point in range(len(stress)):
        own, rates = stress[point], tangent[point]
        mean = (own[0] + own[1] + own[2]) * (1 / 3)
        x, y, z, s = own[0] - mean, own[1] - mean, own[2] - mean, own[3]
        square = 1.5 * (x * x + y * y + z * z) + 3 * s * s
        shear, before = math.sqrt(square), memory[point, 0]
        asymptote = opening * limits[point, 0] - slope * mean
        if shear <= before * asymptote or not shear:
            continue
        scale = by_shear = by_mean = 0.0
        after = _MOST_MOBILISED
        if asymptote > 0:
            trial = shear / asymptote
            after = 1 - 1 / (1 / (1 - before) + (trial - before) / softness)
            scale = after / trial
            rate = (1 - after) * (1 - after) / softness - scale
            by_shear, by_mean = rate / square, rate * slope / asymptote
        memory[point, 0] = after if after < _MOST_MOBILISED else _MOST_MOBILISED
        for k in range(4):
            dx, dy, dz, ds = rates[0, k], rates[1, k], rates[2, k], rates[3, k]
            mean_rate = (dx + dy + dz) * (1 / 3)
            shear_rate = 1.5 * (x * dx + y * dy + z * dz) + 3 * s * ds
            scale_rate, kept = by_mean * mean_rate + by_shear * shear_rate, (1 - scale) * mean_rate
            rates[0, k] = scale * dx + kept + scale_rate * x
            rates[1, k] = scale * dy + kept + scale_rate * y
            rates[2, k] = scale * dz + kept + scale_rate * z
            rates[3, k] = scale * ds + scale_rate * s
        own[0], own[1], own[2] = mean + scale * x, mean + scale * y, mean + scale * z
        own[3] = scale * s
