"""Fourier spectra and transfer functions."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from backfem.core.result import Result, SensorFit
from backfem.core.types import Array
from backfem.io.units import scale_to, si_unit
from backfem.report import plotter as pl
from backfem.report.figures.panels import drawn_sensors, sensor_title
from backfem.report.figures.waveforms import FEWEST_SAMPLES, MEASURED
from backfem.report.places import is_record

_FREQUENCIES = 300
_SMOOTHING = 1.03
"""Power is averaged from a frequency over this to the frequency times this."""
_FAINT_INPUT = 3e-3
"""Below this share of its largest amplitude, the input says nothing of a transfer function."""
_DECADES = 4
_MARKED_MODES = 3


@dataclass(frozen=True)
class Spectra:
    """Smoothed Fourier amplitudes of one sensor and of the input, over the same samples."""

    frequencies: Array
    measured: Array
    computed: Array
    input: Array


def spectrum_pictures(result: Result) -> list[pl.Picture]:
    """The spectra, and the transfer functions if there is an input."""
    source, amplitudes, ratios = result.input_record, [], []
    passed = result.provenance.get("settings", {}).get("signal", {}).get("band")
    fits, omitted = drawn_sensors(result, is_record)
    for name, fit in fits.items():
        found = spectra(fit, source, passed)
        if found is None:
            continue
        title, unit = sensor_title(result, name), fit.unit and f"{pl.neat(fit.unit)}·s"
        curves = found.measured, found.computed
        amplitudes.append(_in_frequency(result, title, pl.titled("amplitude", unit), found, curves))
        if source is not None and np.nanmax(found.input, initial=0) > 0:
            label, factor = _in_sensors_terms(fit, source, found.frequencies)
            strong = found.input >= _FAINT_INPUT * found.input.max()
            divisor = np.where(strong, factor * found.input, np.nan)
            curves = found.measured / divisor, found.computed / divisor
            ratios.append(_in_frequency(result, title, label, found, curves))
    modes = " Dotted lines are the model's lowest natural frequencies, on a fixed base."
    modes = modes if "frequency_1" in result.derived else ""
    smoothed = "Fourier amplitudes of the samples compared, smoothed over ±3 % in frequency. "
    smoothed += "Where the motion is weak, noise lifts the measured curve above the computed one."
    divided = "Each spectrum over the input's, which is integrated for a velocity or displacement."
    pictures = (
        ("spectra", "Spectra", amplitudes, smoothed),
        ("transfer-functions", "Transfer functions", ratios, divided),
    )
    return [
        pl.Picture(n, t, [pl.tiled(plots)], words + modes + omitted)
        for n, t, plots, words in pictures
        if plots
    ]


def spectra(
    fit: SensorFit, source: SensorFit | None, passed: tuple[float, float] | None = None
) -> Spectra | None:
    """Over the band `passed` by the filter, if any. None if the record is too short or is flat."""
    read = np.isfinite(fit.measured)
    used = np.isfinite(fit.computed) & (read if read.any() else True)
    if used.sum() < FEWEST_SAMPLES:
        return None
    first, last = np.flatnonzero(used)[[0, -1]]
    shaking = np.interp(fit.at, source.at, source.measured) if source else np.zeros(len(used))
    records = np.nan_to_num([fit.measured, fit.computed, shaking])
    records = np.where(used, records - records[:, used].mean(axis=1, keepdims=True), 0.0)
    count, dt = last + 1 - first, float(fit.at[1] - fit.at[0])
    ramp = np.minimum(np.arange(count), np.arange(count)[::-1]) / (0.02 * count)
    tapered = records[:, first : last + 1] * np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2
    size = fft.next_fast_len(int(count), real=True)
    power, lines = np.abs(dt * fft.rfft(tapered, size)) ** 2, fft.rfftfreq(size, dt)
    energy = np.cumsum(power[0] + power[1])
    if not 0 < energy[-1] < np.inf:
        return None
    start, end = lines[np.searchsorted(energy, np.array([0.002, 0.98]) * energy[-1])]
    low, high = passed or (0.0, 3 * end)
    low, high = max(low or start / 3, 2 * lines[1]), min(high, lines[-1])
    if not low < high:
        return None
    chosen = np.unique(np.rint(np.geomspace(low, high, _FREQUENCIES) / lines[1]).astype(int))
    reach = np.maximum(np.rint(chosen * (_SMOOTHING - 1)).astype(int), 1)
    ends = np.column_stack([chosen - reach, np.minimum(chosen + reach + 1, len(lines))])
    sums = np.add.reduceat(np.pad(power, ((0, 0), (0, 1))), ends.ravel(), axis=1)[:, ::2]
    measured, computed, driving = np.sqrt(sums / np.diff(ends).T)
    return Spectra(lines[chosen], measured if read.any() else measured * np.nan, computed, driving)


def _in_sensors_terms(
    fit: SensorFit, source: SensorFit, frequencies: Array
) -> tuple[str, Array | float]:
    """A ratio's label, and what turns the input's spectrum into the sensor's quantity and unit."""
    si = si_unit(fit.unit)
    if si is None or source.unit != "m/s2":
        read, given = pl.neat(fit.unit) or "Reading", pl.neat(source.unit) or source.quantity
        return f"{read} per {given}", 1.0
    integrations = ("m/s2", "m/s", "m").index(si)
    return "Ratio to the input", (2 * np.pi * frequencies) ** -integrations / scale_to(fit.unit, si)


def _in_frequency(
    result: Result, title: str, label: str, found: Spectra, curves: tuple[Array, Array]
) -> pl.Plot:
    low, high = float(found.frequencies[0]), float(found.frequencies[-1])
    least, most = pl.extremes(*curves) or (1.0, 1.0)
    floor = max(least, most * 10.0**-_DECADES)
    modes = (result.derived.get(f"frequency_{n + 1}") for n in range(_MARKED_MODES))
    return pl.Plot(
        title,
        pl.Axis("Frequency (Hz)", log=True, limits=(low, high)),
        pl.Axis(label, log=True, limits=(floor / 1.3, most * 1.5)),
        [
            pl.curve(found.frequencies, curves[0], MEASURED, "measured"),
            pl.curve(found.frequencies, curves[1], pl.Pen(pl.BLUE), "computed"),
        ],
        [pl.Rule("x", mode.estimate) for mode in modes if mode and low < mode.estimate < high],
    )
