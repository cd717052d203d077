"""The symbolic half of the multifrontal method: which unknowns are eliminated in which front.

Cells are merged into ever larger patches, in the order of dissection. An unknown is eliminated
in the first patch that holds all its cells, and within a front the lowest number goes first. So
pore pressures numbered after the displacements need no pivoting, even with a zero diagonal.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np
from scipy import sparse

from backfem.core.types import Indices
from backfem.fem.native.lanes import LANES, padded
from backfem.fem.sparse.ordering import dissection_order


@dataclass(frozen=True)
class Tree:
    """Dense fronts, children first, and where their numbers lie.

    The *work* array holds the fronts' Schur complements. Each has a place of its own there, and one
    on a stack that lasts until its parent is done. The *factor* array holds the pivots' rows of U
    and columns of L.

    A row of `fronts` is: pivots, size, its start in `unknowns`, in the factor and in the work
    array, its first and last-but-one row of `terms`, its start on the stack, and the padded length
    of its rows.
    A row of `terms` is a cell's matrix or a child's Schur complement: its size, the cell's number
    or the child's complemented (~), its start in `places`, which gives its rows in the front, and
    its first and last-but-one row of `pieces`.
    A piece is some columns of a term that lie side by side in one set of the front's lanes: the
    first column of that set in the term and in the front, and the piece's first lane and length.
    """

    fronts: Indices
    terms: Indices
    unknowns: Indices
    places: Indices
    pieces: Indices
    work_size: int
    factor_size: int


def analyse(groups: Sequence[Indices], size: int) -> Tree:
    """The tree for groups of cells, each given by its unknowns: (cells, n). It is remembered."""
    packed = tuple((each.shape[1], each.astype(np.int32).tobytes()) for each in groups)
    return _analyse(packed, size)


@dataclass(eq=False, slots=True)
class _Patch:
    """Its `edge` and `pivots` are nodes, and `eliminated` and `size` count their unknowns."""

    edge: list[int]
    cells: list[int]
    pivots: list[int] = field(default_factory=list)
    children: list["_Patch"] = field(default_factory=list)
    eliminated: int = 0
    size: int = 0


@lru_cache(maxsize=3)
def _analyse(packed: tuple[tuple[int, bytes], ...], size: int) -> Tree:
    groups = [np.frombuffer(data, np.int32).reshape(-1, width) for width, data in packed]
    widths = np.concatenate([np.full(len(each), each.shape[1]) for each in groups])
    dofs = np.concatenate([each.ravel() for each in groups])
    cells = np.repeat(np.arange(len(widths)), widths)
    # Unknowns that lie in the same cells make one node.
    marks = np.bincount(dofs, np.random.default_rng(0).uniform(1, 2, len(widths))[cells], size)
    _, firsts, kinds = np.unique(marks, return_index=True, return_inverse=True)
    nodes = np.argsort(np.argsort(firsts))[kinds]
    incidence = sparse.csr_array((np.ones(len(dofs)), (cells, nodes[dofs])))
    roots = _merge(incidence, np.bincount(nodes).tolist())
    members = _rows(sparse.csr_array((np.ones(size), (nodes, np.arange(size)))))
    return _lay_out(roots, members, np.split(dofs, np.cumsum(widths)[:-1]), size)


def _merge(incidence: sparse.csr_array, weights: list[int]) -> list[_Patch]:
    """The patches that are left when every node is eliminated."""
    patches = {cell: _Patch(edge, [cell]) for cell, edge in enumerate(_rows(incidence))}
    cells_of = _rows(incidence.T.tocsr())
    sharing = [len(cells) for cells in cells_of]
    merged_into = list(patches)

    def find(cell: int) -> int:
        while merged_into[cell] != cell:
            merged_into[cell] = merged_into[merged_into[cell]]
            cell = merged_into[cell]
        return cell

    for node in dissection_order(incidence).tolist():
        if not sharing[node]:
            continue
        numbers = sorted({find(cell) for cell in cells_of[node]})
        children = [patches.pop(number) for number in numbers]
        patch = patches[numbers[0]] = _Patch([], [])
        for number in numbers:
            merged_into[number] = numbers[0]
        for other, count in Counter(chain.from_iterable(c.edge for c in children)).items():
            patch.size += weights[other]
            if sharing[other] == count:
                sharing[other] = 0
                patch.pivots.append(other)
                patch.eliminated += weights[other]
            else:
                sharing[other] -= count - 1
                patch.edge.append(other)
        for child in sorted(children, key=lambda child: child.eliminated - child.size):
            _adopt(patch, child)
    return list(patches.values())


def _adopt(patch: _Patch, child: _Patch) -> None:
    """Keep the child as a front of its own, or absorb it if one larger front is cheaper."""
    more = child.eliminated
    apart = _cost(patch.eliminated, patch.size) + _cost(more, child.size)
    if more and apart < _cost(patch.eliminated + more, patch.size + more):
        patch.children.append(child)
        return
    patch.cells += child.cells
    patch.pivots += child.pivots
    patch.children += child.children
    patch.eliminated += more
    patch.size += more


def _cost(pivots: int, size: int) -> float:
    """Nanoseconds, roughly: for calls, arithmetic, two solutions, and handing on the remainder."""
    rest = size - pivots
    return 500 + (size**3 - rest**3) / 50 + pivots * size + 0.5 * rest**2 + 0.1 * size**2


def _lay_out(roots: list[_Patch], members: list[list[int]], dofs: list[Indices], size: int) -> Tree:
    ordered, waiting = [], list(roots)
    while waiting:
        ordered.append(waiting.pop())
        waiting += ordered[-1].children
    numbers = {patch: number for number, patch in enumerate(reversed(ordered))}
    fronts = np.zeros((len(ordered), 9), np.int64)
    terms: list[tuple[int, int]] = []
    unknowns, places, place = [], [], np.zeros(size, np.uint32)
    listed, stored, worked, top, height = 0, 0, LANES, 0, 0  # pieces start before their terms
    # Every front lists its unknowns in the order of their elimination, which makes for long pieces.
    pivots = [sorted(chain.from_iterable(members[node] for node in e.pivots)) for e in numbers]
    order, rank = np.concatenate(pivots).astype(np.uint32), np.zeros(size, np.intp)
    rank[order] = np.arange(len(order))
    for patch, number in numbers.items():
        edge = chain.from_iterable(members[node] for node in patch.edge)
        unknowns.append(order[np.sort(rank[[*pivots[number], *edge]])])
        place[unknowns[-1]] = np.arange(patch.size)
        first, rows = len(terms), [dofs[cell] for cell in patch.cells]
        children = [numbers[child] for child in patch.children]
        rows += [unknowns[child][fronts[child, 0] :] for child in children]
        terms += zip(map(len, rows), [*patch.cells, *(~each for each in children)], strict=True)
        places.append(place[np.concatenate(rows)])
        top = fronts[children, 7].min(initial=top)
        where, width = (listed, stored, worked, first, len(terms)), padded(patch.size)
        fronts[number] = patch.eliminated, patch.size, *where, top, width
        listed, stored = listed + patch.size, stored + 8 * -(-patch.eliminated // 4) * width
        handed = (patch.size - patch.eliminated) ** 2 + LANES  # rows are written in whole lanes
        worked, top, height = worked + handed, top + handed, max(height, top + handed)
    fronts[:, 7] += worked
    table, flat = np.array(terms, np.int64), np.concatenate(places)
    bounds = np.cumsum([0, *table[:, 0]])
    pieces, firsts = _pieces(flat.astype(np.int32), bounds)
    table = np.column_stack([table, bounds[:-1], firsts[:-1], firsts[1:]])
    sizes = padded(worked + height), stored + LANES
    return Tree(fronts, table, np.concatenate(unknowns), flat, pieces, *sizes)


def _pieces(places: Indices, bounds: Indices) -> tuple[Indices, Indices]:
    """All terms' pieces, and each term's first. The terms lie between `bounds` in `places`."""
    cut = np.append((np.diff(places, prepend=-2) != 1) | (places % LANES == 0), True)
    cut[bounds] = True
    starts = np.flatnonzero(cut)
    starts, lengths = starts[:-1], np.diff(starts)
    lanes, terms = places[starts] % LANES, np.searchsorted(bounds, starts, "right") - 1
    pieces = np.column_stack(
        [starts - bounds[terms] - lanes, places[starts] - lanes, lanes, lengths]
    )
    return pieces.astype(np.int32), np.searchsorted(starts, bounds)


def _rows(matrix: sparse.csr_array) -> list[list[int]]:
    columns = matrix.indices.tolist()
    return [columns[start:end] for start, end in pairwise(matrix.indptr.tolist())]
