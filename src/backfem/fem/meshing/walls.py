"""A wall along any line of a mesh: its beams, its contact with the soil, and what it reads."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from backfem.core.types import Array, Indices
from backfem.fem.elements import Elements, scatter
from backfem.fem.meshing.locate import quadratic, weighted_sums

BENDING = np.diag([1.0, 1000.0])
"""The wall's stiffness against curvature and shear, over EI. Shear (1/m²) is all but rigid."""

Nodal = TypeVar("Nodal", Array, Indices)

SIMPSON = np.array([1, 4, 1]) / 6
GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_SLOPES = np.column_stack([4 * GAUSS - 3, 4 - 8 * GAUSS, 4 * GAUSS - 1])


@dataclass(frozen=True)
class Faces:
    """The sides of cells that touch a wall, a slab or a joint.

    Each is the nodes `slots` (start, middle, end) of one of the `cells`, on one of that line's
    `beams`. `normals` point from the line into the soil.
    """

    beams: Indices
    cells: Indices
    slots: Indices
    normals: Array

    def select(self, chosen: Indices) -> "Faces":
        return Faces(*(each[chosen] for each in vars(self).values()))

    def of(self, nodal: Nodal) -> Nodal:
        """From a value at each node of each cell, those on the faces: (faces, 3)."""
        return nodal[self.cells[:, None], self.slots]


@dataclass(frozen=True)
class WallLine:
    """Straight three-node beams through `points`, from the head to the toe.

    `dofs` has the x, y and anticlockwise rotation of each point, among `size` unknowns.
    Deflection is positive to the right of the way from head to toe: towards −x for a wall that
    hangs straight down. A positive moment stretches that face. Each point stands for the length
    `rings` across the section.
    """

    points: Array
    dofs: Indices
    size: int
    faces: Faces
    rings: Array

    @cached_property
    def distances(self) -> Array:
        """From the head to the start of each beam, and then to the toe."""
        return np.cumsum([0.0, *self._lengths])

    @cached_property
    def beam_dofs(self) -> Indices:
        """(beams, 3 nodes, 3)."""
        return self.dofs[2 * np.arange(len(self._lengths))[:, None] + np.arange(3)]

    @cached_property
    def bending(self) -> Elements:
        """Curvature and shear. Two integration points keep the beams from locking."""
        return self._elements(self._strains[:, :, :2])

    @cached_property
    def stretching(self) -> Elements:
        return self._elements(self._strains[:, :, 2:])

    @cached_property
    def hoop(self) -> tuple[Elements, Elements]:
        """The strain and the curvature round the axis. An upright wall has no such curvature."""
        strain = np.zeros((len(self.tangents), 2, 2, 9))
        strain[:, :, 0, 0::3] = shapes = (
            quadratic(GAUSS) / (self._rings @ quadratic(GAUSS).T)[..., None]
        )
        strain[:, :, 1, 2::3] = shapes * self.tangents[:, :1, None]
        return self._elements(strain[:, :, :1]), self._elements(strain[:, :, 1:])

    def beyond(self, faces: Faces) -> Indices:
        """Its x and y unknowns across from each of these faces: (faces, 6)."""
        return self.beam_dofs[faces.beams, :, :2].reshape(-1, 6)

    @cached_property
    def underside(self) -> Faces:
        """The faces of the cells under a level beam."""
        return self.faces.select(np.flatnonzero(self.faces.normals[:, 1] < 0))

    def places(self, distances: Array) -> Array:
        """The x and y at these distances from the head. Beyond its ends it goes straight on."""
        beam = self.locate(distances)[0]
        along = distances - self.distances[beam]
        return self.points[2 * beam] + along[:, None] * self.tangents[beam]

    def at(self, distance: float) -> Array:
        """The x, y and rotation this far from the head, from all unknowns: (3, size)."""
        (beam,), share = self.locate(np.array([distance]))
        rows = np.zeros((3, self.size))
        rows[np.arange(3), self.beam_dofs[beam]] = quadratic(share).T
        return rows

    def load(self, beams: Indices, traction: Array) -> Array:
        """The load of a traction (x, y), given at the three nodes of each of these beams."""
        forces = self._areas[beams, :, None] * traction
        return scatter(self.beam_dofs[beams, :, :2], forces, self.size)

    def deflection(self, distances: Array) -> sparse.csr_array:
        """At these distances from the head, by Hermite's cubics."""
        beam, t = self.locate(distances)
        moves = np.column_stack([(1 + 2 * t) * (1 - t) ** 2, (3 - 2 * t) * t**2])
        turns = self._lengths[beam, None] * np.column_stack([t * (1 - t) ** 2, (t - 1) * t**2])
        across = moves[..., None] * turned(self.tangents[beam])[:, None]
        shares = np.concatenate([across, turns[..., None]], axis=-1)
        return weighted_sums(self.beam_dofs[beam, 0::2].reshape(-1, 6), -shares, self.size)

    def moment(self, distances: Array) -> sparse.csr_array:
        """At these distances from the head, from the flattened stresses of `bending`.

        In each beam it is the cubic through the moments at its integration points and at its ends.
        Those at the ends come from its nodal forces, so they are in equilibrium with the loads.
        Where the moment round the axis has a part in those, it is the line through the first two.
        """
        beam, share = self.locate(distances)
        if np.ptp(self.rings) > 1e-9:
            return self._linear(distances, 0)
        forces = self._strains[beam, :, :2] * self.bending.weights[beam, :, None, None]
        first, last = (forces[..., 3 * k + 2] / self._rings[beam, k, None, None] for k in (0, 2))
        cubic = np.vander(share, 4) @ np.linalg.inv(np.vander([0, *GAUSS, 1]))
        shares = cubic[:, 3, None, None] * last - cubic[:, 0, None, None] * first
        shares[:, :, 0] += cubic[:, 1:3]
        return weighted_sums(4 * beam[:, None] + np.arange(4), shares, 4 * len(self.tangents))

    def shear(self, distances: Array) -> sparse.csr_array:
        """Likewise, the moment's rate towards the toe: linear through the integration points."""
        return -self._linear(distances, 1)

    def _linear(self, distances: Array, component: int) -> sparse.csr_array:
        beam, share = self.locate(distances)
        shares = np.vander(share, 2) @ np.linalg.inv(np.vander(GAUSS))
        return weighted_sums(
            4 * beam[:, None] + np.array([0, 2]) + component, shares, 4 * len(self.tangents)
        )

    @cached_property
    def _rings(self) -> Array:
        return self.rings[2 * np.arange(len(self.tangents))[:, None] + np.arange(3)]

    @cached_property
    def _areas(self) -> Array:
        """Of the face that each node of each beam stands for."""
        return self._lengths[:, None] * SIMPSON * self._rings

    @cached_property
    def _lengths(self) -> Array:
        return np.linalg.norm(np.diff(self.points[0::2], axis=0), axis=1)

    @cached_property
    def tangents(self) -> Array:
        return np.diff(self.points[0::2], axis=0) / self._lengths[:, None]

    @cached_property
    def _strains(self) -> Array:
        """Curvature, shear and stretch: (beams, 2 points, 3, 9 unknowns)."""
        gradients = _SLOPES / self._lengths[:, None, None]
        strain = np.zeros((len(gradients), 2, 3, 3, 3))
        strain[:, :, 0, :, 2] = gradients
        strain[:, :, 1, :, :2] = gradients[..., None] * turned(self.tangents)[:, None, None]
        strain[:, :, 1, :, 2] = -quadratic(GAUSS)
        strain[:, :, 2, :, :2] = gradients[..., None] * self.tangents[:, None, None]
        return strain.reshape(-1, 2, 3, 9)

    def _elements(self, strain: Array) -> Elements:
        used = np.flatnonzero(strain.any(axis=(0, 1, 2)))
        weights = self._lengths[:, None] / 2 * (self._rings @ quadratic(GAUSS).T)
        dofs = self.beam_dofs.reshape(-1, 9)
        return Elements(dofs.take(used, axis=1), strain.take(used, axis=3), weights)

    def locate(self, distances: Array) -> tuple[Indices, Array]:
        """The beam in which each place lies, and its share of the way along."""
        beam = np.clip(np.searchsorted(self.distances, distances) - 1, 0, len(self._lengths) - 1)
        return beam, np.clip((distances - self.distances[beam]) / self._lengths[beam], 0, 1)


def turned(vectors: Array) -> Array:
    """Vectors (x, y) along the last axis, turned anticlockwise by a right angle."""
    return vectors[..., ::-1] * [-1.0, 1.0]
