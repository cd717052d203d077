"""Distributions of noise, each scaled to a standard deviation of one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from backfem.core.types import Array

NAMES = ("gaussian", "student-t", "laplace")
GAUSSIAN, STUDENT, LAPLACE, TABLE = range(4)

Density = Sequence[tuple[float, float]]
"""Points (value, density) joined by straight lines, on any scale, and zero beyond the ends."""


@dataclass(frozen=True)
class NoiseLaw:
    """`shape` holds Student's degrees of freedom, or a table's two ends and then its densities
    at even steps, as shares of the peak. `peak` is the largest density."""

    kind: int
    shape: Array
    peak: float

    @classmethod
    def of(cls, law: str | Density, freedom: float = 4.0) -> Self:
        if not isinstance(law, str):
            return cls._tabulated(*np.array(law, dtype=float).T)
        student = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2))
        peaks = (1 / math.sqrt(2 * math.pi), student / math.sqrt(math.pi * (freedom - 2)), 0.5**0.5)
        return cls(NAMES.index(law), np.array([freedom]), peaks[NAMES.index(law)])

    @classmethod
    def _tabulated(cls, values: Array, densities: Array) -> Self:
        grid = np.linspace(values[0], values[-1], 4097)
        density = np.interp(grid, values, densities)
        density /= np.trapezoid(density, grid)
        mean = np.trapezoid(grid * density, grid)
        std = math.sqrt(np.trapezoid((grid - mean) ** 2 * density, grid))
        shape = np.concatenate([grid[[0, -1]] / std, density / density.max()])
        return cls(TABLE, shape, float(density.max() * std))

    @property
    def unless_normal(self) -> Array | None:
        """The `shape`, as `cloud.add_log_density` takes it."""
        return None if self.kind == GAUSSIAN else self.shape

    def draw(self, generator: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draws in single precision, which is ample for noise.

        A symmetric law's come in opposite pairs along the last axis. That halves the work, and
        leaves the mean of a cloud where it was.
        """
        if self.kind == TABLE:
            below = np.append(0, np.cumsum(self.shape[3:] + self.shape[2:-1]))
            grid = np.linspace(self.shape[0], self.shape[1], len(below))
            return np.interp(generator.random(size), below / below[-1], grid).astype(np.float32)
        draws, pairs = np.empty(size, dtype=np.float32), size[-1] // 2
        half = (*size[:-1], size[-1] - pairs)
        if self.kind == GAUSSIAN:
            draws[..., pairs:] = generator.standard_normal(half, dtype=np.float32)
        elif self.kind == STUDENT:
            scale = math.sqrt(1 - 2 / self.shape[0])
            draws[..., pairs:] = generator.standard_t(self.shape[0], half) * scale
        else:
            draws[..., pairs:] = generator.laplace(0, 0.5**0.5, half)
        np.negative(draws[..., pairs : 2 * pairs], out=draws[..., :pairs])
        return draws
