"""Measured and computed records against time."""

from collections.abc import Collection

import numpy as np
from scipy import fft

from backfem.core.result import Result, SensorFit
from backfem.core.types import Array, Mask
from backfem.report import plotter as pl
from backfem.report.figures.limits import limit_rules
from backfem.report.figures.panels import drawn_sensors, sensor_title, value_label
from backfem.report.places import is_record

MEASURED = pl.Pen("#98a1ac", width=2.4)
_COMPUTED = pl.Pen(pl.BLUE, width=1.0)
_CYCLES = 10
"""How much of the strongest shaking is enlarged."""
FEWEST_SAMPLES = 16


def waveform_picture(result: Result) -> pl.Picture | None:
    fits, omitted = drawn_sensors(result, is_record)
    if not fits:
        return None
    whole, close = _span(result, fits.values()), _strongest(next(iter(fits.values())))
    spans = [whole, close] if close else [whole]
    plots = []
    if source := result.input_record:
        for span in spans:
            rows = _within(source.at, span)
            trace = pl.curve(source.at[rows], source.measured[rows], pl.Pen(pl.INK, width=0.7))
            axes = pl.Axis("Time (s)", limits=span), pl.Axis(value_label(source))
            plots.append(pl.Plot("Input" if span is whole else "", *axes, [trace]))
    for name, fit in fits.items():
        value = pl.Axis(value_label(fit), holds=pl.extremes(fit.measured, fit.computed))
        for span in spans:
            title = sensor_title(result, name) if span is whole else ""
            traces = _waveform(fit, span, dense=bool(close) and span is whole)
            limits = limit_rules(result, name, "y")
            plots.append(pl.Plot(title, pl.Axis("Time (s)", limits=span), value, traces, limits))
    block = pl.Block(plots, (0.6, 0.4) if close else 1, 105 if len(fits) < 8 else 80)
    caption = "Records are drawn as they are compared, after any filter and window."
    if close:
        caption += " The strongest shaking is enlarged on the right."
    return pl.Picture("fit", "Waveforms", [block], caption + omitted)


def _span(result: Result, fits: Collection[SensorFit]) -> tuple[float, float]:
    """The times that were read, or all of them where a peak that was not read may matter."""
    read = [fit.at[np.isfinite(fit.measured)] for fit in fits]
    if "alerts" in result.findings.entries or any(len(times) < 2 for times in read):
        read = [fit.at for fit in fits]
    first, last = pl.extremes(*read)
    return first, last


def _within(times: Array, span: tuple[float, float]) -> Mask:
    return (times >= span[0]) & (times <= span[1])


def _strongest(fit: SensorFit) -> tuple[float, float] | None:
    """A few cycles around the peak, if the whole record is too long to show them."""
    record = fit.measured if np.isfinite(fit.measured).any() else fit.computed
    known = np.isfinite(record)
    if known.sum() < FEWEST_SAMPLES:
        return None
    times, record = fit.at[known], record[known] - record[known].mean()
    power = np.abs(fft.rfft(record)) ** 2
    cycles = max(int(np.searchsorted(np.cumsum(power), power.sum() / 2)), 1)
    if cycles < 3 * _CYCLES:
        return None
    length = _CYCLES * (times[-1] - times[0]) / cycles
    start = np.clip(times[np.abs(record).argmax()] - length / 2, times[0], times[-1] - length)
    return float(start), float(start + length)


def _waveform(fit: SensorFit, span: tuple[float, float], dense: bool) -> list[pl.Trace]:
    rows, key = _within(fit.at, span), "computed"
    times = fit.at[rows]
    traces = [pl.curve(times, fit.measured[rows], _thin(MEASURED, dense), "measured")]
    if fit.low is not None and fit.high is not None:
        key += ", with 95 % band"
        traces.append(pl.band(times, fit.low[rows], fit.high[rows], pl.BLUE, key))
    return [*traces, pl.curve(times, fit.computed[rows], _thin(_COMPUTED, dense), key)]


def _thin(pen: pl.Pen, dense: bool) -> pl.Pen:
    return pl.Pen(pen.colour, width=pen.width * (0.6 if dense else 1.0))
