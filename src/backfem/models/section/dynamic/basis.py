"""A reduced basis for a dynamic section, grown until the motion on it is accurate enough.

The equations are projected on a few deformed shapes (Galerkin's method). The forces that are then
left out of balance, at the frequencies of the input, estimate the error. While it is too large,
the shapes that those forces produce join the basis, with the Krylov vectors that follow them.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import linalg, sparse

from backfem.core.data.signal import Band
from backfem.core.errors import ModelFailure
from backfem.core.types import Array
from backfem.fem.dynamics.damping import Spectrum
from backfem.fem.dynamics.spectra import Sampling
from backfem.models.section.dynamic.equations import Coefficients, Terms
from backfem.models.section.dynamic.reduced import Receptance, times

MOST_SHAPES = 1500

_BINS = 160
_NEGLIGIBLE = 1e-10  # of the input's energy
_PROBES = 24  # random vectors that measure a norm to about 15 %
_GROWTH = 0.3
_LEAST_GROWTH = 12
_WIDEST_BLOCK = 12
_WEAKEST = 0.1  # of the strongest pattern of unbalanced forces, for one to start a Krylov block
_DEPENDENT = 1e-7


@dataclass(frozen=True)
class Demand:
    """The circular frequencies at which accuracy counts, with the input's share at each.

    The squares of `weights` add up to 1.
    """

    omega: Spectrum
    weights: Array

    @classmethod
    def of(cls, record: Array, sampling: Sampling) -> "Demand":
        size = 4 * max(len(record), _BINS)
        frequencies = np.fft.rfftfreq(size, sampling.dt)
        # An input of zeros counts as white.
        power = np.abs(np.fft.rfft(record, size)) ** 2 + 1e-200
        if sampling.band:
            power *= Band(*sampling.band, sampling.dt).gain(frequencies) ** 2
        power /= power.sum()
        top = frequencies[np.searchsorted(np.cumsum(power), 1 - _NEGLIGIBLE)]
        bins = (_BINS * np.sqrt(frequencies / max(top, frequencies[1]))).astype(int)
        shares, moments = np.bincount(bins, power), np.bincount(bins, power * frequencies)
        kept = shares > _NEGLIGIBLE / _BINS
        # The record's end limits how far an undamped resonance can build up.
        decay = 1j / (len(record) * sampling.dt)
        return cls(2 * np.pi * moments[kept] / shares[kept] - decay, np.sqrt(shares[kept]))

    def frequency_above(self, share: float) -> float:
        """The frequency (Hz) below which this share of the input's energy lies."""
        return float(self.omega[np.argmax(np.cumsum(self.weights**2) >= share)].real / 2 / np.pi)

    @property
    def shift(self) -> float:
        """The ω² about which the Krylov vectors expand the motion: the input's mean one."""
        return float(self.weights**2 @ np.abs(self.omega) ** 2)


@dataclass(frozen=True)
class Basis:
    """`shapes` (n, unknowns) are orthonormal in the mass. The terms on them are `matrices`
    (terms, n, n), and the terms between the reducer's probes and them `sketches`."""

    shapes: Array
    matrices: Array
    loads: Array
    sketches: Array


@dataclass(frozen=True)
class Solution:
    """A basis that is accurate for some coefficients, and their equations solved on it."""

    basis: Basis
    coefficients: Coefficients
    receptance: Receptance

    @property
    def load(self) -> Array:
        return self.coefficients.mass @ self.basis.loads

    def motion(self, omega: Spectrum) -> Spectrum:
        """How much of each shape the input moves: (n, frequencies)."""
        return self.receptance.motion(self.load, self.receptance.gains(omega))


class Reducer:
    """Grows bases for one section, input and `reader` of sensors. `first` sets the norms."""

    def __init__(
        self, terms: Terms, first: Coefficients, demand: Demand, reader: sparse.csr_array
    ) -> None:
        self._terms, self._first, self._demand = terms, first, demand
        self._mass = terms.combined(first.mass).copy()
        self._mass.eliminate_zeros()
        self._rows = [np.flatnonzero(np.diff(matrix.indptr)) for matrix in terms.matrices]
        # A force's products with the probes measure the displacement under it: the random ones
        # its root mean square over the section, and each of the rest that at one sensor.
        shares = self._mass.diagonal() / self._mass.diagonal().sum()
        noise = np.random.default_rng(0).choice([-1.0, 1.0], (len(shares), _PROBES))
        pulls = np.hstack([np.sqrt(shares / _PROBES)[:, None] * noise, reader.T.toarray()])
        self._probes = self._factors(first).solve(pulls).T
        self._probed_loads = terms.loads @ self._probes.T

    def solve(self, coefficients: Coefficients, start: Basis | None, tolerance: float) -> Solution:
        """Grow the basis from `start` as far as these coefficients need."""
        factors = cache(lambda: self._factors(coefficients))
        load = coefficients.mass @ self._terms.loads
        basis = start or self._extended(
            self._empty, self._krylov(self._empty.shapes, load[:, None], factors())
        )
        while len(basis.shapes) <= MOST_SHAPES:
            solution = Solution(basis, coefficients, Receptance.of(basis.matrices, coefficients))
            forces = self._unbalanced(solution, tolerance)
            new = None if forces is None else self._krylov(basis.shapes, forces, factors())
            if new is None or not len(new):
                return solution
            basis = self._extended(basis, new)
        raise ModelFailure(
            f"the section's motion needs more than {MOST_SHAPES} shapes. Narrow the [signal] "
            "band, raise the `tolerance`, or check that E is in kPa"
        )

    def pooled(self, pool: Array, solution: Solution, least: float) -> Array:
        """The main shapes among those of a pool and those in which a solution moves.

        This is a proper orthogonal decomposition. Each row is scaled by the acceleration that it
        carries, over the input's, and those that carry under `least` are dropped.
        """
        motion = solution.motion(self._demand.omega)
        motion *= self._demand.weights * np.abs(self._demand.omega) ** 2
        mixes, sizes, _ = linalg.svd(np.hstack([motion.real, motion.imag]), full_matrices=False)
        sizes /= np.sqrt(self._mass.diagonal().sum())
        pool = np.vstack([pool, (mixes * sizes).T @ solution.basis.shapes])
        energy = self._terms.combined(self._first.stiffness / self._demand.shift + self._first.mass)
        squares, mixes = linalg.eigh(pool @ (energy @ pool.T))
        return mixes[:, squares > min(least**2, squares[-1] / 2)].T @ pool

    def spanning(self, pool: Array) -> Basis:
        """The basis of a pool's shapes."""
        lower = linalg.cholesky(pool @ (self._mass @ pool.T), lower=True)
        return self._extended(self._empty, linalg.solve_triangular(lower, pool, lower=True))

    def _factors(self, coefficients: Coefficients) -> "sparse.linalg.SuperLU":
        shifted = coefficients.stiffness + self._demand.shift * coefficients.mass
        return self._terms.factorised(shifted)

    def _unbalanced(self, solution: Solution, tolerance: float) -> Array | None:
        """The main patterns of unbalanced force as columns, or None if the error is small."""
        basis, coefficients, omega = solution.basis, solution.coefficients, self._demand.omega
        motion, factors = solution.motion(omega), coefficients.at(omega)
        probed = (coefficients.mass @ self._probed_loads)[:, None]
        probed = probed - (times(basis.sketches, motion) * factors[:, None]).sum(axis=0)
        weights = self._demand.weights * (np.abs(omega) ** 2 + self._demand.shift)
        # A mode that the basis lacks would resonate, with an energy that goes as 1 / damping.
        resonance = 0.5 / np.sqrt(np.clip(coefficients.least_damping, 0.005, 0.1))
        sizes = np.linalg.norm(probed * weights, axis=1)
        error = sizes[_PROBES:].max(initial=np.linalg.norm(sizes[:_PROBES]))
        if resonance * np.sqrt(coefficients.softening(self._first)) * error <= tolerance:
            return None
        parts = np.hstack([probed.real * weights, probed.imag * weights])
        _, sizes, patterns = linalg.svd(parts, full_matrices=False)
        patterns = patterns[sizes >= _WEAKEST * sizes[0]][:_WIDEST_BLOCK]
        mix = ((patterns[:, : len(omega)] - 1j * patterns[:, len(omega) :]) * weights).T
        forces = np.outer(coefficients.mass @ self._terms.loads, mix.real.sum(axis=0))
        for matrix, factor in zip(self._terms.matrices, factors, strict=True):
            forces -= matrix @ (basis.shapes.T @ ((motion * factor) @ mix).real)
        return forces

    def _krylov(self, shapes: Array, forces: Array, factors: "sparse.linalg.SuperLU") -> Array:
        """New shapes: the displacement under the forces, then under its own inertia, and so on."""
        old = count = len(shapes)
        wanted = old + max(_LEAST_GROWTH, int(_GROWTH * old))
        every = np.empty((wanted + _WIDEST_BLOCK, shapes.shape[1]))
        every[:old] = shapes
        while count < wanted and forces.size:
            block = factors.solve(forces)
            block /= np.sqrt((block * (self._mass @ block)).sum(axis=0))
            # Twice, since once leaves rounding errors as large as what is new in a late vector.
            for _ in range(2):
                block -= every[:count].T @ (every[:count] @ (self._mass @ block))
                sizes, mixes = np.linalg.eigh(block.T @ (self._mass @ block))
                new = sizes > _DEPENDENT**2
                block = block @ (mixes[:, new] / np.sqrt(sizes[new]))
            every[count : count + block.shape[1]] = block.T
            count += block.shape[1]
            forces = self._mass @ block
        return every[old:count]

    def _extended(self, basis: Basis, new: Array) -> Basis:
        old, shapes = len(basis.shapes), np.vstack([basis.shapes, new])
        matrices = np.pad(basis.matrices, ((0, 0), (0, len(new)), (0, len(new))))
        sketches = np.pad(basis.sketches, ((0, 0), (0, 0), (0, len(new))))
        columns = np.ascontiguousarray(new.T)
        for term, (rows, matrix) in enumerate(zip(self._rows, self._terms.matrices, strict=True)):
            forces = (matrix @ columns)[rows]
            matrices[term, :, old:] = shapes[:, rows] @ forces
            matrices[term, old:, :old] = matrices[term, :old, old:].T
            sketches[term, :, old:] = self._probes[:, rows] @ forces
        return Basis(shapes, matrices, self._terms.loads @ shapes.T, sketches)

    @cached_property
    def _empty(self) -> Basis:
        terms, size = self._terms.loads.shape
        empty = np.empty((0, size)), np.empty((terms, 0, 0)), np.empty((terms, 0))
        return Basis(*empty, np.empty((terms, len(self._probes), 0)))
