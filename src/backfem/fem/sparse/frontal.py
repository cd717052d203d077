"""The numeric half of the multifrontal method (Duff and Reid 1983): LU factors of a sum of cells.

The matrix need not be symmetric. Pivots are taken on the diagonal, in the order of the `Tree`. Only
the fronts above a changed cell are factorised again, so ground that stays elastic is condensed
once, and the factors are the same to the last bit as if all had been. A front that changes time
after time hands its Schur complement on by a stack, which stays in the cache.
"""

import weakref
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from backfem.core.compiling import kernel
from backfem.core.types import Array, Indices, Mask
from backfem.fem.elements import Elements, plain
from backfem.fem.native.lanes import (
    LANES,
    aligned,
    load,
    only,
    spread,
    store,
    subtract_product,
    total,
)
from backfem.fem.sparse.cells import Rows, described, records, room, stiffen
from backfem.fem.sparse.elimination import analyse
from backfem.fem.sparse.superlu import Singular

_spare: deque[Array] = deque(maxlen=4)
"""The memory of the last few factors. Fresh pages would cost a large mesh three factorisations."""


class Frontal:
    """The stiffness matrix of some parts' elements, over `size` unknowns. It starts as zero.

    Write to `tangents[part]`, (points, components, components), set `changed[part]` for those
    cells, and factorise.
    """

    def __init__(self, parts: Sequence[Elements], size: int) -> None:
        self._parts = parts
        self._tree = tree = analyse([each.dofs for each in parts], size)
        memory = _memory(tree.work_size + tree.factor_size)
        weakref.finalize(self, _spare.append, memory)
        self._work, self._factor = np.split(memory, [tree.work_size])
        counts = [len(each.dofs) for each in parts]
        self._free, self._changed = np.zeros(size, bool), np.ones(sum(counts), bool)
        self._states = np.zeros((len(tree.fronts), 2), np.intp)
        self.tangents = [np.zeros((*each.shape, each.shape[1])) for each in parts]
        self.changed = np.split(self._changed, np.cumsum(counts)[:-1])
        own = zip(parts, self.tangents, np.cumsum([0, *counts]), strict=False)
        rows = [(*described(each), rates.ctypes.data, first) for each, rates, first in own]
        self._rows = records(rows, "tangents", "first")
        self._owners = np.repeat(range(len(parts)), counts)
        # One front is worked on at a time, so it stays in the cache. Products run on for 4 rows.
        widest = tree.fronts[:, 8].max()
        self._inverses, self._scratch = np.zeros(size), aligned((widest + 5) * widest)
        self._cell = aligned(LANES + room(self._rows))[LANES:]

    def release(self, free: Mask) -> None:
        """Let these unknowns move, and hold the others at zero."""
        if (other := free != self._free).any():
            self._free = free.copy()
            self._changed |= np.concatenate([other[each.dofs].any(axis=1) for each in self._parts])

    def factorise(self) -> None:
        tree, cells = self._tree, (self._rows, self._owners, self._changed)
        layout = tree.fronts, tree.terms, tree.unknowns, tree.places, tree.pieces
        numbers = self._work, self._factor, self._inverses, self._scratch, self._cell
        if not _factorise(*layout, *cells, self._free, self._states, *numbers):
            self._changed[:] = True
            raise Singular

    def solve(self, forces: Array) -> Array:
        """The displacements under forces on all unknowns. Each row is a load case."""
        given, moved = plain(forces).reshape(-1, len(self._free)), np.empty(forces.shape)
        numbers = self._factor, self._inverses, given, moved.reshape(given.shape), self._scratch
        _substitute(self._tree.fronts, self._tree.unknowns, self._free, *numbers)
        return moved


def _memory(count: int) -> Array:
    with suppress(IndexError):
        if len(memory := _spare.pop()) == count:
            return memory
    return aligned(count)


@kernel
def _factorise(
    fronts: Indices,
    terms: Indices,
    unknowns: Indices,
    places: Indices,
    pieces: Indices,
    parts: Rows,
    owners: Indices,
    changed: Mask,
    free: Mask,
    states: Indices,
    work: Array,
    factor: Array,
    inverses: Array,
    front: Array,
    own: Array,
) -> bool:
    """Crout's method, four pivots at a time. An unknown is held by an inverse pivot of zero.

    U and Lᵀ are stored by rows with zeros up to the diagonal, so that loops can start on a lane.
    A front's state is how many times running it has changed, and where its Schur complement is.
    """
    zero, stale = spread(0.0), False
    for cell in range(len(changed)):
        stale |= changed[cell]
    if not stale:
        return True
    for number in range(len(fronts)):
        row, stale = fronts[number], False
        for term in range(row[5], row[6]):
            which = terms[term, 1]
            stale |= changed[which] if which >= 0 else states[~which, 0] > 0
        states[number, 0] = states[number, 0] + 1 if stale else 0
        if not stale and states[number, 1] == row[4]:
            continue
        states[number, 1] = handed = row[7] if states[number, 0] > 1 else row[4]
        k, m, w = row[0], row[1], row[8]
        upper = factor[row[3] :]
        lower = upper[(k + 3) // 4 * 4 * w :]
        for i in range(0, (m + 4) * w, LANES):
            store(front, i, zero)
        for term in range(row[5], row[6]):
            n, which, rows = terms[term, 0], terms[term, 1], places[terms[term, 2] :]
            if which >= 0:
                part = parts[owners[which]]
                stiffen(part, which - part.first, part.tangents, own)
                given, start, stride, changed[which] = own, 0, part.stride, False
            else:
                given, start, stride = work, states[~which, 1], n
            for piece in range(terms[term, 3], terms[term, 4]):
                source, target = start + pieces[piece, 0], pieces[piece, 1]
                lane, length = pieces[piece, 2], pieces[piece, 3]
                for i in range(n):
                    to, added = rows[i] * w + target, load(given, source + i * stride)
                    store(front, to, load(front, to) + only(added, lane, length))
        for j in range(0, k, 4):
            first, end = j - j % LANES, j + 4 if j + 4 < k else k
            for p in range(j, j + 4):
                for i in range(first, w, LANES):
                    store(upper, p * w + i, load(front, p * w + i))
                for i in range(np.uintp(first), np.uintp(m)):
                    lower[np.uintp(p * w) + i] = front[i * np.uintp(w) + np.uintp(p)]
            corner = j * w + first
            subtract_product(upper[corner:], lower[j:], upper[first:], w, end - j, m - first, j)
            subtract_product(lower[corner:], upper[j:], lower[first:], w, end - j, m - first, j)
            for p in range(j, end):
                unknown = unknowns[row[2] + p]
                inverses[unknown] = inverse = 1 / upper[p * w + p] if free[unknown] else 0.0
                if not abs(inverse) < np.inf:
                    return False
                for i in range(first, w, LANES):
                    store(lower, p * w + i, inverse * load(lower, p * w + i))
                for q in range(p + 1, end):
                    low, up = lower[p * w + q], upper[p * w + q]
                    for i in range(first, w, LANES):
                        at, to = p * w + i, q * w + i
                        store(upper, to, load(upper, to) - low * load(upper, at))
                        store(lower, to, load(lower, to) - up * load(lower, at))
                for i in range(first, p + 1):
                    upper[p * w + i] = lower[p * w + i] = 0.0
        first = k - k % LANES
        subtract_product(front[k * w + first :], lower[k:], upper[first:], w, m - k, m - first, k)
        for i in range(m - k):
            for j in range(0, m - k, LANES):
                store(work, handed + i * (m - k) + j, load(front, (k + i) * w + k + j))
    return True


@kernel
def _substitute(
    fronts: Indices,
    unknowns: Indices,
    free: Mask,
    factor: Array,
    inverses: Array,
    forces: Array,
    cases: Array,
    x: Array,
) -> None:
    """Up the tree through L, and down it through U."""
    count = len(fronts)
    for case in range(len(cases)):
        for i in range(len(free)):
            cases[case, i] = forces[case, i] if free[i] else 0.0
    for visit in range(2 * count):
        row = fronts[visit if visit < count else 2 * count - 1 - visit]
        k, m, w, own = row[0], row[1], row[8], unknowns[row[2] :]
        for case in range(len(cases)):
            store(x, w - LANES, spread(0.0))
            for i in range(m):
                x[i] = cases[case, own[i]]
            if visit < count:
                for p in range(k):
                    value, column = x[p], row[3] + ((k + 3) // 4 * 4 + p) * w
                    for i in range(p - p % LANES, w, LANES):
                        store(x, i, load(x, i) - value * load(factor, column + i))
            else:
                for p in range(k - 1, -1, -1):
                    sums = spread(0.0)
                    for i in range(w - LANES, p - LANES, -LANES):
                        sums = sums - load(x, i) * load(factor, row[3] + p * w + i)
                    x[p] = (x[p] + total(sums)) * inverses[own[p]]
            for i in range(m):
                cases[case, own[i]] = x[i]
