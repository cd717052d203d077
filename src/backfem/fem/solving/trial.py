"""A movement that is tried, and how the parts answer it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.types import Array, Indices
from backfem.fem.laws.law import Law, Material
from backfem.fem.solving.tangent import Cells

Materials = Mapping[int, Material]


@dataclass(frozen=True)
class Trial:
    """`level` says how far along its path it is: a share of a load, or a loss of strength.

    The `residual` is the force that is left out of balance.
    """

    level: float
    movement: Array
    strains: Mapping[int, Array]
    materials: Materials
    tangents: Mapping[int, Array]
    residual: Array

    @cached_property
    def error(self) -> float:
        return float(np.sqrt(self.residual @ self.residual))


class Assembly:
    """The cells of every part, and which of so many unknowns are free to move."""

    def __init__(self, cells: Sequence[Cells], free: Indices, size: int) -> None:
        self.cells, self.free, self._moves = cells, free, np.zeros(size)
        self._moves[free] = 1.0

    def unbalanced(self, load: Array, materials: Materials) -> Array:
        forces = load.copy()
        for number, material in materials.items():
            self.cells[number].relieve(forces, material.stress)
        forces *= self._moves
        return forces

    def tried(
        self,
        level: float,
        movement: Array,
        before: Materials,
        laws: Mapping[int, Law],
        load: Array,
        strains: Mapping[int, Array] | None = None,
    ) -> Trial:
        """Move on from the materials `before`. Give the movement's `strains` if they are known."""
        strains = strains or {k: self.cells[k].strains(movement) for k in before}
        materials, tangents = {}, {}
        for k, material in before.items():
            materials[k], tangents[k] = laws[k].update(material, strains[k])
        residual = self.unbalanced(load, materials)
        return Trial(level, movement, strains, materials, tangents, residual)
