"""A result's main figures as tables of text, for the terminal and the report alike."""

from collections.abc import Iterator

import numpy as np

from backfem.core.result import Result, SensorFit, Table
from backfem.report.numbers import interval_cells, short


def summary_tables(result: Result) -> list[Table]:
    """Estimates, derived values, alternatives, changes, fit and forecast: those that have rows."""
    tables = (
        _parameters(result),
        _derived(result),
        _alternatives(result),
        _changes(result),
        _fit(result),
        _forecast(result),
    )
    return [table for table in tables if table.rows]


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
    header = ("value", "estimate", "unit", "std", "95 % interval")
    return Table("derived", "Derived values", header[: 5 if result.parameters else 3], tuple(rows))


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
    rows = tuple((each.parameter, short(each.time)) for each in result.changes)
    return Table("changes", "Sudden changes", ("parameter", "time (s)"), rows)


def _fit(result: Result) -> Table:
    rows = tuple(
        (
            name,
            short(100 * fit.relative_error, 3),
            short(fit.noise_std, 3),
            fit.unit,
            "" if fit.fit or not result.parameters else "not fitted",
        )
        for name, fit in result.observations.items()
        if fit.relative_error is not None
    )
    return Table("fit", "Fit", ("sensor", "error (%)", "noise std", "unit", ""), rows)


def _forecast(result: Result) -> Table:
    rows = tuple(row for name, fit in result.observations.items() for row in _peaks(name, fit))
    header = ("sensor", "stage", "at", "peak", "unit", "95 % band")
    return Table("forecast", "Forecast" if result.parameters else "Computed peaks", header, rows)


def _peaks(name: str, fit: SensorFit) -> Iterator[tuple[str, ...]]:
    """The largest response at each stage after the last one read, or of a record not read."""
    measured, computed = np.atleast_2d(fit.measured), np.atleast_2d(fit.computed)
    first = np.nonzero(np.isfinite(measured))[0].max(initial=-1) + 1
    for row in range(first, len(computed)):
        stage = fit.stages[row] if fit.stages else ""
        if not np.isfinite(computed[row]).any():
            yield from [(name, stage, "", "cannot stand", "", "")] * bool(stage)
            continue
        index = int(np.nanargmax(np.abs(computed[row])))
        place = ", ".join(short(value, 7) for value in np.atleast_1d(fit.at[index]))
        at = fit.labels[index] if fit.labels else f"{', '.join(fit.axes)} {place}"
        band = ""
        if fit.low is not None and fit.high is not None:
            low, high = (np.atleast_2d(end)[row, index] for end in (fit.low, fit.high))
            band = f"{short(low)} to {short(high)}" if np.isfinite(high - low) else "unbounded"
        yield name, stage, at, short(computed[row, index]), fit.unit, band


def text_rows(table: Table) -> tuple[list[str], list[list[str]]]:
    """Header and rows as text, without any column that is empty throughout."""
    rows = [[c if isinstance(c, str) else short(c) for c in row] for row in table.rows]
    kept = [n for n in range(len(table.header)) if any(row[n] not in ("", "-") for row in rows)]
    return [table.header[n] for n in kept], [[row[n] for n in kept] for row in rows]
