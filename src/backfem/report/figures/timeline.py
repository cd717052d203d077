"""Each sensor's peak against the date, with the stages, the limits and the forecast."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from backfem.core.result import Result, SensorFit
from backfem.core.types import Array
from backfem.report import plotter as pl
from backfem.report.figures.limits import PENS
from backfem.report.figures.panels import drawn_sensors, sensor_title, value_label
from backfem.report.places import own_stages

_MOST_MARKS = 14


def time_picture(result: Result) -> pl.Picture | None:
    entries = result.findings.entries
    days = {stage: _day(date) for stage, date in entries.get("stage_dates", {}).items()}
    fits, omitted = drawn_sensors(result, lambda fit: fit.stages)
    followed = {n: e["history"] for n, e in entries.get("monitoring", {}).items() if e["history"]}
    plots = [_plot(result, name, followed[name], days) for name in fits if name in followed]
    if not (plots and days):
        return None
    caption = (
        "The largest reading of every survey, fitted or not. Lines mark the end of each stage. "
        "The design is the model at its first guesses."
    )
    across = 1 if len(plots) < 4 else 2
    block = pl.Block(plots, across, 190 if across == 1 else 130)
    return pl.Picture("time", "Readings against time", [block], caption + omitted)


def _day(date: str) -> int:
    return datetime.date.fromisoformat(date).toordinal()


def _plot(
    result: Result, name: str, history: Mapping[str, float], days: Mapping[str, int]
) -> pl.Plot:
    fit = result.observations[name]
    rows = [row for row, stage in enumerate(fit.stages) if stage in days]
    at = np.array([days[fit.stages[row]] for row in rows], dtype=float)
    read = np.array([(_day(date), peak) for date, peak in history.items()])
    sign = -1.0 if read[-1, 1] < 0 else 1.0
    alerts = [each for each in result.findings.entries.get("alerts", ()) if each["sensor"] == name]
    traces = [
        *_limits(alerts, days, min(read[0, 0], at.min(initial=np.inf)), sign),
        *_models(fit, rows, at, sign),
        pl.Trace(read, pl.Pen(pl.INK, "dots", 3.6 if len(read) <= 80 else 2.2), "measured"),
    ]
    ends = own_stages(result, days)
    rules = [pl.Rule("x", days[stage], stage) for stage in ends[-_MOST_MARKS:]]
    y = pl.Axis(value_label(fit), holds=(0.0,))
    return pl.Plot(sensor_title(result, name), pl.Axis(days=True), y, traces, rules)


def _models(fit: SensorFit, rows: list[int], at: Array, sign: float) -> Iterator[pl.Trace]:
    def peaks(values: Array, by: Array) -> Array:
        return values[rows, np.nan_to_num(sign * by[rows], nan=-np.inf).argmax(axis=1)]

    for values, pen, key in (
        (fit.design, pl.Pen(pl.GREY, width=1.2, dashes=pl.DASHED), "design"),
        (fit.computed, pl.Pen(pl.BLUE, width=1.4), "fitted model"),
    ):
        if values is not None:
            yield pl.curve(at, peaks(values, values), pen, key)
    if found := fit.forecast:
        mean, low, high = (peaks(each, found.mean) for each in (found.mean, found.low, found.high))
        ahead = np.array(rows) > np.nonzero(np.isfinite(fit.measured))[0].max(initial=-1)
        key, half = "forecast, with 95 % band", 0.01 * max(float(np.ptp(at)), 10.0)
        yield pl.bars(at[ahead], low[ahead], high[ahead], pl.PINK, key, half)
        yield pl.curve(at[ahead], mean[ahead], pl.Pen(pl.PINK, "dots", 7.0), key)


def _limits(
    alerts: list[dict[str, Any]], days: Mapping[str, int], first: float, sign: float
) -> Iterator[pl.Trace]:
    """As steps, since a limit may rise from stage to stage."""
    for title in dict.fromkeys(each["name"] for each in alerts):
        own = [e for e in alerts if e["name"] == title and e["stage"] in days and e["at"] is None]
        if own:
            ends = np.array([first, *(days[each["stage"]] for each in own)]).repeat(2)[1:-1]
            signed = [e["limit"] * (sign if e["when"] == "beyond" else 1.0) for e in own]
            colour = own[0]["colour"]
            yield pl.Trace(np.c_[ends, np.repeat(signed, 2)], PENS[colour], f"{colour} limit")
