"""Hardening Soil as a law: its state at rest, and its step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.types import Array
from backfem.fem.laws import strings
from backfem.fem.laws.compiled import Compiled
from backfem.fem.laws.elastic import isotropic
from backfem.fem.laws.hardening.step import advance
from backfem.fem.laws.hardening.surfaces import LEAST_CONFINEMENT, Constants
from backfem.fem.laws.law import Material


@dataclass(frozen=True)
class HardeningSoil:
    """`intercept` is c·cos φ for each point. The past vertical stress is `ocr`·σv + `pop`.

    A point remembers its plastic shear strain times Eur/2, the size of its cap, and the strain in
    each string. Without a `threshold_strain` the strings have no stiffness.
    """

    constants: Constants
    intercept: Array
    tensile_strength: float
    k0_nc: float
    ocr: float
    pop: float
    small_strain_ratio: float
    threshold_strain: float | None
    linear = False

    def start(self, stress: Array) -> Material:
        """Both surfaces pass through the present stress, or the past one if that is beyond."""
        memory = np.zeros((len(stress), strings.MEMORY))
        memory[:, :2] = self._hardening(_principal(stress))
        if self.ocr > 1 or self.pop:
            vertical = self.ocr * np.maximum(-stress[:, 1], 0.0) + self.pop
            past = np.outer([1.0, self.k0_nc, self.k0_nc], vertical)
            memory[:, :2] = np.maximum(memory[:, :2], self._hardening(past))
        return Material(stress, memory)

    def stiffness(self, material: Material) -> Array:
        modulus = self.constants.modulus * self._growth(_principal(material.stress)[2])
        return self.small_strain_ratio * modulus[:, None, None] * isotropic(self.constants.nu)

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        return self.compiled.update(material, strain)

    @cached_property
    def compiled(self) -> Compiled:
        k = self.constants
        pulled = strings.strings(
            self.small_strain_ratio, self.threshold_strain or 1.0, k.nu / (0.5 - k.nu)
        )
        constants = np.concatenate([k, [self.tensile_strength, self.small_strain_ratio], pulled])
        return Compiled(advance, constants, np.column_stack([self.intercept]))

    def _growth(self, minor: Array) -> Array:
        k = self.constants
        ratio = (self.intercept + k.sine * minor) / (self.intercept + k.sine * k.reference)
        return np.maximum(ratio, LEAST_CONFINEMENT) ** k.exponent

    def _hardening(self, principal: Array) -> Array:
        """The shear hardening and the cap's size that put this stress on both surfaces."""
        k, (major, middle, minor) = self.constants, principal
        strength = np.maximum(2 * (self.intercept + k.sine * minor) / (1 - k.sine), 1e-30)
        q = np.minimum(major - minor, strength)
        shear = q * (k.softness / (1 - k.failure_ratio * q / strength) - 1) / self._growth(minor)
        attraction = self.intercept / k.sine if k.sine else 0.0
        deviator = major - middle + (3 + k.sine) / (3 - k.sine) * (middle - minor)
        pressure = np.maximum(principal.mean(axis=0), 0.0) + attraction
        size = np.hypot(pressure, k.flatness**0.5 * deviator)
        return np.column_stack([shear, np.maximum(size, LEAST_CONFINEMENT * k.reference)])


def _principal(stress: Array) -> Array:
    """(3, points), the largest compression first."""
    xx, yy, zz, xy = -stress.T
    centre, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    major, minor = np.maximum(centre + radius, zz), np.minimum(centre - radius, zz)
    return np.array([major, np.clip(zz, centre - radius, centre + radius), minor])
