"""The water of a pit: at rest, and with steady seepage to its floor and its wells."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from backfem.core.protocols.pictures import Member
from backfem.core.types import Array, Indices
from backfem.fem.construction.water import Water, pore_heights, seepage
from backfem.fem.meshing.ground import Ground
from backfem.models.excavation.mesh import Mesh

Profile = tuple[tuple[float, ...], tuple[float, ...]]
"""Depths, and the depth of the head at each."""


@dataclass(frozen=True)
class Seepage:
    """All that sets the water in one `row` of the ground: the start, or a stage.

    Each material has a `permeability` along x and y. One with none passes no water, and has a
    pressure only if it is `sealed`. `table`, `floor` and `level` are the lines of the water table,
    the pit's floor and its water. The table keeps its head, and ground from `recharge` (m) off the
    centre line has that of the profile `far`. `wells` hold a head between two lines in the pit.
    """

    mesh: Mesh
    ground: Ground
    row: int
    permeability: tuple[tuple[float, float], ...]
    sealed: tuple[bool, ...]
    first: Profile
    far: Profile
    table: int
    floor: int
    level: int
    recharge: float
    wells: tuple[tuple[int, int, float], ...]

    def at_level(self) -> Indices:
        """The nodes at which the pit's water holds its head."""
        mesh = self.mesh
        faces, points = self.ground.exposed[self.row], mesh.soil.points
        inside = np.isin(faces[:, 2], mesh.soil.cells[mesh.in_pit])
        upwards = points[faces[:, 0], 0] > points[faces[:, 1], 0]
        flooded = faces[inside & upwards & (-points[faces[:, 2], 1] > mesh.z[self.level])]
        held = np.union1d(flooded, mesh.along(self.level, mesh.pit))
        return np.setdiff1d(held, self.ground.sealed[self.row])

    def at_wells(self) -> Iterator[tuple[float, Indices]]:
        """The depth of the head that each layer's wells hold, and its nodes under the pit."""
        for top, base, depth in self.wells:
            yield depth, np.unique(self.mesh.soil.cells[self.mesh.table[top:base, self.mesh.pit]])

    def recharged(self) -> Indices:
        return np.flatnonzero(np.abs(self.mesh.soil.points[:, 0]) >= self.recharge - 1e-9)


@lru_cache(maxsize=32)
def pit_water(flow: Seepage) -> Water:
    mesh, materials = flow.mesh, flow.ground.materials[flow.row]
    nodes, y, standing = mesh.soil.cells, mesh.soil.points[:, 1], flow.ground.standing[flow.row]
    wet = standing & (mesh.row >= np.where(mesh.in_pit, flow.level, flow.table))
    conducts = np.array(flow.permeability)[materials] * wet[:, None]
    known, first, far = np.full(len(y), np.nan), _heads(flow.first, y), flow.recharged()
    known[far] = _heads(flow.far, y[far])
    behind = [slice(mesh.pit.stop, None), slice(mesh.pit.start)]
    for columns in behind:
        known[mesh.along(flow.table, columns)] = -mesh.z[flow.table]
    for depth, held in [(mesh.z[flow.level], flow.at_level()), *flow.at_wells()]:
        known[held] = -depth
    heads = seepage(mesh, conducts, known, first, np.array(flow.permeability)[flow.ground.hosts])
    sealed = np.array(flow.sealed)[materials] & standing
    free = np.zeros(len(y))
    free[nodes[mesh.in_pit]] = np.maximum(-mesh.z[flow.level] - y[nodes[mesh.in_pit]], 0.0)

    def surface(name: str, columns: slice, depth: float) -> Member:
        first, last, _ = columns.indices(len(mesh.x) - 1)
        return Member(name, "water", np.column_stack([mesh.x[[first, last]], [-depth] * 2]))

    drawn = [surface("water table", e, mesh.z[flow.table]) for e in behind[: len(mesh.walls)]]
    drawn += (
        [surface("pit water", mesh.pit, mesh.z[flow.level])] if flow.level != flow.floor else []
    )
    for top, _, depth in flow.wells:  # as a standpipe, from the aquifer up to its head
        pipe = np.column_stack([[0.7 * mesh.x[mesh.pit.stop]] * 2, [-mesh.z[top], -depth]])
        drawn.append(Member("wells", "water", pipe))
    return Water(pore_heights(mesh.soil, heads, conducts[:, 0] > 0, sealed, first), free, drawn)


def _heads(profile: Profile, y: Array) -> Array:
    return -np.interp(-y, *profile)
