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
from backfem.fem.sparse.lanes import LANES, padded
from backfem.fem.sparse.ordering import dissection_order


@dataclass(frozen=True)
class Tree:
    """Dense fronts, children first, and where everything lies in two flat arrays of numbers.

    The *work* array holds each cell's matrix, in the order given, and then each front's Schur
    complement. The *factor* array holds the pivots' rows of U and columns of L.

    A row of `fronts` is: pivots, size, its start in `unknowns`, in the factor and in the work
    array, its first and last-but-one row of `terms`, its parent (itself, for a root), and the
    padded length of its rows.
    A row of `terms` is a cell's matrix or a child's Schur complement: its size, its start in the
    work array, and its start in `places`, which gives its rows in the front.
    `homes` is the front of each cell.
    """

    fronts: Indices
    terms: Indices
    unknowns: Indices
    places: Indices
    homes: Indices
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
    cell_starts = np.cumsum([0, *(len(each) ** 2 for each in dofs)]).tolist()
    fronts, homes = np.zeros((len(ordered), 9), np.int64), np.zeros(len(dofs), np.int64)
    terms: list[tuple[int, int]] = []
    unknowns, places, place = [], [], np.zeros(size, np.uint32)
    listed, stored, worked = 0, 0, cell_starts[-1]
    for patch, number in numbers.items():
        pivots, edge = (
            sorted(chain.from_iterable(members[node] for node in nodes))
            for nodes in (patch.pivots, patch.edge)
        )
        unknowns.append(np.array(pivots + edge, np.uint32))
        place[unknowns[-1]] = np.arange(patch.size)
        first, rows = len(terms), [dofs[cell] for cell in patch.cells]
        terms += [(len(dofs[cell]), cell_starts[cell]) for cell in patch.cells]
        for child in patch.children:
            terms.append((child.size - child.eliminated, fronts[numbers[child], 4]))
            rows.append(unknowns[numbers[child]][child.eliminated :])
            fronts[numbers[child], 7] = number
        places.append(place[np.concatenate(rows)])
        homes[patch.cells], width = number, padded(patch.size)
        where = listed, stored, worked, first, len(terms)
        fronts[number] = patch.eliminated, patch.size, *where, number, width
        listed, stored = listed + patch.size, stored + 8 * -(-patch.eliminated // 4) * width
        worked += len(edge) ** 2 + LANES  # rows are written in whole lanes
    table = np.array(terms, np.int64)
    table = np.column_stack([table, np.cumsum(table[:, 0]) - table[:, 0]])
    flat = np.concatenate(unknowns), np.concatenate(places)
    return Tree(fronts, table, *flat, homes, padded(worked), stored + LANES)


def _rows(matrix: sparse.csr_array) -> list[list[int]]:
    columns = matrix.indices.tolist()
    return [columns[start:end] for start, end in pairwise(matrix.indptr.tolist())]
