"""Linear elasticity."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from backfem.core.types import Array
from backfem.fem.laws.law import Material

if TYPE_CHECKING:
    from backfem.fem.laws.compiled import Compiled


@dataclass(frozen=True)
class Elastic:
    """Stress is `modulus` (one for each point) times `shape` (a symmetric matrix) times strain."""

    modulus: Array
    shape: Array
    linear = True

    def start(self, stress: Array) -> Material:
        return Material(stress, stress[:, :0])

    def stiffness(self, material: Material) -> Array:
        if self._uniform is None:
            return self.modulus[:, None, None] * self.shape
        return self._uniform

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        stress = material.stress + self.modulus[:, None] * (strain @ self.shape)
        return Material(stress, material.memory), self.stiffness(material)

    @cached_property
    def compiled(self) -> "Compiled":
        from backfem.fem.laws.compiled import Compiled
        from backfem.fem.laws.steps import hooke

        return Compiled(hooke, self.shape.ravel(), self.modulus[:, None])

    @cached_property
    def _uniform(self) -> Array | None:
        if (self.modulus != self.modulus[0]).any():
            return None
        return np.broadcast_to(self.modulus[0] * self.shape, (len(self.modulus), *self.shape.shape))


def isotropic(nu: float) -> Array:
    """Hooke's matrix for E = 1, over xx, yy, zz and the engineering shear xy."""
    shear = 0.5 / (1 + nu)
    matrix = np.diag([2 * shear, 2 * shear, 2 * shear, shear])
    matrix[:3, :3] += 2 * shear * nu / (1 - 2 * nu)
    return matrix
