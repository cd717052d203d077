"""The size of each sensor's noise, where it is not stated: from residuals, or from a record."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from backfem.core.types import Array, Mask
from backfem.inference.misfit import Misfit
from backfem.inference.thresholds import ASSUMED_NOISE

_LENT_READINGS = 2.0
_FEWEST_SPARE, _AMPLE_SPARE = 3, 8
"""Readings beyond the number of unknowns: the least in all, and what one sensor does well on."""
_ROUNDING = 1e-15
# A channel with fewer levels is a square wave or a pulse, and is not rounded.
_FEWEST_LEVELS = 5


@dataclass(frozen=True)
class NoiseSize:
    """Estimates the noise of a misfit's sensors from their sums of `squares`."""

    misfit: Misfit

    @cached_property
    def stated(self) -> Array:
        """Each sensor's given standard deviation, or NaN."""
        return np.array([each.std or np.nan for each in self.misfit.observations])

    @cached_property
    def unstated(self) -> Mask:
        return np.isnan(self.stated)

    @cached_property
    def share(self) -> float:
        """How much of white noise's variance is left in the residuals by the band filter."""
        return self.misfit.data.filter.noise_share if self.misfit.data.filter else 1.0

    @cached_property
    def shortfall(self) -> float:
        """How many readings are lacking, beyond those that the unknowns use up, to tell noise."""
        spare = self.misfit.counts.sum() - len(self.misfit.parameters)
        return float(np.clip(_FEWEST_SPARE - spare, 0, _FEWEST_SPARE) * self.unstated.any())

    def observed(self, squares: Array, leverage: Array | float = 0.0) -> Array:
        """The white noise that would leave each sensor's residuals.

        `leverage` is how many of each sensor's readings the fit has used up.
        """
        own, freedom = self._own(squares, leverage)
        count, variance = self.lent(squares, leverage)
        return np.sqrt((own + count * variance) / (freedom + count))

    def lent(self, squares: Array, leverage: Array | float = 0.0) -> tuple[Array, Array]:
        """A prior on each sensor's noise: so many readings' worth, of this variance.

        A sensor with few readings could be fitted exactly, and would then claim to have no noise.
        It is lent the other sensors' noise as a share of their signal, or else an assumed share.
        """
        count = self._lent_count
        if self.shortfall or self._none_lent:
            return count, (ASSUMED_NOISE * self._signal) ** 2
        own, freedom = self._own(squares, leverage)
        relative = np.where(self.unstated, own, freedom * self.stated**2) / self._signal**2
        others = 1 - np.eye(len(count))
        return count, self._signal**2 * (others @ relative) / (others @ freedom)

    @cached_property
    def _lent_count(self) -> Array:
        counts = self.misfit.counts
        if self.shortfall or len(counts) == 1:
            return self.shortfall * self.unstated
        spare = counts - len(self.misfit.parameters)
        return _LENT_READINGS * np.clip(1 - spare / _AMPLE_SPARE, 0, 1) * self.unstated

    @cached_property
    def _none_lent(self) -> bool:
        return not self._lent_count.any()

    @cached_property
    def _least_squares(self) -> Array:
        return self.misfit.counts * (_ROUNDING * self._signal) ** 2

    @cached_property
    def _signal(self) -> Array:
        levels = self.misfit.levels
        return np.where(levels > 0, levels, levels.max(initial=0) or 1.0)

    def _own(self, squares: Array, leverage: Array | float) -> tuple[Array, Array]:
        """Each sensor's sum of squares as if unfiltered, and its degrees of freedom."""
        squares = np.maximum(squares, self._least_squares) / self.share
        return squares, np.maximum(self.misfit.counts - leverage / self.share, 0.1)

    def levels(self, squares: Array) -> Array:
        """The standard deviation that weighs each sensor."""
        return np.where(self.unstated, self.observed(squares), self.stated)

    def reported(self, observed: Array) -> dict[str, float]:
        """By sensor: the stated noise, or else what the band filter leaves of the `observed`."""
        levels = np.where(self.unstated, observed * np.sqrt(self.share), self.stated)
        return dict(zip(self.misfit.used, levels.tolist(), strict=True))


def robust_std(values: Array, used_up: float = 0.0) -> float:
    """The standard deviation of normal values about zero, from a quantile that outliers leave be.

    A fit can bring the share `used_up` of them to zero, so the median is that of the rest.
    """
    sizes = np.abs(values[np.isfinite(values)])
    if not len(sizes):
        return 0.0
    return float(np.quantile(sizes, min(0.5 + used_up / 2, 1.0)) / ndtri(0.75))


def noise_floor(readings: Array) -> float:
    """The standard deviation of a record's white noise, from its sixth differences.

    A smooth signal leaves next to nothing in those, and their median passes over kinks and spikes.
    """
    return robust_std(np.diff(readings, 6)) / math.sqrt(math.comb(12, 6))


def rounding(readings: Array) -> float:
    """The standard deviation that a coarse recorder's steps add, or 0 if no steps show.

    Where the motion fades such a record stands still, so its `noise_floor` is far too low.
    """
    present = readings[np.isfinite(readings)]
    levels = np.unique(present)
    if not _FEWEST_LEVELS <= len(levels) < len(present) / 2:
        return 0.0
    gaps = np.diff(levels)
    # Rounded readings sit on a grid, with most neighbours one step apart.
    step = float(np.median(gaps))
    return step / math.sqrt(12) if step < 1.1 * gaps.min() else 0.0
