"""What is known of the structure's parameters, and random structures drawn from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array, Mask, Values


@dataclass(frozen=True)
class Structure:
    """Estimates as the centres of `parameters`, with a normal spread in their free coordinates.

    A parameter without a prior is known exactly.
    """

    parameters: Parameters = field(default_factory=lambda: Parameters(()))
    correlation: Array = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def values(self) -> Values:
        return {each.name: each.value for each in self.parameters}

    @property
    def uncertain(self) -> tuple[str, ...]:
        """The parameters that differ between paths."""
        return tuple(np.array(self.parameters.names)[self._varies].tolist())

    @property
    def unknowns(self) -> int:
        """How many random numbers make one structure."""
        return int(self._varies.sum())

    def certain(self) -> Self:
        """With every parameter held at its estimate."""
        held = [replace(each, factor=None, std=None) for each in self.parameters]
        return replace(self, parameters=Parameters(held))

    def over(self, earlier: Self) -> Self:
        """With those parameters of an independent, earlier estimate that this one lacks."""
        kept = [i for i, name in enumerate(earlier.parameters.names) if name not in self.values]
        return type(self)(
            Parameters([*self.parameters, *(earlier.parameters[i] for i in kept)]),
            block_diag(self.correlation, earlier.correlation[np.ix_(kept, kept)]),
        )

    def draw(self, normals: Array) -> Array:
        """Values (paths, parameters), from standard normal numbers (paths, unknowns).

        Each parameter follows its normal distribution, cut off at its bounds.
        """
        each = self.parameters
        if not self.unknowns:
            return np.tile(list(self.values.values()), (len(normals), 1))
        scores, room = normals @ self._root, (each.centre - each.lower, each.upper - each.centre)
        below, above = (ndtr(-gap / each.spread) for gap in room)
        # Counting from the nearer tail keeps the digits of a rare structure.
        tail = np.where(scores < 0, below, above) + ndtr(-np.abs(scores)) * (1 - below - above)
        shifts = -np.sign(scores + (scores == 0)) * ndtri(tail) * each.spread * self._varies
        return each.to_natural(each.clip(each.centre + shifts))

    @cached_property
    def _varies(self) -> Mask:
        return np.isfinite(self.parameters.prior_std)

    @cached_property
    def _root(self) -> Array:
        """Standard scores (unknowns, parameters) for each independent standard normal number."""
        variances, axes = np.linalg.eigh(self.correlation[np.ix_(self._varies, self._varies)])
        root = np.zeros((self.unknowns, len(self._varies)))
        root[:, self._varies] = (axes * np.sqrt(variances.clip(0))).T
        return root
