"""The edges and outlines of parts of a mesh. Drawing these costs far less than drawing cells."""

from collections import defaultdict

import numpy as np

from backfem.core.protocols.pictures import Section
from backfem.core.types import Array, Indices, Mask
from backfem.report import plotter as pl


class Edges:
    """Every cell's edges, anticlockwise, each as its start, middle and end point."""

    def __init__(self, section: Section) -> None:
        cells, points = section.cells, section.points - section.points[0]
        sides = 3 if cells.shape[1] == 6 else 4
        start, middle = cells[:, :sides], cells[:, sides : 2 * sides]
        end = np.roll(start, -1, axis=1)
        turns = points[start, 0] * points[end, 1] - points[end, 0] * points[start, 1]
        nodes = np.stack([start, middle, end], axis=-1)
        clockwise = turns.sum(axis=1) < 0
        nodes[clockwise] = nodes[clockwise, :, ::-1]
        self._nodes: Indices = nodes
        self._count = len(points)

    def mesh(self, cells: Mask, points: Array) -> Array:
        """Lines along each edge of these cells, once."""
        nodes = self._nodes[cells].reshape(-1, 3)
        return pl.pieces(points[nodes[np.unique(nodes[:, 1], return_index=True)[1]]])

    def outline(self, cells: Mask, points: Array) -> Array:
        """Closed rings around these cells. A ring around a hole runs the other way."""
        nodes = self._nodes[cells].reshape(-1, 3)
        # An edge is known by its middle point, which only an inner edge shares.
        outer = nodes[np.bincount(nodes[:, 1], minlength=self._count)[nodes[:, 1]] == 1]
        onward = defaultdict(list)
        for start, middle, end in outer.tolist():
            onward[start].append((middle, end))
        path: list[int] = []
        for first in list(onward):
            while onward[first]:
                path.append(first)
                while onward[path[-1]]:
                    path += onward[path[-1]].pop()
                path.append(-1)
        order = np.array(path, dtype=int)
        return np.where(order[:, None] < 0, np.nan, points[order])
