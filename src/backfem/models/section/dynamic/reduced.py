"""Solves the projected equations of motion at every frequency, through their own modes."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from backfem.core.types import Array
from backfem.fem.dynamics.damping import Spectrum
from backfem.models.section.dynamic.equations import Coefficients, powers


@dataclass(frozen=True)
class Receptance:
    """The inverse of A(ω), as `right` · diag(gains(ω)) · `left`.

    The gains are the reciprocals of `poles` (modes, 3) times (1, iω, −ω²).
    """

    right: Spectrum
    poles: Spectrum
    left: Spectrum

    @classmethod
    def of(cls, matrices: Array, coefficients: Coefficients) -> "Receptance":
        """`matrices` are the projected terms, (terms, n, n)."""
        table = coefficients.table
        undamped = np.tensordot([coefficients.stiffness, coefficients.mass], matrices, 1)
        squares, modes = linalg.eigh(*undamped, check_finite=False)
        ones = np.ones(len(squares))
        if coefficients.proportional:
            # The first material's shear and mass terms then speak for all.
            shear, mass = table[:, 0] / coefficients.stiffness[0], table[:, 2] / table[2, 2]
            return cls(modes, np.outer(squares, shear) + mass, modes.T)
        spring, dashpot = modes.T @ np.tensordot(np.real_if_close(table[:2]), matrices, 1) @ modes
        if not table[1].any():
            roots, vectors = linalg.eig(spring, check_finite=False)
            poles = np.column_stack([roots, 0 * ones, ones])
            return cls(modes @ vectors, poles, linalg.solve(vectors, modes.T))
        # The state is each mode's velocity, and its displacement times about its frequency.
        scale = np.sqrt(np.maximum(squares, 1.0))
        state = np.block([[0 * spring, np.diag(scale)], [-spring / scale, -dashpot]])
        roots, vectors = linalg.eig(state, check_finite=False)
        poles = np.column_stack([-roots, np.ones_like(roots), 0 * roots])
        left = linalg.solve(vectors, np.vstack([0 * modes, modes.T]))
        return cls(modes / scale @ vectors[: len(ones)], poles, left)

    def gains(self, omega: Spectrum) -> Spectrum:
        return 1 / (self.poles @ powers(omega))

    def motion(self, load: Array, gains: Spectrum, reader: Array | None = None) -> Spectrum:
        """What `reader` reads of the motion under a load, or all of it: (rows, frequencies)."""
        right = self.right if reader is None else reader @ self.right
        return times(right * (self.left @ load), gains)


def times(matrix: Array | Spectrum, spectra: Spectrum) -> Spectrum:
    """A matrix product that does not make a real matrix complex, which would double the work."""
    if np.iscomplexobj(matrix):
        return matrix @ spectra
    return (matrix @ np.ascontiguousarray(spectra).view(float)).view(complex)
