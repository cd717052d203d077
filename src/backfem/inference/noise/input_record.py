"""How noise in the input record scatters a fit.

The model answers that noise and the structure does not, so it reaches every residual through the
transfer functions H. It rings in narrow peaks at the natural frequencies, just where the fit looks,
and a spectrum that is averaged over bands understates it there. So the residuals' cross-spectrum is
modelled as D + v·H·Hᴴ: the sensors' own noise, free in each band, plus white noise of variance v on
the input. Both maximise Whittle's likelihood.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from backfem.core.types import Array
from backfem.inference.noise.records import Records, band_width, split

Spectrum = NDArray[np.complex128]

_VARIANCES = np.append(0.0, np.geomspace(1e-8, 1.0, 61))
"""Those that are tried, as shares of the input's."""
_ROUNDS = 6
_FAINT = 0.03
"""Where the input's power falls under this share of its neighbours', a ratio to it is leakage."""


def input_scatter(records: Records, computed: Array, driving: Array) -> Array:
    """What `spectral_scatter` misses. `computed` is the response to the `driving` record."""
    samples, _, unknowns = records.slopes.shape
    residuals, slopes, response, source = (
        fft.rfft(each, axis=0, norm="ortho")[1:]
        for each in (
            records.residuals / np.sqrt(records.present),
            records.slopes,
            computed,
            driving,
        )
    )
    power = np.abs(source) ** 2
    if len(power) < band_width(samples) or not power.any():
        return np.zeros((unknowns, unknowns))
    from scipy.ndimage import uniform_filter1d

    power += _FAINT * uniform_filter1d(power, 9) + 1e-12 * power.mean()
    transfer = response * (source.conj() / power)[:, None]
    # Each frequency stands for its mirror image too.
    slopes *= np.sqrt(2)
    kept = 1 - np.minimum(np.sum(np.abs(slopes) ** 2, axis=(1, 2)) / 2, 0.5)
    bands = len(power) // band_width(samples)
    variance = _variance(residuals / np.sqrt(kept)[:, None], transfer, bands, driving.var())
    pulls = np.einsum("fsu,fs->fu", slopes.conj(), transfer)
    (banded, widths), (slopes, _) = split(transfer, bands), split(slopes, bands)
    averaged = (banded.mT @ banded.conj() / widths[:, None, None])[:, None] @ slopes
    seen = slopes.reshape(-1, unknowns).conj().T @ averaged.reshape(-1, unknowns)
    sizes, axes = np.linalg.eigh((pulls.T @ pulls.conj() - seen).real)
    # The slopes hold the same noise, which draws the fit towards a model that answers it less.
    bias = variance * np.sqrt(2) * ((source / power) @ pulls).real
    return variance * (axes * sizes.clip(min=0)) @ axes.T + np.outer(bias, bias)


def _variance(residuals: Spectrum, transfer: Spectrum, bands: int, whole: float) -> float:
    """The likeliest v on a grid, in turn with steps of expectation and maximisation for D."""
    (residuals, widths), (transfer, _) = split(residuals, bands), split(transfer, bands)
    gains, trials = np.abs(transfer) ** 2, whole * _VARIANCES[:, None]
    squares = np.abs(residuals) ** 2
    for _ in range(_ROUNDS):
        own = squares.sum(axis=1, keepdims=True) / widths[:, None, None] + 1e-30
        strength = np.sum(gains / own, axis=2, keepdims=True)
        shown = np.sum(transfer.conj() * residuals / own, axis=2, keepdims=True)
        growth = 1 + trials * strength.ravel()
        likelihoods = np.sum(trials * np.abs(shown.ravel()) ** 2 / growth - np.log(growth), axis=1)
        variance = float(trials[np.argmax(likelihoods), 0])
        doubt = variance / (1 + variance * strength)
        squares = np.abs(residuals - transfer * doubt * shown) ** 2 + gains * doubt
    return variance
