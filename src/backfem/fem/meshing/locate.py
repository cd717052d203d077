"""Finds points in a quadratic mesh, also on its boundary and at survey coordinates."""

from dataclasses import dataclass

import numpy as np
import skfem
from scipy import sparse

from backfem.core.errors import InputError
from backfem.core.types import Array, Indices, Mask
from backfem.fem.meshing.continuum import Continuum
from backfem.io.meshes.mesh import PlaneMesh

# A place this near to a cell counts as on its edge: coordinates are rounded, and arcs are chords.
_NEAR_SHARE = 0.05
_NEAR_METRES = 0.1
_BULGE = 0.125  # the most that a curved side passes its nodes by, as a share of their range
_ITERATIONS = 8


@dataclass(frozen=True)
class Matches:
    """Pairs of a `place` and a `cell` that holds it, or nearly; each place's best pair is first.

    `shapes` are the cell's shape functions there, and `gap` is how far outside it lies (m).
    """

    place: Indices
    cell: Indices
    shapes: Array
    gap: Array

    def best(self, among: Mask | None = None) -> Indices:
        """The best pair of each place that has one, among these cells."""
        pairs = np.arange(len(self.cell))
        if among is not None:
            pairs = pairs[among[self.cell]]
        return pairs[np.unique(self.place[pairs], return_index=True)[1]]

    def lost(self, count: int, among: Mask | None = None) -> Indices:
        """Which of the `count` places have no pair."""
        return np.setdiff1d(np.arange(count), self.place[self.best(among)])

    def reader(self, mesh: PlaneMesh, count: int, axis: int) -> sparse.csr_array:
        """The matrix that reads one direction at each of the `count` places."""
        pairs = self.best()
        columns = 2 * mesh.cells[self.cell[pairs]] + axis
        return weighted_sums(columns, self.shapes[pairs], 2 * len(mesh.points))


def weighted_sums(dofs: Indices, shares: Array, size: int) -> sparse.csr_array:
    """A matrix whose every row is a weighted sum of some of `size` unknowns."""
    starts = np.arange(len(dofs) + 1) * dofs.shape[1]
    return sparse.csr_array((shares.ravel(), dofs.ravel(), starts), (len(dofs), size))


def quadratic(share: Array) -> Array:
    """The shape functions of a line's start, middle and end: (places, 3)."""
    rest = 1 - share
    return np.stack([rest * (rest - share), 4 * share * rest, share * (share - rest)], axis=-1)


def find(mesh: PlaneMesh | Continuum, places: Array, where: str) -> Matches:
    """As `locate`, for places that must be in the mesh."""
    matches = locate(mesh, places)
    for lost in matches.lost(len(places))[:1]:
        (left, base), (right, top) = mesh.points.min(axis=0), mesh.points.max(axis=0)
        raise InputError(
            f"the point {point_text(places[lost])} is outside the mesh",
            f"Use the mesh's coordinates: x runs from {left:.10g} to {right:.10g}, and y, "
            f"which points up, from {base:.10g} to {top:.10g}.",
            where=where,
        )
    return matches


def point_text(point: Array) -> str:
    return f"({point[0]:.10g}, {point[1]:.10g})"


def locate(mesh: PlaneMesh | Continuum, places: Array) -> Matches:
    """The cells that hold each of the (x, y) places."""
    nodes, places = mesh.points[mesh.cells], places.reshape(-1, 2)
    centres = nodes.mean(axis=1)
    radii = np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    near = np.minimum(2 * _NEAR_SHARE * radii, _NEAR_METRES)
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    margin = _BULGE * (high - low) + near[:, None]
    cell, place = in_boxes(low - margin, high + margin, places)
    shapes, gap = _nearest(nodes[cell] - centres[cell, None], places[place] - centres[cell])
    order = np.lexsort((gap, place))
    order = order[(gap <= near[cell])[order]]
    return Matches(place[order], cell[order], shapes[order], gap[order])


def shape_functions(count: int, local: Array) -> tuple[Array, Array]:
    """Those of a cell of `count` nodes at local places (n, 2), and their slopes (n, 2, count)."""
    element = skfem.ElementTriP2() if count == 6 else skfem.ElementQuad2()
    values, slopes = zip(*(element.lbasis(local.T, node) for node in range(count)), strict=True)
    return np.array(values).T, np.array(slopes).T


def in_boxes(low: Array, high: Array, places: Array) -> tuple[Indices, Indices]:
    """Every pair of a box and a place in it. A box's right edge is not in it."""
    order = np.argsort(places[:, 0])
    first, last = np.searchsorted(places[order, 0], [low[:, 0], high[:, 0]])
    counts = last - first
    box = np.repeat(np.arange(len(low)), counts)
    place = order[np.arange(len(box)) - np.repeat(np.cumsum(counts) - last, counts)]
    inside = (low[box, 1] <= places[place, 1]) & (places[place, 1] <= high[box, 1])
    return box[inside], place[inside]


def _nearest(nodes: Array, targets: Array) -> tuple[Array, Array]:
    """Invert each cell's mapping by Newton's method, without leaving the cell."""
    count = nodes.shape[1]
    local = np.full(targets.shape, 1 / 3 if count == 6 else 0.5)
    for _ in range(_ITERATIONS):
        shapes, slopes = shape_functions(count, local)
        before, miss = local, targets[:, None] - shapes[:, None] @ nodes
        local = np.maximum(local + (miss @ np.linalg.inv(slopes @ nodes))[:, 0], 0.0)
        local /= np.maximum(local.sum(axis=1, keepdims=True) if count == 6 else local, 1.0)
        if np.abs(local - before).max(initial=0.0) < 1e-12:
            break
    return shapes, np.linalg.norm(targets - (shapes[:, None] @ nodes)[:, 0], axis=1)
