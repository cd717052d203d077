"""Finite elements of any kind, reduced to how they turn displacements into strains."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from backfem.core.types import Array, Indices


@dataclass(frozen=True, eq=False)
class Elements:
    """Like elements: soil cells, lengths of a beam or of an interface, or one spring.

    `dofs` is (cells, n), `strain` is (cells, points, components, n), and `weights` is the area
    or length that each integration point stands for, (cells, points). Strains and stresses are
    passed as (cells × points, components).
    """

    dofs: Indices
    strain: Array
    weights: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a strain or stress."""
        return self.weights.size, self.strain.shape[2]

    def select(self, cells: Indices) -> "Elements":
        return Elements(self.dofs[cells], self.strain[cells], self.weights[cells])

    def strains(self, displacement: Array) -> Array:
        return (self._operator @ displacement[self.dofs][:, :, None]).reshape(self.shape)

    def forces(self, stress: Array, size: int) -> Array:
        """The nodal forces that balance a stress, in a vector of `size` unknowns."""
        weighted = (stress * self.weights.reshape(-1, 1)).reshape(len(self.dofs), 1, -1)
        return scatter(self.dofs, weighted @ self._operator, size)

    def matrices(self, tangent: Array) -> Array:
        """Each element's stiffness, (cells, n, n), from the tangent at each point."""
        cells, points, components, _ = self.strain.shape
        tangent = tangent.reshape(cells, points, components, components)
        stressed = (tangent * self.weights[:, :, None, None]) @ self.strain
        return self._operator.transpose(0, 2, 1) @ stressed.reshape(self._operator.shape)

    def stiffness(self, tangent: Array, size: int) -> sparse.csr_array:
        return assemble(self.dofs, self.matrices(tangent), size)

    def mean(self, stress: Array) -> Array:
        """A stress averaged over each element: (cells, components)."""
        weights = self.weights / self.weights.sum(axis=1, keepdims=True)
        return np.einsum("cp,cpk->ck", weights, stress.reshape(*weights.shape, -1))

    @property
    def _operator(self) -> Array:
        return self.strain.reshape(len(self.dofs), -1, self.dofs.shape[1])


def plain(array: Array) -> Array:
    """The one kind of array that kernels are compiled for."""
    flags = array.flags
    fit = flags.c_contiguous and flags.writeable and array.dtype == float
    return array if fit else np.array(array, float, order="C")


def scatter(dofs: Indices, forces: Array, size: int) -> Array:
    """The sum of forces over their unknowns, in a vector of `size`."""
    return np.bincount(dofs.ravel(), forces.ravel(), size).astype(float, copy=False)


def assemble(dofs: Indices, matrices: Array, size: int) -> sparse.csr_array:
    """The sum of element matrices (cells, n, n) over their unknowns (cells, n)."""
    narrow = dofs.astype(np.int32)
    rows = np.broadcast_to(narrow[:, :, None], matrices.shape).ravel()
    columns = np.broadcast_to(narrow[:, None, :], matrices.shape).ravel()
    return sparse.coo_array((matrices.ravel(), (rows, columns)), shape=(size, size)).tocsr()
