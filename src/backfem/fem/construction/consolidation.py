"""Excess pore pressure by Biot's equations (`forms.biot`), as further parts for the solver.

The pressure is linear in each cell where the displacement is quadratic (Taylor and Hood's stable
pair). It is in excess of each stage's steady pressure. Undrained soil is the same with no flow.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from backfem.core.types import Array, Indices, Mask
from backfem.fem.elements import Elements
from backfem.fem.laws.law import Material
from backfem.fem.meshing.ground import Block, Ground
from backfem.fem.schema.strata import Stratum
from backfem.fem.staging import Part

SCALE = 1e5
"""kPa for each unit of a pressure's unknown. It makes their equations about as stiff as soil's."""

WATER_MODULUS = 1e9
"""kPa. Water is as good as incompressible, yet any order of elimination finds its pivots."""

_DAY = 86400.0
_MOST_GROWTH = 3.5  # of a time step, for the step before it to be of use


@dataclass(frozen=True)
class Flow:
    """The water's law over a step of so many `days`, by second-order backward differences.

    Its strain is the change of volume, the pressure, and the pressure's gradient. Its stress is
    the pressure's push, and the volumes that have left in the stage so far. `conductance` (per
    kPa and day) is into drains, along x and along y. A point remembers its pressure and gradient,
    the last step's flows, and that step's length.
    """

    conductance: Array
    days: float = 0.0
    linear = True

    def over(self, days: float) -> "Flow":
        return replace(self, days=days)

    def start(self, stress: Array) -> Material:
        return Material(stress, np.zeros((len(stress), 7)))

    def stiffness(self, material: Material) -> Array:
        tangent = -np.diag([0.0, *self._weights(material)[1] * self.conductance])
        tangent[:2, :2] -= [[0.0, 1.0], [1.0, 1 / WATER_MODULUS]]
        return np.broadcast_to(tangent, (len(material.stress), 4, 4))

    def update(self, material: Material, strain: Array) -> tuple[Material, Array]:
        carried, span = self._weights(material)
        memory, stress = np.empty_like(material.memory), material.stress.copy()
        memory[:, :3] = material.memory[:, :3] + strain[:, 1:]
        memory[:, 3:6] = carried * material.memory[:, 3:6] + span * self.conductance * memory[:, :3]
        memory[:, 6] = self.days
        stress[:, 0] = -memory[:, 0]
        stress[:, 1] -= strain[:, 0] + strain[:, 1] / WATER_MODULUS
        stress[:, 1:] -= memory[:, 3:6]
        return Material(stress, memory), self.stiffness(material)

    def _weights(self, material: Material) -> tuple[float, float]:
        """Of the last step's flow and of the new rate. A first step is backward Euler's."""
        before = float(material.memory[0, 6])
        growth = self.days / before if self.days < _MOST_GROWTH * before else 0.0
        return growth**2 / (1 + 2 * growth), self.days * (1 + growth) / (1 + 2 * growth)


@dataclass(frozen=True)
class WaterPart(Part):
    """Each stage counts its own volumes, so soil that is dug takes no debt of water with it."""

    def entering(self, material: Material | None, displacement: Array) -> Material:
        memory, stress = (material or self.placed()).memory.copy(), np.zeros(self.elements.shape)
        memory[:, :3] = self.elements.strains(displacement)[:, 1:]
        stress[:, 0] = -memory[:, 0]
        return Material(stress, memory)


class Pores:
    """The pressures' unknowns, which follow the mesh's.

    Each cell has a zone: −1 if it has no excess pressure, 0 if it consolidates, and another for
    each undrained soil. Pressure is continuous within a zone.
    """

    def __init__(self, ground: Ground, zones: Indices) -> None:
        self._ground, self._soil, self.zones = ground, ground.mesh.soil, zones
        self._corners = ground.mesh.joined[self._soil.cells[:, : self._soil.linear.shape[1]]]
        keys = (zones[:, None] * len(self._soil.points) + self._corners)[zones >= 0]
        found, numbers = np.unique(keys, return_inverse=True)
        self.size = ground.mesh.size + len(found)
        self.dofs = np.zeros_like(self._corners)
        self.dofs[zones >= 0] = ground.mesh.size + numbers.reshape(keys.shape)

    def excess(self, unknowns: Array, cells: Indices) -> Array:
        """In kPa at the nodes of these cells. Leading axes of `unknowns` pass through."""
        corners = unknowns[..., self.dofs[cells]] * (self.zones[cells, None] >= 0)
        return SCALE * corners @ self._soil.linear.T

    def parts(self, strata: Sequence[Stratum], unit_weight: float) -> Iterator[tuple[Part, Mask]]:
        """The water in the soil and at walls, each part with the rows in which it stands."""
        for block, cells, elements in self._blocks:
            flows = self.zones[cells[0]] == 0 and not block.faces
            along = strata[block.material].permeabilities if flows else (0.0, 0.0)
            yield (
                WaterPart(elements, Flow(np.array([0, *along]) * _DAY / unit_weight)),
                block.stands,
            )

    def drains(self, among: Mask, rate: float) -> Iterator[tuple[Part, Mask]]:
        """Drains among these cells, which take water at this `rate` for each kPa (1/s)."""
        for block, cells, elements in self._blocks:
            served = np.flatnonzero(among[cells] & (self.zones[cells] == 0))
            if len(served) and not block.faces:
                chosen, count = elements.select(served), self._corners.shape[1]
                strain = np.ascontiguousarray(chosen.strain[..., -count:])
                alone = Elements(self.dofs[cells[served]], strain, chosen.weights)
                yield WaterPart(alone, Flow(np.array([rate * _DAY, 0.0, 0.0]))), block.stands

    def drained(self, nodes: Indices, effective: Mask, row: int) -> Indices:
        """The unknowns that have no excess: on these nodes, and on `effective` soil with none."""
        ground = self._ground
        free = (self.zones < 0) | (ground.materials[row] != ground.material)
        nodes = np.union1d(
            ground.mesh.joined[nodes], self._corners[effective & free & ground.standing[row]]
        )
        return np.unique(self.dofs[np.isin(self._corners, nodes) & (self.zones[:, None] == 0)])

    @cached_property
    def _blocks(self) -> list[tuple[Block, Indices, Elements]]:
        found = []
        for block in self._ground.blocks:
            first = self._ground.material[block.cells] == block.material
            if len(chosen := np.flatnonzero(first & (self.zones[block.cells] >= 0))):
                found.append((block, block.cells[chosen], self._elements(block, chosen)))
        return found

    def _elements(self, block: Block, chosen: Indices) -> Elements:
        """At a wall, the gap's opening is a change of volume too: the water in it must follow."""
        solid, cells, soil = block.elements.select(chosen), block.cells[chosen], self._soil
        moves = solid.dofs.shape[1]
        strain = np.zeros((*solid.weights.shape, 4, moves + self._corners.shape[1]))
        if block.faces:
            strain[:, :, 0, :moves] = solid.strain[:, :, 0]
            strain[:, :, 1, moves:] = SCALE * soil.linear[block.faces.slots[chosen]]
        else:
            strain[:, :, 0, :moves] = soil.divergence(cells)
            strain[:, :, 1, moves:] = SCALE * soil.shapes @ soil.linear
            strain[:, :, 2:, moves:] = (
                SCALE * np.moveaxis(soil.gradients[:, cells], 0, 2) @ soil.linear
            )
        return Elements(np.hstack([solid.dofs, self.dofs[cells]]), strain, solid.weights)


def pores_of(ground: Ground, strata: Sequence[Stratum], consolidates: bool, level: float) -> Pores:
    """Soil above the water `level` drains freely, unless it is said to be undrained."""
    below = ground.mesh.soil.positions[..., 1].mean(axis=1) < level
    zones = np.full(len(below), -1)
    for number, stratum in enumerate(strata):
        sealed = stratum.drainage == "undrained"
        if stratum.flows(consolidates):
            zones[(ground.material == number) & (below | sealed)] = 0
        elif sealed:
            zones[ground.material == number] = 1 + number
    return _pores(ground, zones.tobytes())


@lru_cache(maxsize=2)
def _pores(ground: Ground, zones: bytes) -> Pores:
    return Pores(ground, np.frombuffer(zones, dtype=int))
