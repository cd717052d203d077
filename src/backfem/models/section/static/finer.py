"""The same mesh with each cell cut into four, for judging the error of the user's own."""

from dataclasses import replace

import numpy as np

from backfem.core.types import Indices
from backfem.fem.meshing.locate import shape_functions
from backfem.io.meshes.cells import edge_keys, quadratic_cells, sides
from backfem.io.meshes.draft import Block
from backfem.io.meshes.mesh import Boundary, PlaneMesh

# For each kind of cell: its nodes' local places, in halves, and the corners of its quarters.
_PLACES = {
    6: [(0, 0), (2, 0), (0, 2), (1, 0), (1, 1), (0, 1)],
    9: [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1), (1, 1)],
}
_QUARTERS = {
    6: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    9: [(0, 4, 8, 7), (4, 1, 5, 8), (8, 5, 2, 6), (7, 8, 6, 3)],
}


def quartered(mesh: PlaneMesh) -> PlaneMesh:
    """Curved sides keep their shape, and groups their names."""
    count = mesh.cells.shape[1]
    places, quarters = np.array(_PLACES[count]) / 2, np.array(_QUARTERS[count])
    corners = mesh.cells[:, quarters].reshape(-1, quarters.shape[1])
    numbers = np.repeat(mesh.numbers, 4)
    shape = "triangle" if count == 6 else "quad"
    made = quadratic_cells(mesh.points, [Block(shape, corners, numbers)])
    origins = places[quarters[:, :1]]
    local = origins + places @ (places[quarters[:, [1, -1]]] - origins)
    shapes, _ = shape_functions(count, local.reshape(-1, 2))
    points = made.points.copy()
    points[made.nodes.reshape(len(mesh.cells), -1)] = shapes @ mesh.points[mesh.cells]
    edges = sides(made.nodes).reshape(-1, 3)
    regions = {
        name: (4 * cells[:, None] + np.arange(4)).ravel()
        for name, cells in mesh.regions.named.items()
    }
    boundaries = {name: _halved(each, edges) for name, each in mesh.boundaries.named.items()}
    return PlaneMesh(
        points,
        made.nodes,
        numbers,
        replace(mesh.regions, named=regions),
        replace(mesh.boundaries, named=boundaries),
    )


def _halved(boundary: Boundary, edges: Indices) -> Boundary:
    halves = edges[np.isin(edge_keys(edges), edge_keys(boundary.edges[:, [[0, 2], [1, 2]]]))]
    return Boundary(np.union1d(boundary.nodes, halves), halves)
