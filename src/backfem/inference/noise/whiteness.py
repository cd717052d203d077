"""Whether residuals can be told from white noise, and by how much."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.special import chdtrc

from backfem.core.data.signal import Band
from backfem.core.diagnostics import CHANCE
from backfem.core.types import Array

_SPANS = (1, 8, 64)


def autocorrelation(residuals: Array, band: Band | None = None) -> float:
    """The root sum of squares of the autocorrelations beyond chance, and 0 for white noise.

    This is Ljung and Box's test, over short and long spans. A false minimum may leave no more than
    a faint ringing: neighbouring samples hardly show it, but it lasts for many lags. NaN is a
    missing reading, and lags run along the last axis. A `band` that was applied is allowed for.
    """
    present = np.isfinite(residuals)
    count, values = int(present.sum()), np.where(present, residuals, 0.0)
    if band:
        gain = band.gain(rfftfreq(len(values), band.dt))
        power = np.abs(rfft(values)[gain > 0.5] / gain[gain > 0.5]) ** 2
        count = int((2 * len(power) - 2) * present.mean())
        if count < 2:
            return 0.0
        products = irfft(power)[: _SPANS[-1] + 1]
        pairs = np.full(len(products), float(count))
    else:
        products, pairs = _lagged_sums(values), _lagged_sums(1.0 * present).round()
    if not products[0]:
        return 0.0
    spans = [span for span in _SPANS if span == 1 or 10 * span <= count]
    lags = np.flatnonzero(pairs[1:] > 0) + 1
    squares = count * (count + 2) * (products[lags] / products[0]) ** 2 / pairs[lags]
    within = lags <= np.array(spans)[:, None]
    sums, freedom = within @ squares, within.sum(axis=1)
    # Over many lags of a short series, the statistic's tail is heavier than chi-square's.
    clear = chdtrc(freedom, sums) < CHANCE / np.where(freedom > 1, 10, 2)
    return float(np.sqrt(np.max((sums - freedom) / count, where=clear, initial=0.0)))


def _lagged_sums(values: Array) -> Array:
    """The sum of each value times the one that is 0, 1, 2 and so on places later in its row."""
    size = next_fast_len(values.shape[-1] + _SPANS[-1], real=True)
    power = np.abs(rfft(np.atleast_2d(values), size)) ** 2
    return irfft(power.sum(axis=0), size)[: _SPANS[-1] + 1]
