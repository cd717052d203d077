"""Each sensor's noise, where it is not given, and the score that compares two fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.types import Array, Mask
from backfem.estimators.misfit import Misfit, Residuals

# A sensor with few readings could be fitted exactly, and would then claim to have no noise.
# It is lent this many readings' worth of the other sensors' noise, as a share of their signal.
_LENT_READINGS = 1.0
_FEW_READINGS = 30
_ROUNDING = 1e-15
_PERFECT = 1e-7
"""Fits that are this close, as a share of the readings, score alike."""


@dataclass(frozen=True)
class Noise:
    """Weighs the sensors of a misfit. `inflation` multiplies every variance."""

    misfit: Misfit
    inflation: float = 1.0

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

    def observed(self, fit: Residuals, leverage: Array | float = 0.0) -> Array:
        """The white noise that would leave each sensor's residuals.

        `leverage` is how many of each sensor's readings the fit has used up.
        """
        counts, levels = self.misfit.counts, self.misfit.levels
        levels = np.where(levels > 0, levels, levels.max() or 1.0)
        squares = np.maximum(fit.squares, counts * (_ROUNDING * levels) ** 2) / self.share
        freedom = np.maximum(counts - leverage / self.share, 0.1)
        if len(counts) > 1 and counts.min() < _FEW_READINGS:
            relative = np.where(self.unstated, squares, freedom * self.stated**2) / levels**2
            others = 1 - np.eye(len(counts))
            lent = _LENT_READINGS * (counts < _FEW_READINGS)
            squares = squares + lent * levels**2 * (others @ relative) / (others @ freedom)
            freedom = freedom + lent
        return np.sqrt(squares / freedom)

    def levels(self, fit: Residuals, leverage: Array | float = 0.0) -> Array:
        """The standard deviation that weighs each sensor."""
        noise = np.where(self.unstated, self.observed(fit, leverage), self.stated)
        return noise * np.sqrt(self.inflation)

    def score(self, fit: Residuals) -> float:
        """Twice the negative log posterior, up to a constant, at the best-fitting noise."""
        parameters = self.misfit.parameters
        with np.errstate(over="ignore", invalid="ignore"):
            observed = np.maximum(self.observed(fit), _PERFECT * self.misfit.levels)
            unstated = 2 * self.share * self.misfit.counts * np.log(observed)
            data = np.where(self.unstated, unstated, fit.squares / self.stated**2).sum()
        prior = np.sum(((fit.free - parameters.centre) / parameters.prior_std) ** 2)
        return float(np.nan_to_num(data / self.inflation + prior, nan=np.inf, posinf=np.inf))
