"""What two records say of the ground between them, with no model: coherence and travel time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from backfem.core.data.signal import Band
from backfem.core.types import Array

_LINES = 24
_WATER_LEVEL = 0.03
"""As a share of the mean power in the band. It keeps holes in a spectrum from ringing."""
_VELOCITIES = (50.0, 4000.0)
_LAGS, _FINER = 600, 8
_PROMINENCE = 1.5
"""The pulse stands this many times above anything else that is clear of it."""
_TOLERANCE = 1.25
_HIGHEST, _PULSE_SPEED = (10.0, 30.0), 400.0
"""The pulse's band ends at this speed (m/s) over the distance, but between these limits (Hz)."""


def coherence(source: Array, response: Array, dt: float, band: tuple[float, float] | None) -> float:
    """The share of a response's power that any linear system could draw from the source.

    Welch's estimate is far too low at a resonance that outlasts its segments, and that is where
    the power is. So each stretch of the whole record's spectrum is fitted instead, by a smooth
    transfer function or by one with a pole (Pintelon and Schoukens's local models).
    """
    count = (len(source) // 2) // _LINES * _LINES
    x, y = fft.rfft([source, response])[:, 1 : count + 1].reshape(2, -1, _LINES)
    frequencies = fft.rfftfreq(len(source), dt)[1 : count + 1].reshape(-1, _LINES)
    weights = Band(*band, dt).gain(frequencies) ** 2 if band else np.ones(frequencies.shape)
    total, r = np.sum(weights * np.abs(y) ** 2), np.linspace(-1, 1, _LINES)
    if not (total > 0 and x.any()):
        return np.nan
    # The constant takes up the ringing that the record's ends cut off.
    terms = np.stack([x, r * x, r * r * x, np.full(x.shape, np.abs(x).mean())], axis=-1)
    pole = (np.linalg.pinv(np.dstack([terms, r * y])) @ y[..., None])[:, -1]
    squares = []
    for below in (np.ones((1, _LINES)), 1 - pole * r):
        shapes = terms / below[..., None]
        left = y - (shapes @ (np.linalg.pinv(shapes) @ y[..., None]))[..., 0]
        squares.append(np.sum(weights * np.abs(left) ** 2, axis=1))
    unexplained = np.min(squares, axis=0).sum() * _LINES / (_LINES - terms.shape[-1] - 1)
    return float(np.clip(1 - unexplained / total, 0, 1))


@dataclass(frozen=True)
class TravelTime:
    """The time (s) that shear waves take from the input up to a `sensor`, at `depth` (m).

    It is the peak of `stack`, the mean deconvolution against `lags` (s). It is `clear` if no
    other peak comes near it.
    """

    sensor: str
    depth: float
    seconds: float
    clear: bool
    lags: Array
    stack: Array

    def allows(self, seconds: float) -> bool:
        """Whether a model with this travel time may be the site. A false minimum is far off."""
        return not self.clear or abs(np.log(seconds / self.seconds)) < np.log(_TOLERANCE)


def travel_time(
    pairs: Sequence[tuple[Array, Array, float]], sensor: str, depth: float, distance: float
) -> TravelTime:
    """From each event's lower and upper records (samples, components), and its time step.

    Either record, deconvolved by the other, has a pulse at the time that a wave takes on its way
    up (Snieder and Şafak 2006). Their other pulses differ, so the two are stacked.
    """
    lags = np.linspace(0, distance / _VELOCITIES[0], _LAGS)
    high = min(np.clip(_PULSE_SPEED / distance, *_HIGHEST), *(0.35 / dt for *_, dt in pairs))
    both = np.mean([_deconvolved(*pair, high, lags) for pair in pairs], axis=0)
    possible = lags > distance / _VELOCITIES[1]
    top = int(np.clip(np.argmax(np.abs(both) * possible), 1, _LAGS - 2))
    # A sensor that is turned, or reversed, gives the pulse a phase.
    stack = (both * np.exp(-1j * np.angle(both[top]))).real
    before, at, after = stack[top - 1 : top + 2]
    if not at > max(before, after):
        return TravelTime(sensor, depth, np.nan, False, lags, stack)
    seconds = float(lags[top] + lags[1] * (before - after) / (2 * (before - 2 * at + after)))
    others = stack[np.abs(lags - seconds) > max(0.2 * seconds, 0.5 / high)]
    # The pulses on the way up and down merge if they are nearer together than they are wide.
    clear = bool(seconds > 0.75 / high and at > _PROMINENCE * others.max(initial=0.0))
    return TravelTime(sensor, depth, seconds, clear, lags, stack)


def _deconvolved(lower: Array, upper: Array, dt: float, high: float, lags: Array) -> Any:
    """The mean of the two deconvolutions at these lags, each over its largest size.

    Two horizontals are one complex record, which turning a sensor only multiplies by a phase.
    """
    size = fft.next_fast_len(2 * len(lower))
    parts = np.array([1, 1j])[: lower.shape[1]]
    below, above = fft.fft([lower @ parts, upper @ parts], size)
    frequencies = fft.fftfreq(size, dt)
    gain = Band(high / 20, high, dt).gain(np.abs(frequencies))
    powers = np.abs([below, above]) ** 2
    floors = _WATER_LEVEL * (powers @ gain)[:, None] / gain.sum() + 1e-300
    fine = np.zeros((2, _FINER * size), complex)
    lines = np.round(frequencies * size * dt).astype(int)
    fine[:, lines] = gain * above * below.conj() / (powers + floors)
    times = np.arange(_FINER * size) * dt / _FINER
    pulses = np.array([np.interp(lags, times, each) for each in fft.ifft(fine)])
    return np.mean(pulses / np.maximum(np.abs(pulses).max(axis=1, keepdims=True), 1e-300), axis=0)
