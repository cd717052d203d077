"""Operators from records (samples, components) to a smoothed spectral ratio.

Measured and computed records pass through the same ones. A window and a smoothing both flatten
peaks, which a model that was spared them would take for damping.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, sparse

from backfem.core.data.operators import Operator
from backfem.core.types import Array

_TAPER = 0.1
"""The share of a window that fades, at each end."""
_LEAST_CYCLES = 24
"""Zeros pad a window to this many cycles of the lowest frequency, to give the smoothing points."""


@dataclass(frozen=True)
class Window(Operator):
    """The samples from `first` up to `stop`, about their mean, with a cosine taper."""

    first: int
    stop: int

    @cached_property
    def taper(self) -> Array:
        share = (np.arange(self.stop - self.first) + 0.5) / (self.stop - self.first)
        return np.sin(np.pi / 2 * np.minimum(np.minimum(share, 1 - share) / _TAPER, 1)) ** 2

    def apply(self, output: Array) -> Array:
        part = output[self.first : self.stop].T
        return ((part - part.mean(axis=-1, keepdims=True)) * self.taper).T


@dataclass(frozen=True)
class Power(Operator):
    """The power in the first `count` lines of a `size`-point spectrum, summed over components.

    The sum of two horizontals does not depend on how a sensor is turned.
    """

    size: int
    count: int

    def apply(self, output: Array) -> Array:
        return np.sum(np.abs(self._spectrum(output)) ** 2, axis=1)

    def derivative(self, output: Array, changes: Array) -> Array:
        product = self._spectrum(output).conj()[..., None] * self._spectrum(changes)
        return 2 * product.real.sum(axis=1)

    def _spectrum(self, records: Array) -> Any:
        return fft.rfft(records.T, self.size)[..., : self.count].T


@dataclass(frozen=True)
class Smoothing(Operator):
    """Konno and Ohmachi's (1998) mean over the `lines` of a spectrum, at the `centres` (Hz).

    Only the window's main lobe is kept.
    """

    lines: Array
    centres: Array
    bandwidth: float

    @cached_property
    def _weights(self) -> Any:
        phase = self.bandwidth * np.log10(np.maximum(self.lines, 1e-30) / self.centres[:, None])
        weights = np.sinc(phase / np.pi) ** 4 * (np.abs(phase) < np.pi)
        return sparse.csr_array(weights / weights.sum(axis=1, keepdims=True))

    def apply(self, output: Array) -> Array:
        return self._weights @ output


@dataclass(frozen=True)
class LogRatio(Operator):
    """The natural logarithm of an amplitude ratio, from a power and the `reference` power."""

    reference: Array

    def apply(self, output: Array) -> Array:
        return np.log(np.maximum(output, 1e-300) / self.reference) / 2

    def derivative(self, output: Array, changes: Array) -> Array:
        return changes / (2 * np.maximum(output, 1e-300)[:, None])


@dataclass(frozen=True)
class PowerRatio(Operator):
    """The same logarithm, of the first of two powers over the second."""

    def apply(self, output: Array) -> Array:
        return np.log(output[:, 0] / output[:, 1]) / 2

    def derivative(self, output: Array, changes: Array) -> Array:
        shares = changes / output[..., None]
        return (shares[:, 0] - shares[:, 1]) / 2


def lobe(bandwidth: float) -> float:
    """The factor in frequency that the smoothing reaches to each side."""
    return float(10 ** (np.pi / bandwidth))


def smoothed_power(
    window: Window, dt: float, centres: Array, bandwidth: float
) -> tuple[Window, Power, Smoothing]:
    """The steps from records to their smoothed power at the `centres` (Hz)."""
    least = _LEAST_CYCLES * max(bandwidth / 40, 1) / (centres[0] * dt)
    size = fft.next_fast_len(max(window.stop - window.first, int(least)), real=True)
    lines = fft.rfftfreq(size, dt)
    lines = lines[lines <= centres[-1] * lobe(bandwidth)]
    return window, Power(size, len(lines)), Smoothing(lines, centres, bandwidth)
