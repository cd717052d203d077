"""Gives the matrix its damped tangents, and marks the cells in which those have changed."""

from collections.abc import Mapping

import numpy as np

from backfem.core.compiling import kernel, part
from backfem.core.types import Array
from backfem.fem.native.lanes import LANES, load, store
from backfem.fem.native.pointers import address_of, flags, floats
from backfem.fem.solving.fused.layout import PLACES, Layout, Packed
from backfem.fem.solving.trial import LEAST_SHARE, LEAST_STRESS, REMEMBERED, Damping, Solve, Trial
from backfem.fem.sparse.cells import Row, Rows, records
from backfem.fem.sparse.frontal import Frontal

_MATRIX = "elastic", "used", "changed", "first"
"""The addresses of a part's elastic tangents (0 if none) and of what `Frontal` has for it, and the
number of its first point."""


class FusedTangent:
    """One pattern serves every stage: a part that does not stand has no stiffness."""

    def __init__(self, frontal: Frontal, layout: Layout, elastic: Mapping[int, Array]) -> None:
        self._frontal, self._elastic = frontal, list[Array]()
        rows, self.points = [], 0
        for k, (used, changed) in enumerate(zip(frontal.tangents, frontal.changed, strict=True)):
            if k not in layout.changing:
                new = elastic.get(k, 0.0)
                changed |= (used != new).reshape(len(changed), -1).any(axis=1)
                used[:] = new
                continue
            if k in elastic:
                self._elastic.append(np.append(elastic[k], np.zeros(LANES)))
            stiff = self._elastic[-1].ctypes.data if k in elastic else 0
            rows.append(
                (*layout.fields[k], stiff, used.ctypes.data, changed.ctypes.data, self.points)
            )
            self.points += len(used)
        self._rows = records(rows, *PLACES, *_MATRIX)
        room = self._rows["points"] * self._rows["components"] ** 2
        self._own = np.zeros(room.max(initial=0) + LANES)

    def solver(self, trial: Trial | None = None, damping: Damping | None = None) -> Solve:
        if trial:
            common, misses, start, reached = damping or (0.0, np.zeros(self.points), trial, trial)
            numbers = _numbers(trial), _numbers(start), _numbers(reached)
            _renew(self._rows, *numbers, common, misses, self._own)
        self._frontal.factorise()
        return self._frontal.solve


def _numbers(trial: Trial) -> Array:
    assert type(trial.materials) is Packed
    return trial.materials.numbers


@kernel
def _renew(
    rows: Rows,
    now: Array,
    start: Array,
    reached: Array,
    common: float,
    misses: Array,
    own: Array,
) -> None:
    for number in range(len(rows)):
        row = rows[number]
        entries, changed = row.components * row.components, flags(row.changed, 0, row.cells)
        count = row.points * entries
        for cell in range(row.cells):
            for point in range(row.points):
                index, share = cell * row.points + point, 0.0
                soft = stiff = floats(address_of(now), row.tangent + index * entries, entries)
                if row.elastic:
                    stiff, at = (
                        floats(row.elastic, index * entries, entries),
                        np.uintp(row.first + index),
                    )
                    misses[at] = _missed(row, index, start, reached, REMEMBERED * misses[at])
                    share = _share(row, index, now, common, misses[at], stiff[0])
                for i in range(0, entries, LANES):
                    damped = load(soft, i) + share * (load(stiff, i) - load(soft, i))
                    store(own, point * entries + i, damped)
            used, same = floats(row.used, cell * count, count), True
            for i in range(count):
                same &= own[i] == used[i]
                used[i] = own[i]
            changed[cell] |= not same


@part
def _missed(row: Row, point: int, start: Array, reached: Array, worst: float) -> float:
    size, old, new = row.components, address_of(start), address_of(reached)
    stress, strain = row.stress + point * size, row.strain + point * size
    tangent = floats(old, row.tangent + point * size * size, (size, size))
    for i in range(size):
        miss = floats(new, stress, size)[i] - floats(old, stress, size)[i]
        for j in range(size):
            miss -= tangent[i, j] * (floats(new, strain, size)[j] - floats(old, strain, size)[j])
        worst = abs(miss) if abs(miss) > worst else worst
    return worst


@part
def _share(row: Row, point: int, now: Array, common: float, miss: float, modulus: float) -> float:
    at, size, reach = point * row.components, 0.0, 0.0
    for i in range(row.components):
        stress, strain = now[np.uintp(row.stress + at + i)], now[np.uintp(row.strain + at + i)]
        size = abs(stress) if abs(stress) > size else size
        reach = abs(strain) if abs(strain) > reach else reach
    size += LEAST_STRESS
    share = (common * size + miss) / (size + modulus * reach)
    return 1.0 if share > 1 else share if share > LEAST_SHARE else LEAST_SHARE
