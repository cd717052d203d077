"""Soil on six-node triangles or nine-node quadrilaterals, through scikit-fem."""

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse

from backfem.core.types import Array, Indices
from backfem.fem import forms
from backfem.fem.elements import Elements, assemble, scatter

_KINDS = {
    6: (skfem.MeshTri2, skfem.ElementTriP2, 2),
    9: (skfem.MeshQuad2, skfem.ElementQuad2, 4),
}


class Continuum:
    """A quadratic mesh with its integration points.

    `points` is (nodes, 2), y up, and `cells` is (cells, 6 or 9) in VTK's order, of either
    orientation. Node i has the unknowns 2i (x) and 2i + 1 (y). Strains are xx, yy, zz and the
    engineering shear xy, extension positive. A method's `cells` picks some by number.

    It is one metre of plane strain or, if `axisymmetric`, one radian about x = 0, with z round it.
    """

    def __init__(self, points: Array, cells: Indices, axisymmetric: bool = False) -> None:
        self.axisymmetric = axisymmetric
        self.points = points
        self.cells = cells
        self.size = 2 * len(points)

    @cached_property
    def basis(self) -> skfem.CellBasis:
        return _basis(self.points, self.cells)

    @cached_property
    def shapes(self) -> Array:
        """Each node's shape function at each integration point: (points, nodes)."""
        return np.stack([np.asarray(each[0])[0] for each in self.basis.basis], axis=-1)

    @cached_property
    def positions(self) -> Array:
        """Where the integration points are: (cells, points, 2)."""
        return self.shapes @ self.points[self.cells]

    @cached_property
    def weights(self) -> Array:
        """The volume that each integration point stands for: (cells, points)."""
        return self.basis.dx * self.ring(self.positions)

    def ring(self, places: Array) -> Array:
        """The length across the section that each place (x, y) stands for."""
        return places[..., 0] if self.axisymmetric else np.ones(places.shape[:-1])

    @cached_property
    def linear(self) -> Array:
        """Each corner's linear shape function at each node of a cell: (nodes, corners)."""
        element = skfem.ElementTriP1() if self.cells.shape[1] == 6 else skfem.ElementQuad1()
        nodes = self.basis.elem.doflocs.T
        return np.transpose([element.lbasis(nodes, k)[0] for k in range(len(element.doflocs))])

    @cached_property
    def gradients(self) -> Array:
        """The shape functions' derivatives along x and y: (2, cells, points, nodes)."""
        return np.stack([each[0].grad for each in self.basis.basis], axis=-1)

    def divergence(self, cells: Indices) -> Array:
        """The change of volume for each unknown: (cells, points, unknowns)."""
        along = np.moveaxis(self.gradients[:, cells], 0, -1)
        along[..., 0] += self._hoop(cells)
        return along.reshape(*along.shape[:2], -1)

    def inside(self, cells: Indices, places: Array) -> Array:
        """Places (cells, n, 2) on the rims of these cells, moved just inside them: (places, 2)."""
        centres = self.points[self.cells[cells]].mean(axis=1, keepdims=True)
        return (places + 1e-7 * (centres - places)).reshape(-1, 2)

    def centre(self, nodal: Array) -> Array:
        """From values at the nodes of some cells, the one at the centre of each."""
        return nodal[:, 8] if nodal.shape[1] == 9 else nodal @ np.repeat([-1, 4], 3) / 9

    def elements(self, cells: Indices) -> Elements:
        along_x, along_y = self.gradients[:, cells]
        count, points, nodes = along_x.shape
        strain = np.zeros((count, points, 4, 2 * nodes))
        strain[:, :, 0, 0::2] = strain[:, :, 3, 1::2] = along_x
        strain[:, :, 1, 1::2] = strain[:, :, 3, 0::2] = along_y
        strain[:, :, 2, 0::2] = self._hoop(cells)
        if nodes == 9:
            self._unlock(strain, cells)
        return Elements(node_dofs(self.cells[cells]), strain, self.weights[cells])

    def weight(self, cells: Indices, unit_weight: Array | float) -> Array:
        """The load of the cells' own weight."""
        shares = self.weights[cells] @ self.shapes
        return scatter(2 * self.cells[cells] + 1, -unit_weight * shares, self.size)

    def pressure(self, edges: Indices, pressure: Array | float) -> Array:
        """The load of a pressure on edges (end, end, middle) that have the soil on their left."""
        first, last, middle = self.points[edges].transpose(1, 0, 2)
        # Simpson's rule is exact for a quadratic edge.
        tangents = np.stack(
            [4 * middle - 3 * first - last, 3 * last + first - 4 * middle, 4 * (last - first)], 1
        )
        inward = np.stack([-tangents[..., 1], tangents[..., 0]], axis=-1) / 6
        return scatter(
            node_dofs(edges),
            (pressure * self.ring(self.points[edges]))[..., None] * inward,
            self.size,
        )

    def mass(self, cells: Indices, density: float) -> sparse.csr_array:
        """The consistent mass matrix."""
        basis = _basis(self.points, self.cells[cells], order=4)
        local = forms.mass.elemental(basis, density=density).tolocal()
        scalar = assemble(self.cells[cells], local, len(self.points))
        return sparse.kron(scalar, sparse.eye_array(2), format="csr")

    def conductance(self, cells: Indices, permeability: Array, joined: Indices) -> sparse.csr_array:
        """The matrix of steady flow between heads. `permeability` is (cells, 2).

        Each node has the head of the one that `joined` names.
        """
        basis = _basis(self.points, self.cells[cells])
        along = permeability.T[..., None] * self.ring(self.positions[cells])
        local = forms.seepage.elemental(basis, permeability=along).tolocal()
        return assemble(joined[self.cells[cells]], local, len(self.points))

    def _hoop(self, cells: Indices) -> Array | float:
        """The strain round the axis for each node's movement away from it."""
        return self.shapes / self.positions[cells, :, :1] if self.axisymmetric else 0.0

    def _unlock(self, strain: Array, cells: Indices) -> None:
        """Replace the change of volume by its best linear fit over each cell.

        This is the Q2/P1 element, which does not lock when soil keeps its volume.
        """
        offsets = self.positions[cells] - self.positions[cells].mean(axis=1, keepdims=True)
        offsets /= np.abs(offsets).max(axis=1, keepdims=True)
        linear = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=-1)
        weighted = linear.transpose(0, 2, 1) * self.weights[cells][:, None]
        free = 2 + self.axisymmetric
        volume = strain[:, :, :free].sum(axis=2)
        fitted = linear @ (np.linalg.inv(weighted @ linear) @ weighted @ volume)
        strain[:, :, :free] += (fitted - volume)[:, :, None] / free


def node_dofs(nodes: Indices) -> Indices:
    """The x and y unknowns of each row of nodes, interleaved."""
    return (2 * nodes[..., None] + np.arange(2)).reshape(*nodes.shape[:-1], 2 * nodes.shape[-1])


def _basis(points: Array, cells: Indices, order: int | None = None) -> skfem.CellBasis:
    mesh_kind, element, usual_order = _KINDS[cells.shape[1]]
    # Survey coordinates would cost the gradients most of their digits.
    local = np.ascontiguousarray((points - points.min(axis=0)).T)
    mesh = mesh_kind(local, np.ascontiguousarray(cells.T))
    return skfem.CellBasis(mesh, element(), intorder=order or usual_order, disable_doflocs=True)
