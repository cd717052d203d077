"""Checks that the same parameters balance each equation at every frequency.

A fit to the measured motion follows its strongest part, which is usually the first mode, and its
scatter says nothing of the rest. Where floors rotate, masses are wrong or sensors are out of step,
the other modes call for other parameters. So each half octave is fitted by itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.protocols.problem import Estimate
from backfem.core.types import Array
from backfem.estimators.tracking.outcome import reaching
from backfem.estimators.tracking.regression.layout import Layout, Part
from backfem.estimators.tracking.stepping import NO_DATA, OUTLIER, Track

# A band counts if it has this share of the response's power, and a doubt of at most this.
_LEAST_POWER = 5e-4
_MOST_DOUBT = 0.25

# The share of a band's response by which a parameter may be off, beyond the doubt.
_TOLERATED = 0.03
_STANDARD_ERRORS = 3.0

_FEWEST_LINES = 8


@dataclass(frozen=True)
class _Band:
    """A fit to one band, whose motion is centred on `hertz`.

    `leverage` is the share of the response that a unit of each parameter carries, and `doubt` the
    share that noise and scatter may have misplaced. `motion` is the first regressor's power.
    """

    hertz: float
    values: Array
    leverage: Array
    doubt: float
    motion: float


def allowing_for_frequency(layout: Layout, track: Track, estimate: Estimate) -> Estimate:
    """The estimate with a warning, and intervals that hold each band's fit, if those disagree."""
    parameters = layout.problem.parameters
    usable = ~np.isin(track.status.T, (NO_DATA, OUTLIER))
    if track.changes:
        usable &= track.time > track.changes[-1].time
    # The storeys tend to be off together, so each band moves all of them at once.
    shifts: dict[int, Array] = {}
    examples = []
    for part, rows in zip(layout.parts, usable, strict=True):
        samples = layout.samples[:, part.columns[0]]
        bands = _bands(layout, part, np.where(rows[:, None], samples, 0.0)[rows.argmax() :])
        if not bands:
            continue
        main = max(bands.values(), key=lambda band: band.motion)
        for number, band in bands.items():
            shift = band.values - main.values
            allowed = (_TOLERATED + band.doubt) / band.leverage + main.doubt / main.leverage
            off = np.abs(shift) > allowed
            if off.any():
                shifts.setdefault(number, np.zeros(len(parameters)))[part.places] = shift * off
                first = int(off.argmax())
                clearness = abs(shift[first]) / allowed[first]
                examples.append((-first, clearness, _example(part, first, main, band)))
    if not shifts:
        return estimate
    warning = Diagnostic(
        "frequency-dependent",
        f"The same parameters do not balance the forces at every frequency: {max(examples)[2]}. The"
        " floors may rotate, the masses may be wrong, or the sensors may be out of step. The"
        " estimates suit the strongest motion, and the other modes that follow from them may be"
        " well off. The final intervals allow for that, and the band in the history does not.",
    )
    moves = np.array(list(shifts.values()))
    covariance = estimate.covariance + reaching(parameters, estimate.mean, moves)
    return replace(estimate, covariance=covariance, warnings=(*estimate.warnings, warning))


def _example(part: Part, index: int, main: _Band, other: _Band) -> str:
    fits = (f"{band.values[index]:.3g} near {band.hertz:.3g} Hz" for band in (main, other))
    return f'"{part.equation.unknowns[index]}" is {" and ".join(fits)}'


def _bands(layout: Layout, part: Part, samples: Array) -> dict[int, _Band]:
    """The fits that can be trusted, by their half octave above the first frequency's guess."""
    # The equation holds under any taper. This one keeps a strong mode out of the other bands.
    from_ends = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_ends / (2 * part.period), 1)) ** 2
    spectra = np.fft.rfft(taper[:, None] * samples, axis=0)[1:]
    hertz = np.fft.rfftfreq(len(samples), layout.record.dt)[1:]
    noise = layout.recipe.noise_spectra(part.columns[0], layout.noise, hertz)
    noise *= np.count_nonzero(samples[:, -1])
    numbers = np.rint(2 * np.log2(hertz * part.period * layout.record.dt)).astype(int)
    power, bands = np.abs(spectra) ** 2, {}
    for number in np.unique(numbers).tolist():
        lines = numbers == number
        sums = power[lines].sum(axis=0)
        if lines.sum() < _FEWEST_LINES or not sums.all():
            continue
        scaled = spectra[lines] / np.sqrt(sums)
        moments = (scaled.conj().T @ scaled).real
        inverse = np.linalg.pinv(moments[:-1, :-1])
        carried = inverse @ moments[:-1, -1]
        misfit = max(1 - carried @ moments[:-1, -1], 0.0)
        weights = power[lines, -1] / sums[-1]
        # Errors in the regressors bias a fit by no more than the misfit and their own share.
        doubt = misfit + (noise[lines].sum(axis=0) / sums).max()
        doubt += _STANDARD_ERRORS * np.sqrt(misfit * (weights @ weights) / 2)
        doubt *= inverse.diagonal().max()
        if sums[-1] > _LEAST_POWER * power[:, -1].sum() and doubt < _MOST_DOUBT:
            leverage = np.sqrt(sums[:-1] / sums[-1])
            centre = float(weights @ hertz[lines])
            bands[number] = _Band(centre, carried / leverage, leverage, doubt, sums[0])
    return bands
