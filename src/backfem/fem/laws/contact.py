"""Laws that can let go: a slipping interface, and a support that works one way only.

Each remembers the normal stress that it would have if it could not open, so a gap must close
again before it carries load.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from backfem.core.types import Array
from backfem.fem.laws.law import Material

if TYPE_CHECKING:
    from backfem.fem.laws.compiled import Compiled


@dataclass(frozen=True)
class Slip:
    """Coulomb friction without dilation or tension, over opening and sliding."""

    normal_stiffness: float
    shear_stiffness: float
    cohesion: Array | float
    friction: float
    linear = False

    def start(self, stress: Array) -> Material:
        return Material(np.array(stress, order="C"), stress[:, :1].copy())

    def stiffness(self, material: Material) -> Array:
        tangent = np.zeros((len(material.stress), 2, 2))
        tangent[:, 0, 0], tangent[:, 1, 1] = self.normal_stiffness, self.shear_stiffness
        return tangent

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        return self.compiled.update(material, strain)

    @cached_property
    def compiled(self) -> "Compiled":
        from backfem.fem.laws.compiled import Compiled
        from backfem.fem.laws.steps import slide

        rules = self.normal_stiffness, self.shear_stiffness, math.tan(math.radians(self.friction))
        return Compiled(slide, np.array(rules), np.reshape(self.cohesion, (-1, 1)))


@dataclass(frozen=True)
class Spring:
    """A support whose force is at most `limit`, and not negative unless it works `both_ways`."""

    rate: float
    both_ways: bool = False
    limit: float = math.inf

    @property
    def linear(self) -> bool:
        return self.both_ways

    def start(self, stress: Array) -> Material:
        return Material(stress, stress)

    def stiffness(self, material: Material) -> Array:
        return np.full((len(material.stress), 1, 1), self.rate)

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        force = np.minimum(material.memory + self.rate * strain, self.limit)
        acts = (force >= 0) | self.both_ways
        return Material(force * acts, force), self.rate * (acts & (force < self.limit))[:, :, None]

    @cached_property
    def compiled(self) -> "Compiled":
        from backfem.fem.laws.compiled import Compiled
        from backfem.fem.laws.steps import spring

        limits = -math.inf if self.both_ways else 0.0, self.limit
        return Compiled(spring, np.array([self.rate, *limits]), np.empty((1, 0)))
