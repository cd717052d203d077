"""Compiled stand-ins for the methods of `Elements`, for cells that are visited again and again."""

import numpy as np

from backfem.core.compiling import kernel
from backfem.core.types import Array, Indices, Mask
from backfem.fem.elements import Elements, plain
from backfem.fem.sparse.lanes import LANES, less, load, padded, spread, store, subtract_product


class CompiledElements:
    def __init__(self, elements: Elements) -> None:
        cells, self._width = elements.dofs.shape
        self._shape = elements.shape
        self._dofs = elements.dofs.astype(np.uint32, order="C")
        self._operator = plain(elements.strain).reshape(cells, -1, self._width)
        self._weights = plain(elements.weights)
        self._scratch = np.zeros(
            (2 * self._operator.shape[1] + self._width + 4) * padded(self._width)
        )

    def strains(self, displacement: Array) -> Array:
        strain = np.empty(self._shape)
        _strains(self._dofs, self._operator, displacement, strain.ravel(), self._scratch)
        return strain

    def relieve(self, forces: Array, stress: Array) -> None:
        _relieve(self._dofs, self._operator, self._weights, plain(stress), forces, self._scratch)

    def renew(self, tangent: Array, used: Array, matrices: Array, changed: Mask) -> None:
        """Make anew, and mark, the matrices of the cells whose tangent is not the one `used`."""
        own = self._operator, self._weights, self._scratch
        _renew(*own, plain(tangent).ravel(), used, matrices, changed)


@kernel
def _strains(
    dofs: Indices, operator: Array, displacement: Array, strain: Array, own: Array
) -> None:
    cells, rows, width = operator.shape
    for cell in range(cells):
        for j in range(width):
            own[j] = displacement[dofs[cell, j]]
        for row in range(rows):
            total = 0.0
            for j in range(width):
                total += operator[cell, row, j] * own[j]
            strain[cell * rows + row] = total


@kernel
def _relieve(
    dofs: Indices, operator: Array, weights: Array, stress: Array, forces: Array, own: Array
) -> None:
    (cells, rows, width), points, components = operator.shape, weights.shape[1], stress.shape[1]
    for cell in range(cells):
        for point in range(points):
            for k in range(components):
                own[point * components + k] = (
                    weights[cell, point] * stress[cell * points + point, k]
                )
        block, whole = operator[cell], width - width % LANES
        for j in range(0, whole, LANES):
            sums = spread(0.0)
            for row in range(rows):
                sums = less(sums, spread(own[row]), load(block, row * width + j))
            store(own, rows + j, sums)
        for j in range(whole, width):
            total = 0.0
            for row in range(rows):
                total -= block[row, j] * own[row]
            own[rows + j] = total
        for j in range(width):
            forces[dofs[cell, j]] += own[rows + j]


@kernel
def _renew(
    operator: Array,
    weights: Array,
    own: Array,
    tangent: Array,
    used: Array,
    matrices: Array,
    changed: Mask,
) -> None:
    (cells, rows, width), points = operator.shape, weights.shape[1]
    components, w = rows // points, (width + LANES - 1) // LANES * LANES
    count, stressed, product = rows * components, own[rows * w :], own[2 * rows * w :]
    for cell in range(cells):
        new, old, same = tangent[cell * count :], used[cell * count :], True
        for i in range(count):
            same &= new[i] == old[i]
            old[i] = new[i]
        if same:
            continue
        changed[cell] = True
        for row in range(rows):
            for j in range(width):
                own[np.uintp(row * w + j)] = operator[cell, row, j]
        for point in range(points):
            weight, first = weights[cell, point], point * components
            for row in range(first, first + components):
                for j in range(0, w, LANES):
                    total = spread(0.0)
                    for k in range(components):
                        rate = spread(weight * new[np.uintp(row * components + k)])
                        total = less(total, rate, load(own, (first + k) * w + j))
                    store(stressed, row * w + j, total)
        for i in range(0, (width + 3) * w, LANES):
            store(product, i, spread(0.0))
        subtract_product(product, own, stressed, w, width, width, rows)
        for i in range(width):
            for j in range(width):
                matrices[cell, i, j] = product[np.uintp(i * w + j)]
