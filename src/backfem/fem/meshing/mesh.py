"""Any quadratic mesh, slit along its walls and joints, and the numbering of its unknowns."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from backfem.core.types import Array, Indices, Mask
from backfem.fem.elements import Elements, scatter
from backfem.fem.meshing.continuum import Continuum, node_dofs
from backfem.fem.meshing.locate import Matches, weighted_sums
from backfem.fem.meshing.walls import SIMPSON, Faces, WallLine, turned
from backfem.io.meshes.cells import sides


class GroundMesh:
    """`held` is (points, 2), for x and y. Each of `lines` is a wall's nodes, from head to toe.

    Soil has its own nodes on each face of a wall, so that it can slip and water pressure can
    differ across it. Those of `bonded` cells move with the wall. The walls' unknowns follow the
    soil's.

    `joints` are sides (start, middle, end) on which soil slips on soil, and water passes. Of the
    two cells at each, that of the lower `rank` owns the contact.

    `slabs` are the nodes of level beams that lie on the soil, each with whether it is pinned to
    the walls at its ends. They only bend: a spring beside each carries its thrust.
    """

    def __init__(
        self,
        points: Array,
        cells: Indices,
        held: Mask,
        lines: Sequence[Indices] = (),
        bonded: Mask | bool = True,
        axisymmetric: bool = False,
        slabs: Sequence[tuple[Indices, bool]] = (),
        joints: Sequence[Indices] = (),
        rank: Indices | int = 0,
    ) -> None:
        slit, origins = _slit(cells, len(points), lines)
        parted = [np.flatnonzero(np.isin(origins, each)) for each in joints]
        slit, self.joined = _slit(slit, len(origins), parted)
        """The node whose water each node shares: itself, or its twin across a joint."""
        self.origins = origins[self.joined]
        """The point that each node is, or is a twin of."""
        self.soil = Continuum(points[self.origins], slit, axisymmetric)
        self.bonded = np.broadcast_to(bonded, len(cells))
        every = [*lines, *(line for line, _ in slabs)]
        ends = np.cumsum([self.soil.size, *(3 * len(line) for line in every)]).tolist()
        self.size: int = ends[-1]
        dofs = [np.arange(*each).reshape(-1, 3) for each in pairwise(ends)]
        for (line, pinned), own in zip(slabs, dofs[len(lines) :], strict=True):
            for nodes, theirs in zip(lines, dofs, strict=False):
                shared, (mine, other) = slice(1, 3 - pinned), np.nonzero(line[:, None] == nodes)
                own[mine, shared] = theirs[other, shared]
        beams = [
            WallLine(
                points[line],
                own,
                self.size,
                _faces(points, cells, sliding_window_view(line, 3)[::2]),
                self.soil.ring(points[line]),
            )
            for line, own in zip(every, dofs, strict=True)
        ]
        self.walls, self.slabs = beams[: len(lines)], beams[len(lines) :]
        ranks = np.broadcast_to(rank, len(cells))
        self.joints = [_paired(_faces(points, cells, each), ranks) for each in joints]
        """The faces of each that own its contact, and those across from them."""
        self.ties = np.arange(self.soil.size)
        """The unknown that each of the soil's own follows."""
        for wall in self.walls:
            faces = wall.faces.select(np.flatnonzero(self.bonded[wall.faces.cells]))
            self.ties[node_dofs(faces.of(slit)[..., None])] = wall.beam_dofs[faces.beams, :, :2]
        beams_held = [
            beam.dofs[end, ::2]
            for beam, line in zip(beams, every, strict=True)
            for end in _mirrored(points, cells, held, line)
        ]
        beams_held += [slab.dofs[:, 0] for slab in self.slabs]
        self.held: Indices = np.concatenate([self.ties[held[self.origins].ravel()], *beams_held])

    def elements(self, cells: Indices) -> Elements:
        elements = self.soil.elements(cells)
        return replace(elements, dofs=self.ties[elements.dofs])

    def dofs_on(self, faces: Faces) -> Indices:
        """The x and y unknowns of the soil on each face: (faces, 6)."""
        return self.ties[node_dofs(faces.of(self.soil.cells))]

    def interface(self, faces: Faces, beyond: Indices) -> Elements:
        """Opening and sliding, taken at the nodes so that the stresses do not ripple.

        `beyond` has the x and y unknowns of what each face touches: (faces, 6).
        """
        points = self.soil.points[faces.of(self.soil.cells)]
        lengths = np.linalg.norm(points[:, 2] - points[:, 0], axis=1, keepdims=True)
        axes = np.stack([faces.normals, turned(faces.normals)], axis=1)
        apart = np.einsum("pn,fkd->fpknd", np.eye(3), axes).reshape(-1, 3, 2, 6)
        dofs, areas = np.hstack([self.dofs_on(faces), beyond]), lengths * self.soil.ring(points)
        return Elements(dofs, np.concatenate([apart, -apart], axis=-1), SIMPSON * areas)

    def tied(self, load: Array) -> Array:
        """A load on the soil's own unknowns, as one on all."""
        return scatter(self.ties, load, self.size)

    def exposed(self, standing: Mask) -> Indices:
        """The sides of standing cells that touch no soil and no wall. A slab may lie on them."""
        cells = self.soil.cells
        faces, covered = free_faces(cells[standing]), [each.faces.of(cells) for each in self.walls]
        for own, other in self.joints:
            closed = standing[own.cells] & standing[other.cells]
            covered += [own.of(cells)[closed], other.of(cells)[closed]]
        return faces[~np.isin(faces[:, 2], np.vstack([faces[:0], *covered]))]

    def reader(self, matches: Matches, pairs: Indices, axis: int) -> sparse.csr_array:
        """The soil's movement along x (0) or y (1), a row for each of these pairs."""
        dofs = self.ties[2 * self.soil.cells[matches.cell[pairs]] + axis]
        return weighted_sums(dofs, matches.shapes[pairs], self.size)


def free_faces(cells: Indices) -> Indices:
    """The sides that no two of these cells share, as (start, end, middle), soil on the left."""
    edges = sides(cells).reshape(-1, 3)
    return edges[np.bincount(edges[:, 2])[edges[:, 2]] == 1]


def _mirrored(points: Array, cells: Indices, held: Mask, line: Indices) -> list[int]:
    """A wall's ends on a line of symmetry, which can neither turn nor cross it.

    That is an upright edge of the mesh that is held in x alone.
    """
    faces = free_faces(cells)
    run, rise = np.abs(points[faces[:, 1]] - points[faces[:, 0]]).T
    sliding = faces[(held[faces[:, 2]] == [True, False]).all(axis=1) & (run <= 1e-6 * rise)]
    return [
        end
        for end, inner in ((0, 1), (-1, -2))
        if line[end] in sliding and line[inner] not in sliding
    ]


def _slit(cells: Indices, count: int, lines: Sequence[Indices]) -> tuple[Indices, Indices]:
    """The cells with a node of their own wherever only a wall joins them, and each node's origin.

    So a toe within the ground stays one node, under which water passes.
    """
    if not len(lines):
        return cells, np.arange(count)
    nodes, on_wall = cells.ravel(), np.concatenate(lines)
    slots = sides(np.arange(cells.size).reshape(cells.shape)).reshape(-1, 3)
    slots = slots[~np.isin(nodes[slots[:, 2]], on_wall)]
    slots = slots[np.argsort(nodes[slots[:, 2]], kind="stable")]
    shared = np.flatnonzero(np.diff(nodes[slots[:, 2]]) == 0)
    links = slots[shared, :2].ravel(), slots[shared + 1, 1::-1].ravel()
    joined = sparse.coo_array((np.ones(len(links[0])), links), shape=(cells.size, cells.size))
    parted = np.flatnonzero(np.isin(nodes, on_wall))
    fans = connected_components(joined, directed=False)[1][parted]
    _, first, fan = np.unique(fans, return_index=True, return_inverse=True)
    numbers = nodes[parted[first]]
    twins = np.setdiff1d(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    origins = np.concatenate([np.arange(count), numbers[twins]])
    numbers[twins] = count + np.arange(len(twins))
    slit = nodes.copy()
    slit[parted] = numbers[fan]
    return slit.reshape(cells.shape), origins


def _faces(points: Array, cells: Indices, edges: Indices) -> Faces:
    """Those on these edges, which are (start, middle, end)."""
    beam_at = np.full(len(points), -1)
    beam_at[edges[:, 1]] = np.arange(len(edges))
    local = sides(np.arange(cells.shape[1])[None])[0][:, [0, 2, 1]]
    touching, side = np.nonzero(beam_at[cells[:, local[:, 1]]] >= 0)
    start, middle, end = cells[touching[:, None], local[side]].T
    beams, inward = beam_at[middle], turned(points[end] - points[start])
    slots = np.where((start == edges[beams, 0])[:, None], local[side], local[side, ::-1])
    return Faces(beams, touching, slots, inward / np.linalg.norm(inward, axis=1, keepdims=True))


def _paired(faces: Faces, ranks: Indices) -> tuple[Faces, Faces]:
    order = np.lexsort((ranks[faces.cells], faces.beams))
    return faces.select(order[0::2]), faces.select(order[1::2])
