"""Turns channels into the terms of equations: their sums, integrals and derivatives.

A linear equation still holds after one and the same filter has acted on all its terms. So every
term here is the exact integral or derivative times a common causal filter, whose high-pass stops
drift and whose low-pass stops noise from growing. No term is out of phase with another.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyval
from scipy import sparse

from backfem.core.compiling import compiled_sums, sums_part
from backfem.core.protocols.regression import ORDERS
from backfem.core.types import Array

_AS_READ = ORDERS.index(0)

# Taps on each side of the centre of the kernels that make differences into exact derivatives.
_REACH = 8

# Time constants after which the filter has forgotten its start, to about one part in a hundred.
_SETTLING = 8.0

_FOURTH = np.array([1.0, -4.0, 6.0, -4.0, 1.0])

_OFFSET, _LAST, _UNBROKEN = range(3)


def derives(terms: Sequence[Array]) -> bool:
    """Whether any of these needs an integral or a derivative."""
    return any(np.delete(term, _AS_READ, axis=-2).any() for term in terms)


def integrates(terms: Sequence[Array]) -> bool:
    return any(term[..., :_AS_READ, :].any() for term in terms)


def delayed(term: Array, weights: Sequence[float] | Array) -> Array:
    """A column (lags, orders, channels): a weighed sum of the term now and at earlier samples."""
    return np.multiply.outer(weights, term)


@dataclass(frozen=True)
class Recipe:
    """How to make `columns` from channels. `low` and `high` (Hz) are the common filter's corners.

    With neither corner, and nothing to derive, the columns are sums of the readings as they are.
    """

    columns: tuple[Array, ...]
    dt: float
    low: float | None = None
    high: float | None = None

    @cached_property
    def filtered(self) -> bool:
        return bool(self.low or self.high or derives(self.columns))

    @cached_property
    def sections(self) -> Array:
        """The recursive part of the common filter, as second-order sections."""
        sections = [[1.0, 0, 0, 1, 0, 0]]
        if self.low:
            # Three real poles do not ring. Two of their three zeros are in the kernels.
            pole = math.exp(-2 * math.pi * self.low * self.dt)
            sections = [[1, -zero, 0, 1, -pole, 0] for zero in (1, 0, 0)]
        if self.high:
            from scipy.signal import butter

            sections += butter(4, self.high, fs=1 / self.dt, output="sos").tolist()
        return np.array(sections, dtype=float)

    @cached_property
    def settling(self) -> int:
        """The samples that the recursive part needs after a start or a gap."""
        slowest = min(self.low or math.inf, (self.high or math.inf) / 2)
        return math.ceil(_SETTLING / (2 * math.pi * slowest * self.dt))

    @property
    def memory(self) -> float:
        """About how many samples the low-pass and the kernels' taper blend into one."""
        return max(2.0, 0.5 / ((self.high or math.inf) * self.dt)) if self.filtered else 1.0

    @property
    def delay(self) -> float:
        """About how many seconds the columns trail the readings, all alike."""
        taps = (4 + _REACH + bool(self.low)) * self.dt if self.filtered else 0.0
        return taps + 0.416 / (self.high or math.inf)

    @cached_property
    def kernels(self) -> Array:
        """For each order, the rest of its filter: (orders, taps), newest sample first."""
        if not self.filtered:
            return np.eye(len(ORDERS))[:, [_AS_READ]]
        angle = 2 * np.pi * np.fft.rfftfreq(1024)
        # Flat at low frequencies and zero at the Nyquist frequency, which keeps the kernels short.
        taper = np.cos(angle / 2) ** 4 * (1 + 2 * np.sin(angle / 2) ** 2)
        derivative_over_difference = np.exp(0.5j * angle) / np.sinc(angle / (2 * np.pi))
        kernels = np.zeros((len(ORDERS), 2 * _REACH + 5))
        for row, order in zip(kernels, ORDERS, strict=True):
            differences = order + (2 if self.low else 0)
            if differences >= 0:
                spectrum = taper * derivative_over_difference**order
                kernel = np.roll(np.fft.irfft(spectrum), _REACH)[: 2 * _REACH + 1]
                kernel /= kernel.sum() * self.dt**order
                for _ in range(differences):
                    kernel = np.convolve(kernel, [1, -1])
                row[: len(kernel)] = kernel
        return kernels

    @cached_property
    def taps(self) -> int:
        return self.kernels.shape[1] + max(len(column) for column in self.columns) - 1

    def weights(self, column: Array) -> Array:
        """A column's weight on each channel's last samples, oldest first: (channels, taps)."""
        weights = np.zeros((column.shape[-1], self.taps))
        for lag, term in enumerate(column):
            weights[:, lag : lag + self.kernels.shape[1]] += term.T @ self.kernels
        return weights[:, ::-1]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Sparse, so that a missing reading spoils only the columns that use it."""
        rows = [sparse.csr_array(self.weights(column).T.reshape(1, -1)) for column in self.columns]
        return sparse.vstack(rows, format="csr")

    def noise_gains(self, columns: slice) -> Array:
        """These columns' covariance for unit white noise in each channel: (channels, w, w)."""
        weights = np.stack([self.weights(column) for column in self.columns[columns]], axis=-1)
        responses = self._impulse_root @ weights
        return responses.transpose(0, 2, 1) @ responses

    def noise_spectra(self, columns: slice, noise: Array, hertz: Array) -> Array:
        """The power (hertz, w) that white noise of these std in the channels gives the columns."""
        lag = np.exp(-2j * np.pi * self.dt * hertz)
        above, below = (polyval(lag, half.T) for half in np.hsplit(self.sections, 2))
        spectra = np.zeros((len(hertz), len(self.columns[columns])))
        for spectrum, column in zip(spectra.T, self.columns[columns], strict=True):
            for weights in noise[:, None] * self.weights(column):
                if weights.any():
                    spectrum += np.abs(polyval(lag, weights)) ** 2
        return spectra * np.abs((above / below).prod(axis=0))[:, None] ** 2

    @cached_property
    def _impulse_root(self) -> Array:
        """A square root of the covariance of successive samples out of the recursive part."""
        if not self.filtered:
            return np.eye(self.taps)
        from scipy.signal import sosfilt

        impulse = np.zeros(min(3 * self.settling, 2**17) + 2 * self.taps)
        impulse[self.taps] = 1
        responses = sliding_window_view(sosfilt(self.sections, impulse), self.taps)
        return np.asarray(np.linalg.qr(responses, "r"))


class Terms:
    """Applies a recipe to rows as they come. A column is NaN while it cannot be relied on."""

    def __init__(self, recipe: Recipe, noise: Array) -> None:
        self._recipe = recipe
        self._past = np.full((recipe.taps - 1, len(noise)), np.nan)
        self._arguments = (
            recipe.sections,
            recipe.settling,
            bool(recipe.low),
            8 * noise,
            np.full((len(noise), 9), np.nan),
            np.zeros((len(noise), len(recipe.sections), 2)),
            np.tile([np.nan, 0.0, 0.0], (len(noise), 1)),
        )

    def take(self, rows: Array) -> Array:
        """The columns at each of these rows."""
        known, taps = np.concatenate([self._past, rows]), self._recipe.taps
        if self._recipe.filtered:
            _recursive(known[taps - 1 :], *self._arguments)
        self._past = known[len(rows) :]
        windows = known[np.arange(len(rows))[:, None] + np.arange(taps)]
        return (self._recipe.matrix @ windows.reshape(len(rows), -1).T).T


@compiled_sums
def _recursive(
    rows: Array,
    sections: Array,
    settling: int,
    centred: bool,
    least_spike: Array,
    recent: Array,
    states: Array,
    carried: Array,
) -> None:
    """Mend and filter the rows in place, four samples late.

    This is scipy's `sosfilt` with gaps, and without its cost for a call, which is most of a step.
    """
    for step in range(len(rows)):
        for channel in range(rows.shape[1]):
            own, state = carried[channel], states[channel]
            value = _mended(recent[channel], rows[step, channel], least_spike[channel])
            if math.isnan(value):
                own[_UNBROKEN] = 0
            else:
                # A sensor's offset, such as gravity, would otherwise meet the filter as a step.
                if math.isnan(own[_OFFSET]):
                    own[_OFFSET] = value * centred
                own[_LAST] = value - own[_OFFSET]
                own[_UNBROKEN] += 1
            value = own[_LAST]
            for k in range(len(sections)):
                out = sections[k, 0] * value + state[k, 0]
                state[k, 0] = sections[k, 1] * value - sections[k, 4] * out + state[k, 1]
                state[k, 1] = sections[k, 2] * value - sections[k, 5] * out
                value = out
            rows[step, channel] = value if own[_UNBROKEN] > settling else math.nan


@sums_part
def _mended(recent: Array, newest: float, least_spike: float) -> float:
    """The middle of the last nine readings, interpolated if it is a lone spike or lone gap."""
    for k in range(8):
        recent[k] = recent[k + 1]
    recent[8], centre = newest, recent[4]
    # The smooth value leaves the least in the fourth differences around it. A spike of height h
    # adds h times the stencil to those, and the stencil's squares sum to 70.
    smooth, rest = 0.0, 0.0
    for again in range(2):
        recent[4], rest = smooth, 0.0
        for k in range(5):
            difference = 0.0
            for j in range(5):
                difference += _FOURTH[j] * recent[k + j]
            smooth -= 0.0 if again else _FOURTH[k] * difference / 70
            rest += difference**2
    recent[4], height = centre, abs(centre - smooth)
    lone = 70 * height**2 > 50 * rest and height > least_spike
    return smooth if lone or math.isnan(centre) else centre
