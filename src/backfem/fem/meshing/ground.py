"""A mesh sorted into blocks of one material that come and go together. No value changes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress, groupby

import numpy as np
from scipy import sparse

from backfem.core.types import Array, Indices, Mask
from backfem.fem.elements import Elements, scatter
from backfem.fem.meshing.locate import in_boxes, quadratic, weighted_sums
from backfem.fem.meshing.mesh import GroundMesh, free_faces
from backfem.fem.meshing.walls import Faces
from backfem.fem.schema.structures import Laid

ABSENT = -1
UNDER_SLAB = -1


@dataclass(frozen=True)
class Block:
    """Cells of soil or, with `faces`, their contact with a wall or, by its number, at a `joint`.

    `stands` is for the start and each stage. `positions` are the integration points. `host` is
    the natural soil there, which sets the stress at rest and the contact. The contact with a slab
    is the joint `UNDER_SLAB`.
    """

    material: int
    host: int
    stands: Mask
    cells: Indices
    elements: Elements
    positions: Array
    faces: Faces | None = None
    joint: int | None = None


class Ground:
    """`materials` is (1 + stages, cells), the start first: each cell's by number, or `ABSENT`.

    `material` is the first that each cell has. It is also its host, unless `hosts` has others.
    Depths in a material count from its highest point, or from the y `datum` if that is lower.
    `laid` is for each of the mesh's slabs.
    """

    def __init__(
        self,
        mesh: GroundMesh,
        materials: Indices,
        hosts: Indices | None = None,
        datum: float = np.inf,
        laid: Sequence[Laid] = (),
    ) -> None:
        self._datum, self.laid = datum, laid
        self._outlines = cache(self._outline)
        self.mesh, self.materials, self.standing = mesh, materials, materials != ABSENT
        self.material: Indices = materials[
            self.standing.argmax(axis=0), np.arange(materials.shape[1])
        ]
        self.hosts = self.material if hosts is None else hosts

    @cached_property
    def blocks(self) -> list[Block]:
        """The soil, and then its contacts."""
        mesh, found = self.mesh, []
        for cells, material, host, stands in self._sorted(np.arange(len(self.hosts)), True):
            positions = mesh.soil.positions[cells].reshape(-1, 2)
            found.append(Block(material, host, stands, cells, mesh.elements(cells), positions))
        for every, beyond, meets, joint in self._contacts():
            for own, material, host, stands in self._sorted(every.cells, meets):
                faces = every.select(own)
                positions = mesh.soil.points[faces.of(mesh.soil.cells).ravel()]
                elements = mesh.interface(faces, beyond[own])
                found.append(
                    Block(material, host, stands, faces.cells, elements, positions, faces, joint)
                )
        return found

    @cached_property
    def tops(self) -> Array:
        """The y of each material's highest point."""
        soil, tops = (
            self.mesh.soil,
            np.full(max(self.materials.max(), self.hosts.max()) + 2, -np.inf),
        )
        for materials in (self.hosts, *self.materials):
            np.maximum.at(tops, materials, soil.points[soil.cells, 1].max(axis=1))
        return tops[:ABSENT]

    @cached_property
    def exposed(self) -> list[Indices]:
        """The bare faces of the soil, at the start and in each stage."""
        return [self.mesh.exposed(cells) for cells in self.standing]

    @cached_property
    def sealed(self) -> list[Indices]:
        """The nodes at which a slab lets no water out, at the start and in each stage."""
        found = [np.zeros(0, dtype=int) for _ in self.standing]
        for slab, laid in zip(self.mesh.slabs, self.laid, strict=True):
            nodes, under = slab.underside.of(self.mesh.soil.cells), slab.underside.cells
            for row in np.flatnonzero(laid.sealed):
                found[row] = np.append(found[row], nodes[self.standing[row, under]])
        return found

    @cached_property
    def open(self) -> list[Indices]:
        """The bare faces that no slab seals."""
        return [
            e[~np.isin(e[:, 2], shut)] for e, shut in zip(self.exposed, self.sealed, strict=True)
        ]

    def carried(self, row: int, load: Array) -> Array:
        """A load on the soil's faces, as one on all unknowns. A slab takes what lies on it."""
        ties, cells = self.mesh.ties.copy(), self.mesh.soil.cells
        for slab in compress(self.mesh.slabs, (each.stands[row] for each in self.laid)):
            ties[2 * slab.underside.of(cells) + 1] = slab.beyond(slab.underside)[:, 1::2]
        return scatter(ties, load, self.mesh.size)

    def depths(self, block: Block) -> Array:
        """Of its points, for properties that grow with depth. A contact's are in its host."""
        return self.below_top(block.host if block.faces else block.material, block.positions[:, 1])

    def below_top(self, material: int, y: Array) -> Array:
        return np.maximum(min(self.tops[material], self._datum) - y, 0.0)

    def weight(self, unit_weights: Array, row: int) -> Array:
        """The load of the soil that stands at the start (0) or in a stage."""
        cells = np.flatnonzero(self.standing[row])
        own = unit_weights[self.materials[row, cells], None]
        return self.mesh.tied(self.mesh.soil.weight(cells, own))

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

    def overburden(self, points: Array, unit_weights: Array, row: int = 0) -> Array:
        """The weight of the soil that stands above each point, at the start or in a stage (kPa).

        Each material weighs from its upper faces down, less what lies below its lower ones.
        """
        start, end, material = self._outlines(row)
        low, high = np.minimum(start, end), np.maximum(start, end)
        edge, point = in_boxes(np.column_stack([low[:, 0], low[:, 1] - np.inf]), high, points)
        (run, rise), (x, y) = (end - start)[edge].T, (points[point] - start[edge]).T
        weights = -np.sign(run) * unit_weights[material[edge]] * np.maximum(x * rise / run - y, 0.0)
        return np.bincount(point, weights, len(points)).astype(float)

    def column(self, row: int, x: float) -> tuple[Array, Indices]:
        """Down a vertical: the y of the top of each material and then of the base, and these."""
        start, end, material = self._outlines(row)
        cut = np.flatnonzero((start[:, 0] <= x) != (end[:, 0] <= x))
        (run, rise), (first, y) = (end - start)[cut].T, start[cut].T
        y = y + rise * (x - first) / run
        tops = np.flatnonzero(run < 0)[np.argsort(-y[run < 0])]
        return np.append(y[tops], y.min(initial=np.inf)), material[cut[tops]]

    def _outline(self, row: int) -> tuple[Array, Array, Indices]:
        """The start and end of each straight piece round each material, and that material."""
        soil, numbers = self.mesh.soil, range(len(self.tops))
        faces = [free_faces(soil.cells[self.materials[row] == number]) for number in numbers]
        halves = soil.points[np.concatenate(faces)[:, [0, 2, 2, 1]].reshape(-1, 2)]
        return halves[:, 0], halves[:, 1], np.repeat(numbers, [2 * len(each) for each in faces])

    def _contacts(self) -> Iterator[tuple[Faces, Indices, Mask | bool, int | None]]:
        """Faces that can slip, the unknowns beyond them, when those are there, and their joint."""
        mesh = self.mesh
        for wall in mesh.walls:
            faces = wall.faces.select(np.flatnonzero(~mesh.bonded[wall.faces.cells]))
            yield faces, wall.beyond(faces), True, None
        for number, (own, other) in enumerate(mesh.joints):
            yield own, mesh.dofs_on(other), self.standing[:, other.cells], number
        for slab, laid in zip(mesh.slabs, self.laid, strict=True):
            yield slab.underside, slab.beyond(slab.underside), np.c_[[*laid.stands]], UNDER_SLAB

    def _sorted(
        self, cells: Indices, meets: Mask | bool
    ) -> Iterator[tuple[Indices, int, int, Mask]]:
        """Those among the cells that are alike, with their material, their host and their rows.

        Soil that is dug and later put back is sorted twice, so that it comes back free of stress.
        """
        table = np.vstack([self.hosts[cells], np.where(meets, self.materials[:, cells], ABSENT)])
        kinds, kind = np.unique(table, axis=1, return_inverse=True)
        for number, (host, *rows) in enumerate(kinds.T.tolist()):
            for material, spell in groupby(range(len(rows)), rows.__getitem__):
                if material != ABSENT:
                    stands = np.isin(range(len(rows)), list(spell))
                    yield np.flatnonzero(kind.ravel() == number), material, host, stands
