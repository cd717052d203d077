"""A result's main figures as tables of text, for the terminal and the report alike."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backfem.core.result import Interval, Result, SensorFit, Table, Verdict
from backfem.core.types import Array, Indices, Mask
from backfem.report.cells import interval_cells, short
from backfem.report.places import AXIS_UNITS, by_level, is_table, stages_read

_MOST_PLACES = 12
_OTHER_SIDE = 0.4
"""A peak of the other sign is listed too, if it is over this share of the largest."""


def shown_verdict(result: Result) -> Verdict | None:
    """With no estimate there is nothing to call sound, but a doubt is still a doubt."""
    verdict = result.verdict
    return verdict if verdict and (result.parameters or verdict.level != "sound") else None


def shown_tables(result: Result) -> list[Table]:
    """Those of the result's own figures that have rows, and then those of its findings."""
    tables = (
        _parameters(result),
        _derived(result),
        _alternatives(result),
        _changes(result),
        _fit(result),
        _forecast(by_level(result)),
    )
    return [*(e for e in tables if e.rows), *(e for e in result.findings.tables if e.shown)]


def _parameters(result: Result) -> Table:
    rows = []
    for name, each in result.parameters.items():
        estimate, std, low, high = interval_cells(each)
        remark = "" if each.determined else "not determined"
        rows.append((name, estimate, each.unit, std, f"{low} to {high}", short(each.guess), remark))
    header = ("parameter", "estimate", "unit", "std", "95 % interval", "first guess", "")
    tracked = result.history is not None and result.history.tracked
    title = "Estimates at the end of the record" if tracked else "Estimates"
    return Table("parameters", title, header, tuple(rows))


def _derived(result: Result) -> Table:
    rows = []
    for name, each in result.derived.items():
        estimate, std, low, high = interval_cells(each)
        spread = (std, f"{low} to {high}") if result.parameters else ()
        rows.append((name, estimate, each.unit, *spread))
        if dates := _as_dates(each):
            spread = ("", f"{dates[1]} to {dates[2]}") if result.parameters else ()
            rows.append(("", dates[0], "", *spread))
    estimated = ("estimate", "unit", "std", "95 % interval")
    header = ("name", *(estimated if result.parameters else ("value", "unit")))
    return Table("derived", "Derived values", header, tuple(rows))


def _as_dates(found: Interval) -> list[str]:
    """The estimate and its ends, if the unit is "days from" a date."""
    try:
        start = datetime.date.fromisoformat(found.unit.removeprefix("days from "))
        days = (found.estimate, found.low, found.high)
        return [str(start + datetime.timedelta(round(each))) for each in days]
    except (ValueError, OverflowError):
        return []


def _alternatives(result: Result) -> Table:
    others = result.alternatives
    header = ("parameter", "best", *(f"alternative {n + 1}" for n in range(len(others))))
    rows = [
        (name, short(each.estimate), *(short(other.parameters[name]) for other in others))
        for name, each in result.parameters.items()
    ]
    rows.append(("misfit over the best's", "1", *(short(other.misfit) for other in others)))
    title = "Other solutions that fit about as well"
    return Table("alternatives", title, header, tuple(rows) if others else ())


def _changes(result: Result) -> Table:
    rows = tuple((each.parameter, short(each.time, 7)) for each in result.changes)
    return Table("changes", "Sudden changes", ("parameter", "detected at (s)"), rows)


def _fit(result: Result) -> Table:
    rows = tuple(
        (
            name,
            short(100 * fit.relative_error, 3),
            # With nothing fitted, the residuals hold the first guess's error and not just noise.
            *((short(fit.noise_std, 3), fit.unit) if result.parameters else ("", "")),
            "" if fit.fit or not result.parameters else "not fitted",
        )
        for name, fit in result.observations.items()
        if fit.relative_error is not None
    )
    return Table("fit", "Fit", ("sensor", "error (%)", "noise std", "unit", ""), rows)


def _forecast(result: Result) -> Table:
    fits = result.observations
    rows = tuple(row for name, fit in fits.items() for row in _unread(name, fit))
    # A sensor that is only predicted has past stages too, which are no news while more are to come.
    ahead = {s for f in fits.values() for s in f.stages[stages_read(result) :] if f.forecast}
    rows = tuple(row for row in rows if row[1] in ahead or not ahead)
    header: tuple[str, ...] = ("sensor", "stage", "at", "value", "unit", "95 % band")
    title = "Forecast" if result.parameters else "Computed where nothing was read"
    note = "A curve is given at its peaks, among the sensor's own places."
    if any(fit.forecast for fit in result.observations.values()):
        header += ("fitted model",)
        note += " The value and its band allow for error of the model, as its past stages show it."
    elif result.parameters:
        note += " Bands allow for the unknowns, but not for a fault of the model or its mesh."
    return Table("forecast", title, header, rows, note)


def _unread(name: str, fit: SensorFit) -> Iterator[tuple[str, ...]]:
    model = np.atleast_2d(fit.computed)
    if found := fit.forecast:
        fit = replace(fit, computed=found.mean, low=found.low, high=found.high)
    computed = np.atleast_2d(fit.computed)
    for row, wanted in enumerate(_forecast_readings(fit)):
        stage = fit.stages[row] if fit.stages else ""
        places = np.flatnonzero(wanted & np.isfinite(computed[row]))
        if stage and wanted.any() and not len(places):
            yield name, stage, "", "cannot stand", "", "", *[""] * bool(found)
        for index in _listed_places(fit, places, computed[row, places]):
            value, band = _value_cells(fit, row, index)
            own = [short(model[row, index], 3)] if found else []
            yield name, stage, _place_words(fit, index), value, fit.unit, band, *own


def _forecast_readings(fit: SensorFit) -> Mask:
    """A plain table's empty rows, each stage after the last one read, or a record not read."""
    read = np.isfinite(np.atleast_2d(fit.measured))
    if is_table(fit):
        return ~read
    later = np.arange(len(read)) > np.nonzero(read)[0].max(initial=-1)
    return np.broadcast_to(later[:, None], read.shape)


def _listed_places(fit: SensorFit, places: Indices, values: Array) -> list[int]:
    """Each loaded strut and each row of a table, if they are few. Otherwise only the peaks."""
    if not len(places):
        return []
    listed = places[values != 0] if fit.labels else places
    if (fit.labels or is_table(fit)) and 0 < len(listed) <= _MOST_PLACES:
        return [int(index) for index in listed]
    peak = int(np.abs(values).argmax())
    other = int((values * np.sign(values[peak])).argmin())
    # A wall that leans back at its top must not hide its bulge towards the pit.
    two_sided = fit.stages and values[other] * values[peak] < -_OTHER_SIDE * values[peak] ** 2
    return [int(places[index]) for index in ([peak, other] if two_sided else [peak])]


def _place_words(fit: SensorFit, index: int) -> str:
    if fit.labels:
        return fit.labels[index]
    if fit.axes == ("at",):
        heading = re.fullmatch(r"(.*) \((.*)\)", fit.headings[0], re.DOTALL)
        name, unit = heading.groups() if heading else (fit.headings[0], "")
        return f"{name} {short(fit.at[index], 7)} {unit}".strip()
    coordinates = zip(fit.axes, np.atleast_1d(fit.at[index]), strict=False)
    words = (f"{axis} {short(at, 7)} {AXIS_UNITS.get(axis, '')}" for axis, at in coordinates)
    return ", ".join(map(str.strip, words))


def _value_cells(fit: SensorFit, row: int, index: int) -> tuple[str, str]:
    """A computed value and its band, to the digits that the band has earned."""
    value = np.atleast_2d(fit.computed)[row, index]
    if fit.low is None or fit.high is None:
        return short(value), ""
    low, high = (np.atleast_2d(end)[row, index] for end in (fit.low, fit.high))
    if not np.isfinite(high - low):
        return short(value), "unbounded"
    estimate, _, first, last = interval_cells(Interval(value, (high - low) / 4, low, high))
    return estimate, f"{first} to {last}"
