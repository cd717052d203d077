"""A mesh sorted into blocks of one material that come and go together. No value changes it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from backfem.core.types import Array, Indices, Mask
from backfem.fem.elements import Elements
from backfem.fem.meshing.locate import in_boxes, quadratic, weighted_sums
from backfem.fem.meshing.mesh import GroundMesh, free_faces
from backfem.fem.meshing.walls import Faces

ABSENT = -1


@dataclass(frozen=True)
class Block:
    """Cells of soil or, with `faces`, their contact with a wall.

    `stands` is for the start and each stage. `positions` are the integration points. `host` is
    the natural soil there, which sets the stress at rest and the contact.
    """

    material: int
    host: int
    stands: Mask
    cells: Indices
    elements: Elements
    positions: Array
    faces: Faces | None = None


class Ground:
    """`materials` is (1 + stages, cells), the start first: each cell's by number, or `ABSENT`.

    `material` is the first that each cell has. It is also its host, unless `hosts` has others.
    Depths in a material count from its highest point, or from the y `datum` if that is lower.
    """

    def __init__(
        self,
        mesh: GroundMesh,
        materials: Indices,
        hosts: Indices | None = None,
        datum: float = np.inf,
    ) -> None:
        self._datum = datum
        self.mesh, self.materials, self.standing = mesh, materials, materials != ABSENT
        self.material: Indices = materials[
            self.standing.argmax(axis=0), np.arange(materials.shape[1])
        ]
        self._hosts = self.material if hosts is None else hosts

    @cached_property
    def blocks(self) -> list[Block]:
        return list(self._blocks())

    @cached_property
    def tops(self) -> Array:
        """The y of each material's highest point."""
        soil, tops = (
            self.mesh.soil,
            np.full(max(self.materials.max(), self._hosts.max()) + 2, -np.inf),
        )
        for materials in (self._hosts, *self.materials):
            np.maximum.at(tops, materials, soil.points[soil.cells, 1].max(axis=1))
        return tops[:ABSENT]

    @cached_property
    def exposed(self) -> list[Indices]:
        """The bare faces of the soil, at the start and in each stage."""
        return [self.mesh.exposed(cells) for cells in self.standing]

    def depths(self, block: Block) -> Array:
        """Of its points, for properties that grow with depth. A contact's are in its host."""
        top = min(self.tops[block.host if block.faces else block.material], self._datum)
        return np.maximum(top - block.positions[:, 1], 0.0)

    def weight(self, unit_weights: Array, row: int) -> Array:
        """The load of the soil that stands at the start (0) or in a stage."""
        cells = np.flatnonzero(self.standing[row])
        return self.mesh.soil.weight(cells, unit_weights[self.materials[row, cells], None])

    def surface(self, row: int, x: Array) -> tuple[Array, sparse.csr_array, Indices]:
        """The top of the soil at each x: its y or −∞, the matrix that reads its rise, its cell."""
        faces, points = self.exposed[row], self.mesh.soil.points
        faces = faces[points[faces[:, 0], 0] > points[faces[:, 1], 0]]
        (right, first), (left, last) = points[faces[:, 0]].T, points[faces[:, 1]].T
        share = (right - x[:, None]) / (right - left)
        levels = np.where(
            np.abs(share - 0.5) <= 0.5 + 1e-12, first + share * (last - first), -np.inf
        )
        face, places = levels.argmax(axis=1), np.arange(len(x))
        dofs = self.mesh.ties[2 * faces[face][:, [0, 2, 1]] + 1]
        rise = weighted_sums(dofs, quadratic(share[places, face]), self.mesh.size)
        cells, owners = np.flatnonzero(self.standing[row]), np.zeros(len(points), dtype=int)
        owners[self.mesh.soil.cells[cells]] = cells[:, None]
        return levels[places, face], rise, owners[faces[face, 2]]

    def overburden(self, points: Array, unit_weights: Array) -> Array:
        """The weight of the soil that stands above each point at the start (kPa).

        Each material weighs from its upper faces down, less what lies below its lower ones.
        """
        start, end, material = self._outlines
        low, high = np.minimum(start, end), np.maximum(start, end)
        edge, point = in_boxes(np.column_stack([low[:, 0], low[:, 1] - np.inf]), high, points)
        (run, rise), (x, y) = (end - start)[edge].T, (points[point] - start[edge]).T
        weights = -np.sign(run) * unit_weights[material[edge]] * np.maximum(x * rise / run - y, 0.0)
        return np.bincount(point, weights, len(points)).astype(float)

    @cached_property
    def _outlines(self) -> tuple[Array, Array, Indices]:
        """The start and end of each straight piece round each material, and that material."""
        soil, numbers = self.mesh.soil, range(len(self.tops))
        faces = [free_faces(soil.cells[self.materials[0] == number]) for number in numbers]
        halves = soil.points[np.concatenate(faces)[:, [0, 2, 2, 1]].reshape(-1, 2)]
        return halves[:, 0], halves[:, 1], np.repeat(numbers, [2 * len(each) for each in faces])

    def _blocks(self) -> Iterator[Block]:
        mesh, soil = self.mesh, self.mesh.soil
        kinds, kind = np.unique(
            np.vstack([self._hosts, self.materials]), axis=1, return_inverse=True
        )
        for number, (host, *rows) in enumerate(kinds.T.tolist()):
            members = kind.ravel() == number
            cells = np.flatnonzero(members)
            shapes: list[tuple[Indices, Elements, Array, Faces | None]]
            shapes = [(cells, mesh.elements(cells), soil.positions[cells].reshape(-1, 2), None)]
            for wall in mesh.walls:
                faces = wall.faces.select(
                    np.flatnonzero((members & ~mesh.bonded)[wall.faces.cells])
                )
                if len(faces.cells):
                    positions = soil.points[faces.of(soil.cells).ravel()]
                    shapes.append((faces.cells, mesh.interface(wall, faces), positions, faces))
            for material in sorted(set(rows) - {ABSENT}):
                yield from (Block(material, host, np.equal(rows, material), *e) for e in shapes)
