"""Strains, laws and forces of all parts. Only a law that is not compiled returns to Python."""

import math
from collections.abc import Mapping

import numpy as np

from backfem.core.compiling import kernel, part
from backfem.core.types import Array
from backfem.fem.native.lanes import LANES, load, spread, store, total
from backfem.fem.native.pointers import address_of, call, floats, integers
from backfem.fem.solving.fused.layout import (
    MEMORY,
    PLACES,
    STRAIN,
    STRESS,
    TANGENT,
    Arrays,
    Layout,
    Packed,
)
from backfem.fem.solving.trial import Laws, Materials, Trial
from backfem.fem.sparse.cells import Row, Rows, records

_LAW = "step", "constants", "local", "count", "columns"
"""Addresses, of which `step` is 0 for a law in Python, and the sizes of the other two."""

_NONE = np.empty(0)
_CELLS_AT_ONCE = 4  # they stay in the nearest cache from their strains to their forces


class FusedAssembly:
    def __init__(self, layout: Layout, moves: Array) -> None:
        """`moves` is 1 for each unknown that is free, and otherwise 0."""
        self.layout, self.moves = layout, moves
        self._bare = rows = records(
            [(*e, 0, 0, 0, 0, 0) for e in layout.fields.values()], *PLACES, *_LAW
        )
        self._loose = [k for k in layout.fields if k not in layout.compiled]
        self._loose_rows = rows[[k in self._loose for k in layout.fields]]
        room = rows["stride"] + _CELLS_AT_ONCE * rows["points"] * rows["components"] ** 2
        self._own = np.zeros(room.max())
        self._laws: tuple[Laws, Rows, list[Array]] | None = None
        self._before: tuple[Materials, Array] | None = None

    def unbalanced(self, load: Array, materials: Materials) -> Array:
        forces, state = np.empty(len(load)), self._packed(materials)
        _visit(self._bare, _NONE, load, state, state, forces, self.moves, self._own, True)
        return forces

    def tried(
        self,
        level: float,
        movement: Array,
        before: Materials,
        laws: Laws,
        load: Array,
        strains: Mapping[int, Array] | None = None,
    ) -> Trial:
        layout, new, forces = self.layout, np.empty(self.layout.size), np.empty(len(load))
        own, tangents = Arrays(layout, new, STRAIN), Arrays(layout, new, TANGENT)
        for k, strain in strains.items() if strains else ():
            own[k][:] = strain
        rest, loose = (self._packed(before), new, forces, self.moves, self._own), {}
        moved = _NONE if strains else movement
        error, largest = _visit(self._rows_with(laws), moved, load, *rest, False)
        for k in self._loose:
            loose[k], tangent = laws[k].update(before[k], own[k])
            layout.array(new, k, STRESS)[:] = loose[k].stress
            if k in layout.changing:
                tangents[k][:] = tangent
        if loose:
            error, _ = _visit(self._loose_rows, _NONE, forces, *rest, True)
        materials = Packed(layout, new, loose)
        return Trial(level, movement, own, materials, tangents, forces, error, largest)

    def _packed(self, materials: Materials) -> Array:
        if type(materials) is Packed and materials.layout is self.layout:
            return materials.numbers
        if not self._before or self._before[0] is not materials:
            self._before = materials, np.empty(self.layout.size)
            for k, each in materials.items():
                for kind in (STRESS, MEMORY) if k in self.layout.compiled else (STRESS,):
                    self.layout.array(self._before[1], k, kind)[:] = each[kind]
        return self._before[1]

    def _rows_with(self, laws: Laws) -> Rows:
        if not self._laws or self._laws[0] is not laws:
            rows, kept = self._bare.tolist(), list[Array]()
            for n, k in enumerate(self.layout.fields):
                if k in self.layout.compiled:
                    compiled = laws[k].compiled  # type: ignore[attr-defined]
                    constants, local = compiled.arguments(self.layout.points[k])
                    kept += constants, local
                    addresses = compiled.step(), constants.ctypes.data, local.ctypes.data
                    rows[n] = *self.layout.fields[k], *addresses, len(constants), local.shape[1]
            self._laws = laws, np.array(rows, self._bare.dtype), kept
        return self._laws[1]


@kernel
def _visit(
    rows: Rows,
    movement: Array,
    loads: Array,
    before: Array,
    after: Array,
    forces: Array,
    moves: Array,
    own: Array,
    stressed: bool,
) -> tuple[float, float]:
    """Fill in `after` and the `forces` that it leaves. Returns their norm, and the most movement.

    Its strains are given if there is no `movement`, and its stresses if it is `stressed`.
    """
    largest = 0.0
    for i in range(len(movement)):
        largest = abs(movement[i]) if abs(movement[i]) > largest else largest
    for i in range(len(forces)):
        forces[i] = loads[i]
    old, new = address_of(before), address_of(after)
    for number in range(len(rows)):
        row = rows[number]
        size, kept = row.components, row.kept
        for cell in range(0, row.cells, _CELLS_AT_ONCE):
            cells = min(_CELLS_AT_ONCE, row.cells - cell)
            first, count = cell * row.points, cells * row.points
            strain = floats(new, row.strain + first * size, (count, size))
            stress = floats(new, row.stress + first * size, (count, size))
            if len(movement):
                _strain(row, cell, cells, movement, strain, own)
            if row.step:
                home, start = new, row.tangent + first * size * size
                if row.steady:
                    home, start = address_of(own), row.stride
                arguments = (
                    floats(row.constants, 0, row.count),
                    floats(row.local, first * row.columns, (count, row.columns)),
                    floats(old, row.stress + first * size, (count, size)),
                    floats(old, row.memory + first * kept, (count, kept)),
                    strain,
                    stress,
                    floats(new, row.memory + first * kept, (count, kept)),
                    floats(home, start, (count, size, size)),
                )
                call(row.step, arguments)
            if row.step or stressed:
                _relieve(row, cell, cells, stress, forces, own)
    square = 0.0
    for i in range(len(forces)):
        forces[i] *= moves[i]
        square += forces[i] * forces[i]
    return math.sqrt(square), largest


@part
def _strain(row: Row, first: int, cells: int, movement: Array, strain: Array, own: Array) -> None:
    stride, size = row.stride, row.points * row.rows * row.stride
    acting = integers(row.acting, 0, row.rows)
    for i in range(strain.size):
        strain[0, i] = 0.0
    for cell in range(cells):
        dofs = integers(row.dofs, (first + cell) * row.width, row.width)
        operator, at = floats(row.operator, (first + cell) * size, size), 0
        store(own, stride - LANES, spread(0.0))
        for j in range(row.width):
            own[j] = movement[dofs[j]]
        for point in range(cell * row.points, (cell + 1) * row.points):
            for k in range(row.rows):
                sums = load(operator, at) * load(own, 0)
                for j in range(LANES, stride, LANES):
                    sums = sums + load(operator, at + j) * load(own, j)
                strain[np.uintp(point), acting[k]] = total(sums)
                at += stride


@part
def _relieve(row: Row, first: int, cells: int, stress: Array, forces: Array, own: Array) -> None:
    stride, count = row.stride, row.points * row.rows
    acting, weighted = integers(row.acting, 0, row.rows), own[stride:]
    for cell in range(cells):
        dofs = integers(row.dofs, (first + cell) * row.width, row.width)
        operator = floats(row.operator, (first + cell) * count * stride, count * stride)
        weights = floats(row.weights, (first + cell) * row.points, row.points)
        for point in range(row.points):
            for k in range(row.rows):
                given = stress[np.uintp(cell * row.points + point), acting[k]]
                weighted[np.uintp(point * row.rows + k)] = weights[point] * given
        for j in range(0, stride, LANES):
            sums = spread(0.0)
            for i in range(count):
                sums = sums + weighted[i] * load(operator, i * stride + j)
            store(own, j, sums)
        for j in range(row.width):
            forces[dofs[j]] -= own[j]
