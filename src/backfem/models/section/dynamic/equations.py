"""A dynamic section's equations of motion, as fixed matrices times numbers that the values set.

For the motion u relative to the input, in exp(iωt), and an input acceleration of 1:

    Σ (aₜ + iω·bₜ − ω²·cₜ)·Tₜ·u = −Σ cₜ·Tₜ·r,

where r moves every node by 1 in x. Each material has three terms T: shear, volume and mass. An
absorbing base adds two, its dashpots in x and in y.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from backfem.core.types import Array
from backfem.fem.dynamics.damping import Spectrum, hysteretic_factor, rayleigh_coefficients
from backfem.fem.sparse.superlu import factorise
from backfem.models.section.body import Body
from backfem.models.section.dynamic.restraints import Restraints
from backfem.models.section.schema import DynamicSchema

# Hooke's law for each of Lamé's constants, over xx, yy, zz and the engineering shear xy.
_SHEAR = np.diag([2.0, 2.0, 2.0, 1.0])
_VOLUME = np.outer([1.0, 1.0, 1.0, 0.0], [1.0, 1.0, 1.0, 0.0])


@dataclass(frozen=True)
class Coefficients:
    """`table` is (3, terms): a, b and c. If `proportional`, damping keeps the modes uncoupled."""

    table: Spectrum
    proportional: bool
    least_damping: float

    @classmethod
    def of(cls, settings: DynamicSchema, absorbing: bool) -> "Coefficients":
        rows: list[tuple[complex, complex, complex]] = []
        for material, ratio in zip(settings.materials, settings.ratios, strict=True):
            factor, on_mass, on_stiffness = 1 + 0j, 0.0, 0.0
            if settings.rayleigh:
                on_mass, on_stiffness = ratio * np.array(rayleigh_coefficients(settings.rayleigh))
            else:
                factor = hysteretic_factor(ratio)
            for modulus in (material.modulus, material.modulus * _lame_ratio(material.nu)):
                rows.append((modulus * factor, modulus * on_stiffness, 0))
            rows.append((0, material.density * on_mass, material.density))
        if absorbing and (rock := settings.bedrock):
            shear = rock.density * rock.vs
            rows += [(0, shear, 0), (0, shear * math.sqrt(_lame_ratio(rock.nu) + 2), 0)]
        proportional = len(set(settings.ratios)) == 1 and not absorbing
        return cls(np.array(rows, complex).T, proportional, min(settings.ratios))

    @property
    def stiffness(self) -> Array:
        """The terms' factors without damping."""
        return np.abs(self.table[0])

    @property
    def mass(self) -> Array:
        return self.table[2].real

    def softening(self, first: "Coefficients") -> float:
        """How many times softer in shear than at first the most softened material is, or 1."""
        shear = np.flatnonzero(self.mass) - 2
        return float(np.max(first.stiffness[shear] / self.stiffness[shear], initial=1.0))

    def at(self, omega: Spectrum) -> Spectrum:
        """Each term's factor at each circular frequency: (terms, frequencies)."""
        return self.table.T @ powers(omega)


@dataclass(frozen=True)
class Terms:
    """The matrices T over the free unknowns, and the `loads` −T·r: (terms, unknowns)."""

    matrices: tuple[sparse.csr_array, ...]
    loads: Array

    @classmethod
    def of(cls, whole: list[sparse.csr_array], restraints: Restraints) -> "Terms":
        spread, matrices = restraints.spread, [*whole, *restraints.dashpots]
        sideways = np.resize([1.0, 0.0], spread.shape[0])
        return cls(
            tuple(sparse.csr_array(spread.T @ each @ spread) for each in matrices),
            np.array([-spread.T @ (each @ sideways) for each in matrices]),
        )

    def combined(self, factors: Array | Spectrum) -> sparse.csr_array:
        pattern, entries = self._together
        return sparse.csr_array((entries @ factors, pattern.indices, pattern.indptr), pattern.shape)

    def factorised(self, factors: Array | Spectrum) -> "sparse.linalg.SuperLU":
        return factorise(self.combined(factors), ordered=True)

    @cached_property
    def _together(self) -> tuple[sparse.csr_array, sparse.csc_array]:
        """The pattern of all terms together, and each term's entries in it as a column."""
        size = self.loads.shape[1]
        terms = [matrix.tocoo() for matrix in self.matrices]
        keys = np.concatenate([each.row.astype(np.int64) * size + each.col for each in terms])
        keys, places = np.unique(keys, return_inverse=True)
        starts = np.cumsum([0, *(each.nnz for each in terms)])
        entries = sparse.csc_array((np.concatenate([each.data for each in terms]), places, starts))
        return sparse.csr_array((np.ones(len(keys)), np.divmod(keys, size)), (size, size)), entries


def powers(omega: Spectrum) -> Spectrum:
    """What a, b and c are multiplied by: (3, frequencies)."""
    return np.array([np.ones_like(omega), 1j * omega, -(omega**2)])


def soil_matrices(body: Body) -> Iterator[sparse.csr_array]:
    """Each material's three terms, over every node's x and y."""
    continuum = body.continuum
    for material in range(body.material.max() + 1):
        cells = np.flatnonzero(body.material == material)
        elements = continuum.elements(cells)
        for law in (_SHEAR, _VOLUME):
            tangent = np.broadcast_to(law, (elements.shape[0], *law.shape))
            yield elements.stiffness(tangent, continuum.size)
        yield continuum.mass(cells, 1.0)


def _lame_ratio(nu: float) -> float:
    """Lamé's λ over the shear modulus."""
    return 2 * nu / (1 - 2 * nu)
