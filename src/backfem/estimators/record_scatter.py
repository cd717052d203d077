"""How much correlated residuals scatter a fit to long records.

Residuals are (samples, sensors) and slopes (samples, sensors, unknowns), each divided by the
noise that weighed it, and zero where a reading is missing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from backfem.core.types import Array

BLOCKS = 40


@dataclass(frozen=True)
class Records:
    """`present` is each sensor's share of the samples."""

    residuals: Array
    slopes: Array
    present: Array


def band_width(samples: int) -> int:
    """How many neighbouring frequencies are averaged for one value of the spectrum."""
    return int(np.clip(0.6 * np.sqrt(samples), 12, 64))


def spectral_scatter(records: Records, inverse: Array) -> Array:
    """The covariance of slopesᵀ·noise, for stationary noise with the residuals' cross-spectrum.

    `inverse` is the inverse of the fit's information.
    """
    samples, _, unknowns = records.slopes.shape
    residuals = fft.rfft(records.residuals, axis=0, norm="ortho") / np.sqrt(records.present)
    slopes = fft.rfft(records.slopes, axis=0, norm="ortho")
    # Each frequency stands for its mirror image too, except the first.
    slopes[1:] *= np.sqrt(2)
    scatter = np.zeros((unknowns, unknowns))
    bands = max(len(residuals) // band_width(samples), 1)
    for noise, slope in zip(*(np.array_split(a, bands) for a in (residuals, slopes)), strict=True):
        spectrum = noise.T @ noise.conj() / len(noise)
        flat = slope.reshape(-1, unknowns).conj().T
        # The fit has absorbed part of the noise in the bands that it relies on.
        leverage = np.sum((flat @ flat.conj().T).real * inverse)
        kept = 1 - min(leverage / (2 * len(noise)), 0.5)
        scatter += (flat @ (spectrum @ slope).reshape(-1, unknowns)).real / kept
    return scatter


def block_jackknife(records: Records, information: Array) -> Array:
    """The covariance of the estimate, from leaving out each stretch of time in turn.

    It holds when the residuals grow and shrink with the shaking, as a model's own error does.
    """
    samples, _, unknowns = records.slopes.shape
    shifts = []
    for rows in np.array_split(np.arange(samples), BLOCKS):
        slopes = records.slopes[rows].reshape(-1, unknowns)
        pull = slopes.T @ records.residuals[rows].ravel()
        rest = information - (1 - 1e-6) * slopes.T @ slopes
        shifts.append(np.linalg.lstsq(rest, pull, rcond=None)[0])
    centred = np.array(shifts) - np.mean(shifts, axis=0)
    return centred.T @ centred * (BLOCKS - 1) / BLOCKS
