"""The mesh of a pit: rows and columns of nine-node cells, with each wall on one line."""

from functools import lru_cache

import numpy as np

from backfem.core.types import Array, Indices
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.mesh import GroundMesh
from backfem.fem.schema.structures import Laid

# A cell's nodes in VTK's order, as rows down and columns across from its top left corner.
_NODE_ROWS = np.array([2, 2, 0, 0, 2, 1, 0, 1, 1])
_NODE_COLUMNS = np.array([0, 2, 2, 0, 1, 2, 1, 0, 1])

TOP_EDGE = [2, 3, 6]
"""A cell's top edge as end, end and middle, with the cell on its left."""


class Mesh(GroundMesh):
    """Lines at `x` from the centre line and `z` down. The base is fixed, and the sides slide.

    The wall is on line `wall`. `bonded` says of each row beside it whether the soil moves with it.
    `opposite` has the same two for a second wall. `warp` moves each crossing of lines by some x
    and y, for slopes. `slabs` are the lines down on which slabs bear, and whether each is pinned.
    """

    def __init__(
        self,
        x: tuple[float, ...],
        z: tuple[float, ...],
        wall: int,
        bonded: tuple[bool, ...],
        opposite: tuple[int, tuple[bool, ...]] | None = None,
        warp: bytes | None = None,
        axisymmetric: bool = False,
        slabs: tuple[tuple[int, bool], ...] = (),
    ) -> None:
        self.x, self.z = np.array(x), np.array(z)
        self.table = np.arange((len(z) - 1) * (len(x) - 1)).reshape(len(z) - 1, -1)
        """The number of the cell in each row and column."""
        self.row, self.column = np.divmod(self.table.ravel(), len(x) - 1)
        self.pit = slice(opposite[0] if opposite else 0, wall)
        """Its columns."""
        self.in_pit = (self.column >= self.pit.start) & (self.column < wall)
        corners = np.stack(np.meshgrid(self.x, -self.z), axis=-1)
        corners += np.frombuffer(warp).reshape(corners.shape) if warp else 0.0
        points = _with_middles(_with_middles(corners).swapaxes(0, 1)).swapaxes(0, 1)
        numbers = np.arange(points.size // 2).reshape(points.shape[:2])
        cells = numbers[
            2 * self.row[:, None] + _NODE_ROWS, 2 * self.column[:, None] + _NODE_COLUMNS
        ]
        held = np.zeros(points.shape, dtype=bool)
        held[:, [0, -1], 0] = held[-1] = True
        walls = [each for each in ((wall, bonded), opposite) if each and each[1]]
        lines = [numbers[: 2 * len(rows) + 1, 2 * line] for line, rows in walls]
        tied = np.isin(self.row, [n for _, rows in walls for n in np.flatnonzero(rows)])
        across = np.arange(2 * wall, 2 * self.pit.start - 1, -1)
        floors = [(numbers[2 * line, across], pinned) for line, pinned in slabs]
        super().__init__(
            points.reshape(-1, 2), cells, held.reshape(-1, 2), lines, tied, axisymmetric, floors
        )

    def along(self, line: int, columns: slice) -> Indices:
        """The top edges of the cells under a line, in these columns."""
        return self.soil.cells[self.table[line : line + 1, columns].ravel()][:, TOP_EDGE]


mesh_of = lru_cache(maxsize=2)(Mesh)
"""As `Mesh`. Trials that leave the geometry alone share one."""


@lru_cache(maxsize=2)
def ground_of(mesh: Mesh, materials: bytes, hosts: bytes, laid: tuple[Laid, ...]) -> Ground:
    """As `Ground`, and likewise shared."""
    table = np.frombuffer(materials, int).reshape(-1, mesh.table.size)
    return Ground(mesh, table, np.frombuffer(hosts, int), datum=0.0, laid=laid)


def _with_middles(lines: Array) -> Array:
    both = np.repeat(lines, 2, axis=0)
    return (both[:-1] + both[1:]) / 2
