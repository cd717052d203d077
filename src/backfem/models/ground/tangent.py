"""The stiffness matrix of one stage, assembled and factorised again and again."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from backfem.core.types import Array, Indices
from backfem.models.ground.elements import Elements, assemble
from backfem.models.ground.staging import Construction, Stage, State

Solve = Callable[[Array], Array]
"""Turns forces on all unknowns into displacements of all unknowns."""


class Singular(ArithmeticError):
    """The matrix has no inverse."""


def factorise(matrix: sparse.sparray, ordered: bool = False) -> "sparse.linalg.SuperLU":
    """LU factors of a stiffness-like matrix, whose diagonal makes good pivots."""
    try:
        return splu(
            sparse.csc_array(matrix),
            permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise Singular from error


class Stiffness:
    """Linear parts are assembled once. For the rest, the ordering and pattern are kept."""

    def __init__(self, construction: Construction, stage: Stage, state: State) -> None:
        self._size = construction.size
        self._free = construction.free(stage)
        self._varying: dict[int, Elements] = {}
        self._elastic: dict[int, Array] = {}
        matrix = sparse.csr_array((self._size, self._size))
        for number in stage.parts:
            part = construction.parts[number]
            tangent = part.law.stiffness(state.materials[number])
            if part.law.linear:
                matrix += part.elements.stiffness(tangent, self._size)
            else:
                self._varying[number], self._elastic[number] = part.elements, tangent
        self._constant = matrix[self._free][:, self._free]
        if self._varying:
            self._lay_out()

    @property
    def linear(self) -> bool:
        return not self._varying

    def solver(self, tangents: Mapping[int, Array], damping: float) -> Solve:
        """Factorise with these tangents, moved by the share `damping` towards the elastic ones."""
        if self.linear:
            factors = factorise(self._constant)
        else:
            entries = [
                elements.matrices((1 - damping) * tangents[k] + damping * self._elastic[k]).ravel()
                for k, elements in self._varying.items()
            ]
            sums = np.bincount(self._places, np.concatenate(entries), len(self._base) + 1)
            self._matrix.data = self._base + sums[:-1]
            factors = factorise(self._matrix, ordered=True)

        def solve(forces: Array) -> Array:
            displacement = np.zeros_like(forces)
            displacement[self._free] = factors.solve(forces[self._free])
            return displacement

        return solve

    def _lay_out(self) -> None:
        """Order the unknowns to keep the factors sparse, and find each entry's place."""
        count = len(self._free)
        pattern = abs(self._constant)
        for elements in self._varying.values():
            ones = np.ones((*elements.dofs.shape, elements.dofs.shape[1]))
            pattern += assemble(elements.dofs, ones, self._size)[self._free][:, self._free]
        pattern = pattern + pattern.T
        dominant = pattern + sparse.diags_array(pattern.sum(axis=0) + 1)
        order = np.argsort(factorise(dominant).perm_c)
        self._free = self._free[order]
        self._matrix = sparse.csc_array(dominant[order][:, order])
        self._matrix.sort_indices()
        columns = np.repeat(np.arange(count), np.diff(self._matrix.indptr))
        keys = columns * count + self._matrix.indices

        def places(rows: Indices, columns: Indices) -> Indices:
            """Entries on held unknowns go to one spare place at the end."""
            found = np.searchsorted(keys, columns.astype(np.int64) * count + rows)
            return np.where((rows < 0) | (columns < 0), len(keys), found).ravel()

        constant = self._constant[order][:, order].tocoo()
        constant.eliminate_zeros()
        self._base = np.bincount(places(*constant.coords), constant.data, len(keys))
        rank = np.full(self._size, -1)
        rank[self._free] = np.arange(count)
        ranked = [rank[elements.dofs] for elements in self._varying.values()]
        self._places = np.concatenate([places(r[:, :, None], r[:, None, :]) for r in ranked])
