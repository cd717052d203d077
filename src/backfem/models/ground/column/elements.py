"""High-order finite elements in depth: a slice's dynamic stiffness, and the natural frequencies."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh
from skfem import Basis, BilinearForm, ElementLinePp, MeshLine

from backfem.core.types import Array
from backfem.models.ground.damping import Spectrum

_ORDER = 8
# The most radians of a wave in one element. The error is then so small (about 1e-9) that a change
# of mesh between two trials cannot be seen, even in a finite difference.
_PHASE = 3.0


def slice_stiffness(phase_squared: Spectrum, most_phase: float = _PHASE) -> tuple[Spectrum, ...]:
    """A uniform slice's dynamic stiffness, over G/h, condensed to its two faces.

    `phase_squared` is ρω²h²/G. The first result is the force on each face when both move by one
    in the same direction (even), the second when they move in opposite directions (odd).
    The mesh is 2ⁿ equal elements, joined in pairs n times.
    """
    elements = math.sqrt(np.abs(phase_squared).max()) / most_phase
    doublings = math.ceil(math.log2(max(elements, 1)))
    in_element = phase_squared * 0.25**doublings
    even, odd = (
        _polynomial(above, in_element) / _polynomial(below, in_element)
        for above, below in _condensed_element()
    )
    even *= 2**doublings
    odd *= 2**doublings
    determinant = even * odd
    for _ in range(doublings):
        # Odd motion holds the node between the two halves still, and the determinant is kept.
        odd += even
        odd *= 0.5
        even = determinant / odd
    return even, odd


def natural_frequencies(edges: Array, modulus: Array, density: Array, count: int) -> Array:
    """The lowest undamped frequencies (Hz) on a fixed base, of layers between these depths."""
    # Mode n has at most n half waves in any one layer, so this mesh serves whatever the values.
    each = math.ceil(count * math.pi / (2 * _PHASE))
    nodes = np.interp(np.arange(each * len(modulus) + 1) / each, np.arange(len(edges)), edges)
    basis, stiffness, mass = _assemble(nodes, modulus.repeat(each), density.repeat(each))
    free = np.delete(np.arange(basis.N), basis.nodal_dofs[0, -1])
    stiffness, mass = stiffness[free][:, free], mass[free][:, free]
    squares = eigsh(
        stiffness, count, mass, sigma=0, v0=np.ones(len(free)), return_eigenvectors=False
    )
    return np.sqrt(np.sort(squares)) / (2 * np.pi)


@BilinearForm
def _shear(u: Any, v: Any, w: Any) -> Any:
    return w.modulus * u.grad[0] * v.grad[0]


@BilinearForm
def _inertia(u: Any, v: Any, w: Any) -> Any:
    return w.density * u * v


def _assemble(nodes: Array, modulus: Array, density: Array) -> tuple[Any, Any, Any]:
    basis = Basis(MeshLine(nodes), ElementLinePp(_ORDER))
    at_points = np.ones(len(basis.W))
    stiffness = _shear.assemble(basis, modulus=np.outer(modulus, at_points))
    return basis, stiffness, _inertia.assemble(basis, density=np.outer(density, at_points))


@cache
def _condensed_element() -> tuple[tuple[Array, Array], ...]:
    """The unit element's even and odd stiffness, each a ratio of polynomials in ρω²h²/G.

    A condensed stiffness is zero at the natural frequencies with free ends, and infinite at
    those with held ends. In both lists even and odd modes alternate.
    """
    basis, stiffness, mass = _assemble(np.array([0.0, 1.0]), np.ones(1), np.ones(1))
    stiffness, mass = stiffness.toarray(), mass.toarray()
    inside = np.ix_(basis.interior_dofs.ravel(), basis.interior_dofs.ravel())
    free = linalg.eigvalsh(stiffness, mass)
    held = linalg.eigvalsh(stiffness[inside], mass[inside])
    # Slow even motion carries half the mass on each face; slow odd motion is a shear strain of 2.
    even = np.append(-0.5 * _with_roots(free[2::2]), 0.0), _with_roots(held[::2])
    odd = 2 * _with_roots(free[1::2]), _with_roots(held[1::2])
    return even, odd


def _with_roots(roots: Array) -> Array:
    """The coefficients, highest power first, of the polynomial that is 1 at zero."""
    coefficients = np.poly(roots)
    return coefficients / coefficients[-1]


def _polynomial(coefficients: Array, x: Spectrum) -> Spectrum:
    """Horner's rule in place, which takes half the time of `numpy.polyval`."""
    total = coefficients[0] * x
    for coefficient in coefficients[1:-1]:
        total += coefficient
        total *= x
    total += coefficients[-1]
    return total
