"""Sums over independent families of paths, from which means and standard errors follow.

A family is one direct path and all that subset simulation grows from it. The paths within a
family are correlated, but families are independent, so their scatter is the true one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from backfem.analysis.exceedance.outcome import Probabilities
from backfem.analysis.exceedance.paths import Paths, Responses
from backfem.core.types import Array, Indices

_MOST_TIMES = 150
_LEVELS = 120


@dataclass(frozen=True)
class Sums:
    """The sums of a quantity and of its square."""

    count: int
    total: Array
    squares: Array

    @classmethod
    def of(cls, values: Array, count: int) -> Self:
        """From the values along the first axis. The rest of the `count` are zero."""
        return cls(count, values.sum(axis=0), (values**2).sum(axis=0))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.count + other.count, self.total + other.total, self.squares + other.squares
        )

    @property
    def mean(self) -> Array:
        return self.total / self.count

    @property
    def std(self) -> Array:
        scatter = np.maximum(self.squares - self.total * self.mean, 0)
        return np.sqrt(scatter / max(self.count - 1, 1))

    @property
    def error(self) -> Array:
        """The standard error of the mean."""
        return self.std / np.sqrt(self.count)

    def probabilities(self) -> Probabilities:
        # Where every path passes there is no scatter, and yet three in `count` might not pass.
        least = np.where(self.mean > 0.5, 1.5 / self.count, 0.0)
        return Probabilities.sampled(self.mean, np.maximum(self.error, least))


@dataclass(frozen=True)
class Grid:
    """The counts of steps, and the drifts, at which probabilities are wanted."""

    steps: Indices
    levels: Array

    @classmethod
    def around(cls, paths: Paths, peaks: Array) -> Self:
        """From the least of these peak drifts to a little past the limits, if they come near."""
        total, limits = paths.settings.steps, paths.limits
        steps = np.unique(np.ceil(np.linspace(0, total, _MOST_TIMES + 1)[1:]).astype(int))
        finite = peaks[np.isfinite(peaks)]
        typical, most = (np.median(finite), finite.max()) if len(finite) else (0.0, np.inf)
        highest = min(1.15 * max(limits.max(), typical), 2 * most)
        lowest = 0.5 * min(limits.min(), typical or np.inf, highest)
        return cls(steps, np.linspace(lowest, highest, _LEVELS))


@dataclass(frozen=True)
class Tally:
    """Passages by (limit, time) and by level, final drifts, and paths that blew up."""

    by_time: Sums
    by_level: Sums
    final: Sums
    blown: Sums
    paths: int

    def __add__(self, other: Self) -> Self:
        return type(self)(*(mine + vars(other)[key] for key, mine in vars(self).items()))

    @classmethod
    def of(
        cls,
        grown: Responses,
        weights: Array,
        families: Indices,
        grid: Grid,
        direct: Responses,
        paths: int,
    ) -> Self:
        """Each `direct` path has `grown` into a numbered family, whose weights add up to 1."""
        count, levels = len(direct.peak), len(grid.levels)

        def up_to(bins: Indices, size: int) -> Sums:
            """Each family's weight in the bins up to each of the first `size`."""
            inside = bins < size
            present, rows = np.unique(families[inside], return_inverse=True)
            sums = np.bincount(rows * size + bins[inside], weights[inside], len(present) * size)
            return Sums.of(sums.reshape(-1, size).cumsum(axis=1), count)

        times = np.searchsorted(grid.steps, grown.passages.T, "right")
        by_time = [up_to(each, len(grid.steps)) for each in times]
        falling = up_to(levels - np.searchsorted(grid.levels, grown.peak), levels)
        final = direct.final[np.isfinite(direct.peak)]
        return cls(
            Sums(count, *np.stack([(each.total, each.squares) for each in by_time], axis=1)),
            Sums(count, falling.total[::-1], falling.squares[::-1]),
            Sums.of(final, len(final)),
            up_to(np.isfinite(grown.peak).astype(int), 1),
            paths,
        )
