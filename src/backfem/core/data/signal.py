"""Zero-phase filtering and band-limited interpolation of evenly sampled records."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from backfem.core.types import Array, Mask

_ORDER = 4


@dataclass(frozen=True)
class Band:
    """A fourth-order Butterworth band-pass, run forwards and backwards. `low` may be 0."""

    low: float
    high: float
    dt: float

    def gain(self, frequencies: Array) -> Array:
        """The factor on the amplitude at each frequency (Hz)."""
        gain = 1 / (1 + (frequencies / self.high) ** (2 * _ORDER))
        if self.low > 0:
            ratio = (frequencies / self.low) ** (2 * _ORDER)
            gain = gain * ratio / (1 + ratio)
        return gain

    @property
    def reach(self) -> int:
        """How many samples away the filter still feels a reading."""
        return int(np.ceil(4 / (self.low or self.high) / self.dt))

    @property
    def noise_share(self) -> float:
        """The share of white noise's variance that passes."""
        return float(np.mean(self.gain(np.linspace(0, 0.5 / self.dt, 8193)) ** 2))

    def apply(self, records: Array) -> Array:
        """Filter along the first axis."""
        from scipy import fft

        count = len(records)
        rows = np.moveaxis(records, 0, -1)
        if self.low > 0:
            # An offset would otherwise meet the padding as a step at each end.
            rows = rows - rows.mean(axis=-1, keepdims=True)
        size = fft.next_fast_len(count + min(self.reach, 4 * count), real=True)
        spectrum = fft.rfft(rows, size)
        spectrum *= _gain_on_grid(self, size)
        return np.moveaxis(fft.irfft(spectrum, size)[..., :count], -1, 0)


@lru_cache(maxsize=32)
def _gain_on_grid(band: Band, size: int) -> Array:
    return band.gain(np.fft.rfftfreq(size, band.dt))


def bridged(record: Array, present: Mask | None = None) -> Array:
    """The record with a straight line across each gap: its NaNs, or where it is not `present`."""
    present = np.isfinite(record) if present is None else present
    if present.all() or not present.any():
        return record
    known, missing = np.flatnonzero(present), np.flatnonzero(~present)
    after = np.searchsorted(known, missing)
    left, right = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
    share = ((missing - left) / np.maximum(right - left, 1)) * (right > left)
    share = share.reshape(-1, *[1] * (record.ndim - 1))
    whole = record.copy()
    whole[missing] = (1 - share) * record[left] + share * record[right]
    return whole


def upsample(samples: Array, factor: int) -> Array:
    """The band-limited signal at `factor` times the rate, from the first sample to the last."""
    from scipy import fft

    count = len(samples)
    if factor == 1 or count < 2:
        return samples
    # Mirroring about each end, then fading, continues the record without a jump or a kink.
    margin = min(count - 1, 256)
    fade = 0.5 + 0.5 * np.cos(np.pi * np.arange(1, margin + 1) / (margin + 1))
    before = ((2 * samples[0] - samples[1 : margin + 1]) * fade)[::-1]
    after = (2 * samples[-1] - samples[-2::-1][:margin]) * fade
    size = fft.next_fast_len(count + 2 * margin, real=True)
    spectrum = fft.rfft(np.concatenate([before, samples, after]), size)
    if size % 2 == 0:
        spectrum[-1] /= 2
    fine: Array = fft.irfft(spectrum, size * factor) * factor
    return fine[margin * factor : (margin + count - 1) * factor + 1]
