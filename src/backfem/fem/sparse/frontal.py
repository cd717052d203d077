"""The numeric half of the multifrontal method (Duff and Reid 1983): LU factors of a sum of cells.

The matrix need not be symmetric. Pivots are taken on the diagonal, in the order of the `Tree`. Only
the fronts above a changed cell are factorised again, so ground that stays elastic is condensed
once, and the factors are the same to the last bit as if all had been.
"""

import weakref
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from backfem.core.compiling import kernel
from backfem.core.types import Array, Indices, Mask
from backfem.fem.sparse.elimination import analyse
from backfem.fem.sparse.lanes import LANES, aligned, less, load, spread, store, subtract_product
from backfem.fem.sparse.superlu import Singular

_spare: deque[Array] = deque(maxlen=1)
"""The memory of the last factors. Fresh pages would cost a large mesh three factorisations."""


class Frontal:
    """A matrix over `size` unknowns, from groups of cells that are given by theirs: (cells, n).

    Write to `matrices[group]`, (cells, n, n), set `changed[group]` for those cells, and factorise.
    """

    def __init__(self, groups: Sequence[Indices], size: int) -> None:
        self._tree = tree = analyse(groups, size)
        memory = _memory(tree.work_size + tree.factor_size)
        weakref.finalize(self, _spare.append, memory)
        self._work, self._factor = np.split(memory, [tree.work_size])
        self._free, self._changed = np.zeros(size, bool), np.ones(len(tree.homes), bool)
        # One front is worked on at a time, so it stays in the cache. Products run on for 4 rows.
        widest = tree.fronts[:, 8].max()
        self._inverses, self._scratch = np.zeros(size), aligned((widest + 5) * widest)
        self._groups = groups
        ends = np.cumsum([each.size * each.shape[1] for each in groups])
        self._work[: ends[-1]] = 0.0
        self.matrices = [
            flat.reshape(*each.shape, each.shape[1])
            for flat, each in zip(np.split(self._work, ends), groups, strict=False)
        ]
        self.changed = np.split(self._changed, np.cumsum([len(each) for each in groups])[:-1])

    def release(self, free: Mask) -> None:
        """Let these unknowns move, and hold the others at zero."""
        if (other := free != self._free).any():
            self._free = free.copy()
            self._changed |= np.concatenate([other[each].any(axis=1) for each in self._groups])

    def factorise(self) -> None:
        tree = self._tree
        if not self._changed.any():
            return
        stale = np.zeros(len(tree.fronts), bool)
        stale[tree.homes[self._changed]] = True
        layout = tree.fronts, tree.terms, tree.unknowns, tree.places
        numbers = self._work, self._factor, self._inverses, self._scratch
        sound = _factorise(*layout, self._free, stale, *numbers)
        self._changed[:] = not sound
        if not sound:
            raise Singular

    def solve(self, forces: Array) -> Array:
        """The displacements under forces on all unknowns. Each row is a load case."""
        moved = forces * self._free
        cases = np.ascontiguousarray(moved.reshape(-1, len(self._free)))
        numbers = self._factor, self._inverses, cases, self._scratch
        _substitute(self._tree.fronts, self._tree.unknowns, *numbers)
        return cases.reshape(forces.shape)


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
    free: Mask,
    stale: Mask,
    work: Array,
    factor: Array,
    inverses: Array,
    front: Array,
) -> bool:
    """Crout's method, four pivots at a time. An unknown is held by an inverse pivot of zero.

    U and Lᵀ are stored by rows with zeros up to the diagonal, so that loops can start on a lane.
    """
    zero = spread(0.0)
    for number in range(len(fronts)):
        if not stale[number]:
            continue
        row = fronts[number]
        k, m, w, stale[row[7]] = row[0], row[1], row[8], True
        upper = factor[row[3] :]
        lower = upper[(k + 3) // 4 * 4 * w :]
        for i in range(0, (m + 4) * w, LANES):
            store(front, i, zero)
        for term in range(row[5], row[6]):
            n, rows = terms[term, 0], places[terms[term, 2] :]
            for i in range(n):
                source, target = np.uintp(terms[term, 1] + i * n), np.uintp(rows[i] * w)
                for j in range(np.uintp(n)):
                    front[target + rows[j]] += work[source + j]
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
                    store(lower, p * w + i, less(zero, spread(-inverse), load(lower, p * w + i)))
                for q in range(p + 1, end):
                    low, up = spread(lower[p * w + q]), spread(upper[p * w + q])
                    for i in range(first, w, LANES):
                        at, to = p * w + i, q * w + i
                        store(upper, to, less(load(upper, to), low, load(upper, at)))
                        store(lower, to, less(load(lower, to), up, load(lower, at)))
                for i in range(first, p + 1):
                    upper[p * w + i] = lower[p * w + i] = 0.0
        first = k - k % LANES
        subtract_product(front[k * w + first :], lower[k:], upper[first:], w, m - k, m - first, k)
        for i in range(m - k):
            for j in range(0, m - k, LANES):
                store(work, row[4] + i * (m - k) + j, load(front, (k + i) * w + k + j))
    return True


@kernel
def _substitute(
    fronts: Indices, unknowns: Indices, factor: Array, inverses: Array, cases: Array, x: Array
) -> None:
    """Up the tree through L, and down it through U."""
    count = len(fronts)
    for visit in range(2 * count):
        row = fronts[visit if visit < count else 2 * count - 1 - visit]
        k, m, w, own = row[0], row[1], row[8], unknowns[row[2] :]
        for case in range(len(cases)):
            store(x, w - LANES, spread(0.0))
            for i in range(m):
                x[i] = cases[case, own[i]]
            if visit < count:
                for p in range(k):
                    value, column = spread(x[p]), row[3] + ((k + 3) // 4 * 4 + p) * w
                    for i in range(p - p % LANES, w, LANES):
                        store(x, i, less(load(x, i), value, load(factor, column + i)))
            else:
                for p in range(k - 1, -1, -1):
                    sums, total = spread(0.0), x[p]
                    for i in range(w - LANES, p - LANES, -LANES):
                        sums = less(sums, load(x, i), load(factor, row[3] + p * w + i))
                    store(x, w, sums)
                    for i in range(LANES):
                        total += x[np.uintp(w + i)]
                    x[p] = total * inverses[own[p]]
            for i in range(m):
                cases[case, own[i]] = x[i]
