"""A section's mesh with its materials and supports, and the faults that they can have together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from backfem.core.errors import InputError, choose_from
from backfem.core.types import Array, Indices, Mask
from backfem.fem.meshing.continuum import Continuum
from backfem.fem.meshing.locate import locate, shape_functions
from backfem.fem.meshing.mesh import free_faces
from backfem.io.meshes.cells import sides
from backfem.io.meshes.mesh import PlaneMesh, read_mesh
from backfem.models.section.schema import (
    DynamicMaterial,
    DynamicSchema,
    StaticMaterial,
    StaticSchema,
)

AnySection = StaticSchema | DynamicSchema


@dataclass(frozen=True)
class Body:
    """`material` is each cell's, by position. `held` is (nodes, 2), for x and y."""

    mesh: PlaneMesh
    material: Indices
    held: Mask
    axisymmetric: bool = False

    @classmethod
    def read(cls, settings: AnySection, folder: Path) -> "Body":
        path = settings.mesh_path(folder)
        body = cls.on(read_mesh(path), settings)
        body._check_folds(path)
        body._check_joints(path)
        return body

    @classmethod
    def on(cls, mesh: PlaneMesh, settings: AnySection) -> "Body":
        held = np.zeros(mesh.points.shape, dtype=bool)
        for name, directions in settings.supports.items():
            nodes = mesh.boundaries.find(name, "model.supports").nodes
            held[nodes] |= np.array(["x" in directions, "y" in directions])
        turned = isinstance(settings, StaticSchema) and settings.axisymmetric
        if turned:
            x = mesh.points[:, 0]
            if x.min() < -1e-9 * x.max():
                cause = f"the mesh reaches x = {x.min():g}, beyond the axis at x = 0"
                raise InputError(cause, "Draw only the side with x ≥ 0.", where="model.geometry")
            held[x <= 1e-9 * x.max(), 0] = True
        return cls(mesh, _materials(mesh, settings.materials), held, turned)

    @cached_property
    def continuum(self) -> Continuum:
        return Continuum(self.mesh.points, self.mesh.cells)

    @cached_property
    def spans(self) -> Array:
        """Each cell's width and height."""
        return np.ptp(self.mesh.points[self.mesh.cells], axis=1)

    def cells_in(self, regions: Iterable[str | int], where: str) -> Mask:
        chosen = np.zeros(len(self.mesh.cells), dtype=bool)
        for region in regions:
            chosen[self.mesh.regions.find(region, where)] = True
        return chosen

    def require_support(self, standing: Mask, where: str) -> None:
        """Refuse supports that let some piece of the standing soil move as a rigid body."""
        cells = np.flatnonzero(standing)
        edges = sides(self.mesh.cells[cells])[..., 2]
        rows = np.repeat(np.arange(len(cells)), edges.shape[1])
        touching = sparse.csr_array((np.ones(edges.size), (rows, edges.ravel())))
        count, piece = connected_components(touching @ touching.T, directed=False)
        for number in range(count):
            members = cells[piece == number]
            nodes = np.unique(self.mesh.cells[members])
            if motion := _rigid_motion(
                self.mesh.points[nodes], self.held[nodes], self.axisymmetric
            ):
                what = "the section" if count == 1 else f"the piece with {self._cell(members[0])}"
                raise InputError(
                    f"the supports leave {what} free to {motion}",
                    "Join it to the rest along a side, or hold it. "
                    if count > 1
                    else 'Hold more of its boundaries, such as the base in "xy". '
                    + choose_from("", self.mesh.boundaries.named),
                    where=where,
                )

    def _cell(self, cell: int) -> str:
        return f"{self.mesh.element(cell)} in {_regions_of(self.mesh, cell)}"

    def _check_folds(self, path: Path) -> None:
        """A middle node that is far from its place turns part of an element inside out."""
        nodes = self.mesh.points[self.mesh.cells]
        nodes = nodes - nodes[:, :1]
        grid = np.array([(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1)])
        inside = grid[grid.sum(axis=1) <= 1] if nodes.shape[1] == 6 else grid
        for slopes in shape_functions(nodes.shape[1], inside)[1]:
            for cell in np.flatnonzero(np.linalg.det(slopes @ nodes) <= 0)[:1]:
                cause = f"{self.mesh.element(cell)} is folded over by a curved side"
                raise InputError(cause, "Mesh that part more finely, or in first order.", file=path)

    def _check_joints(self, path: Path) -> None:
        """Soil just beyond a free edge shows a crack that the user did not mean."""
        faces = free_faces(self.mesh.cells)
        start, end, middle = self.mesh.points[faces].transpose(1, 0, 2)
        beyond = 1e-3 * (end - start) @ np.array([[0, -1], [1, 0]])
        matches = locate(self.mesh, middle + beyond)
        inside = matches.gap < 0.01 * np.linalg.norm(beyond[matches.place], axis=1)
        for cell in matches.cell[inside][:1]:
            raise InputError(
                f"{self._cell(cell)} touches or overlaps soil with which it shares no side",
                "Let the regions share their curves (in Gmsh, use Coherence), and mesh again.",
                file=path,
            )


def _materials(mesh: PlaneMesh, materials: Sequence[StaticMaterial | DynamicMaterial]) -> Indices:
    owner = np.full(len(mesh.cells), -1)
    for number, material in enumerate(materials):
        where = f'model.materials["{material.name}"].regions'
        for region in material.regions:
            cells = mesh.regions.find(region, where)
            for other in np.setdiff1d(owner[cells], [-1, number])[:1]:
                cause = f'soil in the region "{region}" has two materials, '
                cause += f'"{materials[other].name}" and "{material.name}"'
                raise InputError(cause, "Give each region to one material.", where=where)
            owner[cells] = number
    for cell in np.flatnonzero(owner < 0)[:1]:
        raise InputError(
            f"{mesh.element(cell)} in {_regions_of(mesh, cell)} has no material",
            "Put its region in a material's `regions`. " + choose_from("", mesh.regions.named),
            where="model.materials",
        )
    return owner


def _regions_of(mesh: PlaneMesh, cell: int) -> str:
    names = [f'"{name}"' for name, cells in mesh.regions.named.items() if cell in cells]
    return f"the region {' and '.join(names)}" if names else "no region"


def _rigid_motion(points: Array, held: Mask, axisymmetric: bool) -> str | None:
    if axisymmetric:
        return None if held[:, 1].any() else "slide in y"
    for axis, direction in enumerate("xy"):
        if not held[:, axis].any():
            return f"slide in {direction}"
    # It can turn if all x supports are on one level, and all y supports on one vertical.
    lever = max(np.ptp(points[held[:, 0], 1]), np.ptp(points[held[:, 1], 0]))
    return "turn" if lever <= 1e-6 * np.ptp(points, axis=0).max() else None
