"""The input's velocity and displacement, from its acceleration, without drift."""

import numpy as np
from scipy import fft

from backfem.core.data.signal import Band
from backfem.core.types import Array
from backfem.fem.dynamics.spectra import Sampling

_SLOWEST = 0.05
"""Motion slower than this (Hz) is taken to be the instrument's drift."""


def integrate(acceleration: Array, sampling: Sampling) -> dict[str, Array]:
    """Velocity and displacement by name, integrated as band-limited signals."""
    transform = sampling.transform(period=0.0)
    # The mean would go with the baseline anyway, but could first swamp the motion's digits.
    spectrum = transform.spectrum(acceleration - acceleration.mean())
    velocity, displacement = transform.records(spectrum / (1j * transform.omega) ** [[1], [2]])
    baseline = _baseline(displacement, sampling)
    return {
        "velocity": velocity - np.gradient(baseline, sampling.dt),
        "displacement": displacement - baseline,
    }


def _baseline(displacement: Array, sampling: Sampling) -> Array:
    """The drift: a parabola for the unknown start and offset, and what is very slow in the rest."""
    count = len(displacement)
    powers = np.vander(np.linspace(-1, 1, count), 3)
    # Tapered weights keep true motion at the record's ends from tilting the parabola.
    weights = np.sin(np.pi * (np.arange(count) + 0.5) / count)
    parabola = powers @ np.linalg.lstsq(powers * weights[:, None], displacement * weights)[0]
    low = sampling.band[0] if sampling.band else 0.0
    corner = min(_SLOWEST, low / 3) if low else _SLOWEST
    slow = Band(0.0, corner, sampling.dt).gain(np.arange(count) / (2 * count * sampling.dt))
    return parabola + fft.idct(slow * fft.dct(displacement - parabola))
