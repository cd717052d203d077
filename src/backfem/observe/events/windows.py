"""Where in a record (samples, components) the shaking is, and where there is only noise."""

import numpy as np

from backfem.core.data.signal import Band
from backfem.core.types import Array
from backfem.observe.events.spectral import Window

_ENERGY = (0.05, 0.95)
_CYCLES = 10
"""A window holds at least this many cycles of the lowest frequency, if the record does."""
_QUIETER = 4.0
"""An arrival multiplies the power by this or more."""
_SILENT = 1e-3
_LEAST_NOISE_CYCLES = 1.5


def strong_window(records: Array, band: Band) -> Window:
    """The significant duration of the energy in the band, with room for the taper."""
    power = _power(records, band)
    if noise := noise_window(records, band):
        power = power - power[: noise.stop].mean()
    energy = np.maximum.accumulate(np.cumsum(power))
    first, stop = np.searchsorted(energy, np.multiply(_ENERGY, energy[-1])).tolist()
    length = min(max(round(1.25 * (stop - first)), round(_CYCLES / band.low / band.dt)), len(power))
    first = min(max(first - length // 10, 0), len(power) - length)
    return Window(first, first + length)


def noise_window(records: Array, band: Band) -> Window | None:
    """The samples before the first arrival, if there are enough to tell the noise.

    An arrival is where the variance changes most (Maeda's use of Akaike's criterion). The first
    that is found may be the shear wave's, so the search is repeated on what comes before it.
    """
    power = _power(records, band)
    stop, least = int(power.argmax()), round(_LEAST_NOISE_CYCLES / band.low / band.dt)
    found = None
    while stop > 2 * least:
        energy, before = np.cumsum(power[:stop]), np.arange(1, stop)
        quiet = np.maximum(energy[:-1] / before, 1e-30 * power.max())
        loud = np.maximum((energy[-1] - energy[:-1]) / (stop - before), 1e-30 * power.max())
        stop = int(np.argmin(before * np.log(quiet) + before[::-1] * np.log(loud)))
        if stop < least or loud[stop] < _QUIETER * quiet[stop]:
            break
        # Shaking that swells slowly is no noise, however weak its beginning.
        steady = (
            energy[stop] < (1 + _QUIETER) * energy[stop // 2] or quiet[stop] < _SILENT * loud[stop]
        )
        found = Window(0, stop) if steady else found
    return found


def longest_stretch(records: Array, window: Window) -> Window:
    """The longest part of a window in which nothing is missing."""
    gaps = np.flatnonzero(np.isnan(records[window.first : window.stop].sum(axis=1))) + window.first
    ends = np.concatenate([[window.first - 1], gaps, [window.stop]])
    best = int(np.diff(ends).argmax())
    return Window(int(ends[best]) + 1, int(ends[best + 1]))


def _power(records: Array, band: Band) -> Array:
    return np.sum(band.apply(records) ** 2, axis=1)
