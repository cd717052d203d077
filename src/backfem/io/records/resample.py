"""Puts a record on another time grid."""

import numpy as np
from scipy import fft

from backfem.core.data.signal import bridged, upsample
from backfem.core.types import Array

# Records whose samples stay this close (in steps) are on one grid, and are only copied.
_SAME_GRID = 0.01
# Interpolation needs readings on both sides: this many steps of the slower record.
_MARGIN = 4
_PASSED = 0.9
_FINER = 4


def on_grid(samples: Array, dt: float, start: float, grid_dt: float, count: int) -> Array:
    """The band-limited record at 0, `grid_dt`, ..., given that it starts at `start` seconds.

    The result is NaN outside the record and in its gaps. Where it has to be interpolated, it is
    NaN next to them too, since what lies beyond is not known.
    """
    if (start, dt, len(samples)) == (0, grid_dt, count):
        return samples.copy()
    result = np.full(count, np.nan)
    positions = (np.arange(count) * grid_dt - start) / dt
    inside = np.flatnonzero((positions > -_SAME_GRID) & (positions < len(samples) - 1 + _SAME_GRID))
    if not len(inside) or np.isnan(samples).all():
        return result
    positions, ratio = positions[inside], grid_dt / dt
    nearest = np.round(positions).astype(int)
    if abs(ratio - 1) < 0.01 and np.abs(positions - nearest).max() <= _SAME_GRID:
        result[inside] = samples[nearest]
        return result
    reach = _MARGIN * max(ratio, 1)
    first = max(int(positions[0] - 64 * reach), 0)
    samples, positions = samples[first : int(positions[-1] + 64 * reach) + 2], positions - first
    holes = np.concatenate([[-1], np.flatnonzero(np.isnan(samples)), [len(samples)]])
    after = np.searchsorted(holes, positions)
    clear = np.minimum(positions - holes[after - 1], holes[after] - positions) > reach
    if clear.any():
        result[inside[clear]] = _at(bridged(samples), positions[clear], ratio)
    return result


def derivative(samples: Array, dt: float) -> Array:
    """The band-limited rate of change."""
    count = len(samples)
    slope = (samples[-1] - samples[0]) / (count - 1)
    # Less the line between its ends, and mirrored about them, it repeats with no jump or kink.
    rest = samples - samples[0] - slope * np.arange(count)
    period = np.concatenate([rest, -rest[-2:0:-1]])
    spectrum = fft.rfft(period) * (2j * np.pi * fft.rfftfreq(len(period)))
    return (fft.irfft(spectrum, len(period))[:count] + slope) / dt


def _at(samples: Array, positions: Array, ratio: float) -> Array:
    from scipy.ndimage import map_coordinates

    if ratio > 1.01:
        samples = _low_passed(samples, 0.5 / ratio)
    # A quintic spline is exact to 1e-5 on what is sampled at four times the least rate.
    finer = 1 if ratio >= _FINER else _FINER
    return map_coordinates(upsample(samples, finer), [positions * finer], order=5, mode="mirror")


def _low_passed(samples: Array, limit: float) -> Array:
    """Without what would alias: all above `limit` (cycles for each sample), fading from 90 %."""
    margin = min(len(samples) - 1, int(64 / limit))
    padded = np.pad(samples, margin, mode="reflect", reflect_type="odd")
    # The cosine transform continues the padded record by its mirror image, with no jump.
    size = fft.next_fast_len(len(padded), real=True)
    spectrum = fft.dct(np.pad(padded, (0, size - len(padded)), mode="edge"))
    fade = np.clip((np.arange(size) / (2 * size) / limit - _PASSED) / (1 - _PASSED), 0, 1)
    return fft.idct(spectrum * np.cos(np.pi / 2 * fade) ** 2)[margin : margin + len(samples)]
