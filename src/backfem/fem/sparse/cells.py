"""Elements as kernels read them, and the stiffness matrix of one cell."""

from functools import cache
from math import prod
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from backfem.core.compiling import part
from backfem.core.types import Array, Indices
from backfem.fem.elements import Elements, plain
from backfem.fem.native.lanes import LANES, aligned, load, padded, spread, store, subtract_product
from backfem.fem.native.pointers import floats, integers

Row = Any
"""A record that describes one part. It has the `FIELDS`, and may have others."""

Rows = Any
"""An array of them."""

FIELDS = (
    *("dofs", "operator", "weights", "acting"),  # addresses
    *("cells", "points", "rows", "stride", "components", "width"),
)


class _Packed(NamedTuple):
    """`operator` is (cells, points, rows, stride), with a row for each component that is `acting`.

    So plane strain has none for zz. The `stride` is the `width`, the unknowns of a cell, padded.
    """

    dofs: Indices
    operator: Array
    weights: Array
    acting: Indices


_known: WeakKeyDictionary[Elements, tuple[_Packed, tuple[int, ...]]] = WeakKeyDictionary()


def described(elements: Elements) -> tuple[int, ...]:
    """The `FIELDS`. Their addresses hold for as long as the elements are kept."""
    if elements not in _known:
        acting, width = np.flatnonzero(elements.strain.any(axis=(0, 1, 3))), elements.dofs.shape[1]
        shape = *elements.weights.shape, len(acting), padded(max(width, 1))
        operator = aligned(prod(shape)).reshape(shape)
        for row, component in enumerate(acting):
            operator[:, :, row, :width] = elements.strain[:, :, component]
        dofs = elements.dofs.astype(np.uint32, order="C")
        packed = _Packed(dofs, operator, plain(elements.weights), acting.astype(np.uint32))
        fields = *(each.ctypes.data for each in packed), *shape, elements.shape[1], width
        _known.setdefault(elements, (packed, fields))
    return _known[elements][1]


def records(rows: list[tuple[int, ...]], *more: str) -> Rows:
    return np.array(rows, _record(more))


@cache
def _record(more: tuple[str, ...]) -> np.dtype[np.void]:
    """numba knows a kind of record by its identity, and keeps each that it meets."""
    return np.dtype([(name, np.intp) for name in (*FIELDS, *more)])


def room(rows: Rows) -> int:
    """The numbers that `stiffen` needs to work in."""
    return int(((rows["points"] * rows["rows"] + rows["stride"]) * rows["stride"]).max())


@part
def stiffen(row: Row, cell: int, tangents: int, own: Array) -> None:
    """Begin `own` with BᵀDB, summed over a cell's points by their weights, in rows of `stride`.

    `tangents` is the address of D for all points of the part.
    """
    w, rows, size, depth = row.stride, row.rows, row.components, row.points * row.rows
    operator, stressed = floats(row.operator, cell * depth * w, depth * w), own[w * w :]
    weights = floats(row.weights, cell * row.points, row.points)
    rates = floats(tangents, cell * row.points * size * size, (row.points, size, size))
    acting = integers(row.acting, 0, rows)
    for point in range(row.points):
        for i in range(rows):
            for j in range(0, w, LANES):
                sums = spread(0.0)
                for k in range(rows):
                    rate = rates[point, acting[i], acting[k]]
                    sums = sums - rate * load(operator, (point * rows + k) * w + j)
                store(stressed, (point * rows + i) * w + j, weights[point] * sums)
    for i in range(0, w * w, LANES):
        store(own, i, spread(0.0))
    subtract_product(own, operator, stressed, w, row.width, row.width, depth)
